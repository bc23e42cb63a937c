"""How much of the sensors' noise reaches the actuators: the loop's H2 norm."""

import math

import numpy as np

from udaan_jax.analysis.closed_loop import System

# A filter's unobservable errors wander without bound, so the noise is that after this long.
_HORIZON = 600.0  # s


def actuator_noise(system: System) -> np.ndarray:
    """Return the RMS of each actuator's demand, as a share of its range."""
    return _noise(system, _covariances(system))


def noise_gradient(system: System) -> np.ndarray:
    """Return the gradient of the largest of them in the system's matrices."""
    covariances, rows, columns = _covariances(system), system.rows, system.columns
    noise, steps = _noise(system, covariances), system.transitions
    gradient = np.zeros(system.matrices.shape)
    if not noise.any():
        return gradient
    row = rows.actuator.start + int(np.argmax(noise))
    h, d = (system.matrices[system.kinds, row, part] for part in (columns.state, columns.noise))
    B = system.block(rows.state, columns.noise)
    weights = _periodic([A.T for A in steps[::-1]], (h[:, :, None] * h[:, None])[::-1], system.dt)
    for k, kind in enumerate(system.kinds):
        later = weights[len(steps) - 1 - k]
        gradient[kind, rows.state, columns.state] += later @ steps[k] @ covariances[k]
        gradient[kind, rows.state, columns.noise] += later @ B[k]
        gradient[kind, row, columns.state] += h[k] @ covariances[k]
        gradient[kind, row, columns.noise] += d[k]
    return gradient / (len(steps) * noise.max())


def _covariances(system: System) -> np.ndarray:
    B = system.block(system.rows.state, system.columns.noise)
    return _periodic(system.transitions, B @ B.mT, system.dt)


def _noise(system: System, covariances: np.ndarray) -> np.ndarray:
    rows, columns = system.rows, system.columns
    H, D = (system.block(rows.actuator, part) for part in (columns.state, columns.noise))
    variance = np.sum((H @ covariances) * H, axis=2) + np.sum(D**2, axis=2)
    return np.sqrt(np.maximum(variance.mean(axis=0), 0))


def _periodic(steps: list[np.ndarray], added: np.ndarray, dt: float) -> np.ndarray:
    """Solve P[k+1] = A[k] P[k] A[k]ᵀ + added[k] over a cycle, by doubling the horizon."""
    if not added.any():
        return added
    total, cycle = added[0], steps[0]
    for A, Q in zip(steps[1:], added[1:], strict=True):
        total, cycle = A @ total @ A.T + Q, A @ cycle
    for _ in range(math.ceil(math.log2(max(_HORIZON / dt / len(steps), 1)))):
        total, cycle = total + cycle @ total @ cycle.T, cycle @ cycle
        if np.abs(cycle).max() < 1e-9:
            break
    solution = [total]
    for A, Q in zip(steps[:-1], added, strict=False):
        solution.append(A @ solution[-1] @ A.T + Q)
    return np.array(solution)
