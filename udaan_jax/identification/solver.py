"""Levenberg-Marquardt over the shared θ and each window's own z.

Windows are coupled only through θ. So each z is eliminated by a Schur complement, and the work
grows in step with the length of the log.
"""

from typing import NamedTuple

import numpy as np

from udaan_jax.identification.loss import NormalEquations, WindowLoss, inverse

PRIOR = 1 / 3.0**2  # on θ: so weak that it decides only what the data cannot
_LONGEST_STEP = 0.7  # in θ: about a factor of two
# A wrong guess ruins the end of a window first, so the search starts on the beginnings, with wide
# tolerances. Each stage: the share of a window, the quantile that sets the noise, its iterations.
_STAGES = ((0.3, 0.9, 4), (1.0, 0.68, 30))


class Reduced(NamedTuple):
    """Each window's equations in θ alone, and how its z follows a step in θ."""

    hessian: np.ndarray
    gradient: np.ndarray
    follow: np.ndarray  # dz = -(drift + follow dθ)
    drift: np.ndarray


def eliminate(normal: NormalEquations, count: int, damping: float | np.ndarray = 0.0) -> Reduced:
    """Solve each window's equations for its z, given the first `count` unknowns."""
    H, g = normal
    H = H * (1 + np.reshape(damping, (-1, 1, 1)) * np.eye(H.shape[1]))
    own, coupling = inverse(H[:, count:, count:]), H[:, count:, :count]
    follow, drift = own @ coupling, (own @ g[:, count:, None])[..., 0]
    gradient = g[:, :count] - (coupling.mT @ drift[..., None])[..., 0]
    return Reduced(H[:, :count, :count] - coupling.mT @ follow, gradient, follow, drift)


def descend(
    window_losses: list[WindowLoss], low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return the best θ between the limits, and whether it settled. The losses are updated."""
    free = np.full(window_losses[0].means.shape[1] - len(low), np.inf)
    low, high = np.append(low, -free), np.append(high, free)
    theta, settled = np.zeros(len(low)), False
    residuals = [x.residuals(theta, x.z) for x in window_losses]
    for horizon, quantile, iterations in _STAGES:
        damping, calm = 1e-4, 0
        for _ in range(iterations):
            for x, r in zip(window_losses, residuals, strict=True):
                x.horizon = horizon
                x.learn_noise(r, quantile)
            normals = [x.normal(theta, r) for x, r in zip(window_losses, residuals, strict=True)]
            loss = _loss(window_losses, theta, residuals, [x.z for x in window_losses])
            gain = moved = 0.0
            while damping < 1e4:
                trial, zs, information = _step(window_losses, normals, theta, damping, low, high)
                tried = [x.residuals(trial, z) for x, z in zip(window_losses, zs, strict=True)]
                if (gain := loss - _loss(window_losses, trial, tried, zs)) >= -1e-9 * loss:
                    moved = (trial - theta) @ information @ (trial - theta)
                    theta, residuals, damping = trial, tried, max(damping / 30, 1e-12)
                    for x, z, normal in zip(window_losses, zs, normals, strict=True):
                        x.z = z
                        x.learn_spread(normal)
                    break
                damping = max(damping * 30, 1e-6)
            # Settled: θ moves by a small part of its standard error, and the loss hardly falls.
            calm = calm + 1 if moved < 0.1 and gain < 3e-3 * loss else 0
            if settled := calm == 2:
                break
    return theta, settled


def fit_nuisances(loss: WindowLoss, theta: np.ndarray, iterations: int = 5) -> np.ndarray:
    """Fit each window's z alone, with θ and the noise held. Return the residuals."""
    residuals = loss.residuals(theta, loss.z)
    damping, noise = np.full(len(loss.z), 1e-6), loss.noise
    for widening in np.geomspace(100, 1, iterations - 2).tolist() + [1.0] * 2:
        loss.noise = noise._replace(deviation=widening * noise.deviation)
        z = loss.z - eliminate(loss.normal(theta, residuals), len(theta), damping).drift
        tried = loss.residuals(theta, z)
        better = loss.losses(tried, z) < loss.losses(residuals, loss.z)
        loss.z = np.where(better[:, None], z, loss.z)
        residuals = np.where(better[:, None, None], tried, residuals)
        damping = np.where(better, damping / 10, np.maximum(100 * damping, 1e-2))
    return residuals


def bounded_step(A: np.ndarray, b: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Solve A step = -b. What would cross a limit stops at it, and the rest is solved again."""
    step, free = np.zeros(len(b)), np.ones(len(b), bool)
    while free.any():
        step[free] = -inverse(A[free][:, free]) @ (b + A[:, ~free] @ step[~free])[free]
        allowed = np.clip(step, low, high)
        if (allowed == step).all():
            break
        step, free = allowed, free & (allowed == step)
    return step


def _loss(
    window_losses: list[WindowLoss], theta: np.ndarray, residuals: list, zs: list[np.ndarray]
) -> float:
    parts = zip(window_losses, residuals, zs, strict=True)
    return float(sum(x.losses(r, z).sum() for x, r, z in parts) + PRIOR * theta @ theta / 2)


def _step(
    window_losses: list[WindowLoss],
    normals: list[NormalEquations],
    theta: np.ndarray,
    damping: float,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """Return the next θ, each loss's next z, and the information matrix of θ."""
    reduced = [eliminate(normal, len(theta), damping) for normal in normals]
    A = sum(x.hessian.sum(axis=0) for x in reduced) + PRIOR * (1 + damping) * np.eye(len(theta))
    b = sum(x.gradient.sum(axis=0) for x in reduced) + PRIOR * theta
    step = bounded_step(A, b, low - theta, high - theta)
    share = _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
    pairs = zip(window_losses, reduced, strict=True)
    return theta + share * step, [x.z - share * (r.drift + r.follow @ step) for x, r in pairs], A
