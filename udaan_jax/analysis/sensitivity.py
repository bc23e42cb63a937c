"""The sensitivity S = 1 / (1 + L) of each loop, with all the others closed.

A signal w = exp(iωt) is added at the break point, on the steps at which that signal is used, and S
is the part at the same frequency of what then goes on. For a sampled loop this is its S(z) at its
own rate. Working from the closed loop needs no inverse of the plant's integrators.
"""

import math

import numpy as np
import scipy.linalg

from udaan_jax.analysis.closed_loop import System

_ACCURACY = 1e-6  # asked of the sum over the modes
_LEAST_ACCURACY = 1e-4


class Sensitivity:
    """S(ω) for the chosen `loops`, at all frequencies from one eigendecomposition.

    Args:
        due: Whether each loop's signal is used, at each step of the cycle.
    """

    def __init__(self, system: System, due: np.ndarray, loops: np.ndarray) -> None:
        self._system, self._loops, self._due = system, loops, due[:, loops]
        self._steps, self._period = system.transitions, system.dt * len(system.kinds)
        self.nyquist = math.pi * np.maximum(self._due.sum(axis=0), 1) / self._period  # of each loop
        self._lift()
        self._diagonalise()

    def __call__(self, omega: np.ndarray, loops: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return S with a row for each of `loops`. `omega` has one row, or as many."""
        return self._between(omega, loops, loops)

    def matrix(self, omega: np.ndarray, loops: np.ndarray) -> np.ndarray:
        """Return, at each frequency, the sensitivity from each of `loops` to each."""
        rows = [self._between(omega[None], np.full_like(loops, k), loops) for k in loops]
        return np.moveaxis(rows, -1, 0)

    def poles(self) -> np.ndarray:
        """Return the poles, each at that alias of its frequency at which it shows most."""
        poles = np.log(self._eigenvalues + 1e-300) / self._period
        if len(self._steps) == 1:
            return poles
        time = np.arange(len(self._steps))[:, None] * self._system.dt
        envelope = np.exp(-1j * time * np.imag(poles))
        seen = np.abs(np.fft.fft(self._modal_outputs * envelope, axis=1))
        driven = np.abs(np.fft.fft(self._modal_inputs.conj() * envelope, axis=1))
        aliases = 2 * math.pi * np.fft.fftfreq(len(time), self._system.dt)[:, None] + np.imag(poles)
        lowest_first = 1 - 1e-3 * np.abs(aliases) * self._system.dt  # a sampled loop's are equal
        best = np.argmax((seen * driven).sum(axis=0) * lowest_first, axis=0)
        return np.real(poles) + 1j * aliases[best, np.arange(len(poles))]

    def lifted(self, omega: float, loop: int) -> np.ndarray:
        """Return the matrix from a cycle of w to a cycle of what goes on, on the due steps."""
        due, turn = self._due[:, loop], np.exp(1j * omega * self._period)
        states = np.linalg.solve(
            turn * np.eye(len(self._cycle)) - self._cycle, self._inputs[loop].T
        )
        lifted = self._outputs[loop] @ states + self._within[:, loop, :, loop]
        return np.eye(due.sum()) + due.sum() * lifted[np.ix_(due, due)]

    def _between(
        self, omega: np.ndarray, to: np.ndarray | slice, source: np.ndarray | slice
    ) -> np.ndarray:
        turn = np.exp(1j * omega * self._period)[..., None]
        to, source = (np.arange(len(self._loops))[x] for x in (to, source))
        same, count = (to == source)[:, None], len(self._steps)
        if count == 1 and self._modal:
            residues = self._modal_outputs[to, 0] * self._modal_inputs[source, 0]
            later = ((1 / (turn - self._eigenvalues)) @ residues[..., None])[..., 0]
            return same + later + self._within[0, to, 0, source][:, None]
        wave = np.exp(1j * omega[..., None] * self._system.dt * np.arange(count))
        within = np.sum((wave.conj() @ self._within[:, to, :, source]) * wave, axis=-1)
        if self._modal:
            seen, driven = wave.conj() @ self._modal_outputs[to], wave @ self._modal_inputs[source]
            return (
                same
                + within
                + np.einsum("...i,...i,...i", seen, driven, 1 / (turn - self._eigenvalues))
            )
        seen, driven = wave.conj() @ self._outputs[to], wave @ self._inputs[source]
        states, one = np.empty_like(driven), np.eye(len(self._cycle))
        for row, k in np.ndindex(omega.shape):
            rows = slice(None) if len(omega) == 1 else slice(row, row + 1)
            states[rows, k] = np.linalg.solve(turn[row, k] * one - self._cycle, driven[rows, k].T).T
        return same + within + np.sum(seen * states, axis=-1)

    def _lift(self) -> None:
        """Gather how each step's w reaches the cycle's end, and each later step's signal."""
        system, loops, count = self._system, self._loops, len(self._steps)
        rows, columns, mean = (
            system.rows,
            system.columns,
            self._due / np.maximum(self._due.sum(0), 1),
        )
        B = system.block(rows.state, columns.loop)[..., loops] * self._due[:, None]
        C = system.block(rows.loop, columns.state)[:, loops] * mean[..., None]
        D = system.block(rows.loop, columns.loop)[:, loops[:, None], loops]
        n, m = B.shape[1:]
        reach, outputs, within = np.eye(n), [], np.zeros((count, m, count * m))
        for k, step in enumerate(self._steps):
            seen = C[k] @ reach
            outputs.append(seen[:, :n])
            within[k, :, : (k + 1) * m] = np.hstack(
                [seen[:, n:], mean[k, :, None] * D[k] * self._due[k]]
            )
            reach = np.hstack([step @ reach, B[k]])
        self._cycle, self._within = reach[:, :n], within.reshape(count, m, count, m)
        self._inputs, self._outputs = reach[:, n:].reshape(n, count, m).T, np.stack(outputs, axis=1)

    def _diagonalise(self) -> None:
        """Find the modes, and check their sum against a direct solution.

        Delays and copies make Jordan blocks, which have too few eigenvectors. A slight disturbance
        of the matrix parts them. If none serves, every frequency is solved for directly.
        """
        n, self._modal = len(self._cycle), False
        trials = np.array([[0.3, 3.0, 30.0]]) * min(1.0, self.nyquist.min(initial=np.inf) / 100)
        right = self(trials)
        balanced, (scale, _) = scipy.linalg.matrix_balance(
            self._cycle - np.eye(n), False, separate=True
        )
        disturbance, best = np.sin(np.arange(n * n) ** 2 + 1).reshape(n, n), None
        for size in (1e-14, 1e-12, 0.0, 1e-10):
            values, vectors = np.linalg.eig(balanced + size * disturbance)
            try:
                inputs = np.linalg.solve(vectors, (self._inputs / scale).reshape(-1, n).T).T
            except np.linalg.LinAlgError:
                continue
            modes = (
                1 + values.astype(complex),
                inputs.reshape(self._inputs.shape),
                self._outputs * scale @ vectors,
            )
            self._modal, (self._eigenvalues, self._modal_inputs, self._modal_outputs) = True, modes
            error = np.nan_to_num(
                np.abs(self(trials) - right) / (1 + np.abs(right)), nan=np.inf
            ).max()
            best = (error, modes) if best is None or error < best[0] else best
            if error < _ACCURACY:
                break
        assert best is not None
        self._eigenvalues, self._modal_inputs, self._modal_outputs = best[1]
        self._modal = best[0] < _LEAST_ACCURACY


def differential(
    system: System, due: np.ndarray, loop: int, omega: float
) -> tuple[complex, complex, np.ndarray, np.ndarray]:
    """Return S, dS/dω, and the vectors for which dS = Σ lefts[k] dM_k rights[k].

    With z = exp(iω dt), the state's envelope obeys z x[k+1] = A x[k] + b, and its adjoint
    z p[k] = p[k+1] A + c.
    """
    rows, columns, steps = system.rows, system.columns, system.transitions
    z, n, due = np.exp(1j * omega * system.dt), rows.state.stop, due[:, loop]
    row, column = rows.loop.start + loop, columns.loop.start + loop
    b = system.matrices[system.kinds, :n, column] * due[:, None]
    c = system.matrices[system.kinds, row, :n] * (due / due.sum())[:, None]
    cycle = np.eye(n) - system.monodromy() / z ** len(steps)
    factors = scipy.linalg.lu_factor(cycle, check_finite=False)

    def periodic(matrices: list[np.ndarray], forcing: np.ndarray, transposed: int) -> np.ndarray:
        def along(start: np.ndarray) -> list[np.ndarray]:
            points = [start]
            for A, f in zip(matrices, forcing, strict=True):
                points.append((A @ points[-1] + f) / z)
            return points

        start = scipy.linalg.lu_solve(
            factors, along(np.zeros(n))[-1], transposed, check_finite=False
        )
        return np.array(along(start))

    x, p = periodic(steps, b, 0), periodic([A.T for A in steps[::-1]], c[::-1], 1)[::-1]
    lefts, rights = np.zeros((2, len(steps), max(row, column) + 1), complex)
    lefts[:, :n], lefts[:, row], rights[:, :n], rights[:, column] = (
        p[1:],
        due / due.sum(),
        x[:-1],
        due,
    )
    S = 1 + np.sum(c * x[:-1]) + system.matrices[system.kinds[due], row, column].mean()
    return S, -1j * system.dt * z * np.sum(p[1:] * x[1:]), lefts, rights
