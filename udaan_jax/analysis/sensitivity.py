"""The sensitivity S = 1 / (1 + L) of each loop, with all the others closed.

A signal w = exp(iωt) is added at the break point, sampled and held as the loop's own signal is, and
S is the part at the same frequency of what then goes on. For a sampled loop this is its S(z) at its
own rate. Working from the closed loop needs no inverse of the plant's integrators.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from udaan_jax.analysis.closed_loop import System
from udaan_jax.analysis.sampling import Sampling, sampling_of

_ACCURACY = 1e-7  # asked of the sum over the modes
_LEAST_ACCURACY = 1e-4
_HARMONICS = 11


class _Modes(NamedTuple):
    eigenvalues: np.ndarray  # of one cycle
    inputs: np.ndarray  # for each loop and step, how w there drives each mode
    outputs: np.ndarray  # and how each mode shows in the signal there


class Sensitivity:
    """S(ω) for the chosen `loops` of a system, at all frequencies from one eigendecomposition."""

    def __init__(self, system: System, loops: np.ndarray) -> None:
        self._time = system.dt * np.arange(len(system.kinds))
        self._dt, self._period = system.dt, system.dt * len(system.kinds)
        self._sampling = sampling_of(system, loops)
        self.samples = self._sampling.due.sum(axis=0)  # of each loop, in a cycle
        self.nyquist = math.pi * self.samples / self._period
        self._lift(system, loops)
        self._modes, self.modal = self._diagonalise()

    def __call__(self, omega: np.ndarray, loops: np.ndarray | None = None) -> np.ndarray:
        """Return S with a row for each of `loops`. `omega` has one row, or as many."""
        loops = np.arange(len(self.samples)) if loops is None else loops
        return self._between(omega, loops, loops, self._modes if self.modal else None)

    def solved(self, omega: np.ndarray, loop: int) -> np.ndarray:
        """Return one loop's S by a linear solve at each frequency: slow, and exact to rounding."""
        return self._between(omega[None], np.array([loop]), np.array([loop]), None)[0]

    def matrix(self, omega: np.ndarray, loops: np.ndarray) -> np.ndarray:
        """Return, at each frequency, the sensitivity from each of `loops` to each."""
        modes = self._modes if self.modal else None
        rows = [self._between(omega[None], np.full_like(loops, k), loops, modes) for k in loops]
        return np.moveaxis(np.array(rows), -1, 0)

    def aliasing(self, omega: np.ndarray, loops: np.ndarray) -> np.ndarray:
        """Return what S gains, for each frequency and its loop, from parts that run slower.

        They make images of w at other frequencies, which go round the loop and come back. So the
        exact S is an eigenvalue of the matrix between the harmonics: the one with the largest share
        in the plain S - 1. Only the nearest harmonics are kept.
        """
        gained = np.zeros(len(omega), complex)
        for samples in np.unique(self.samples[loops][self.samples[loops] > 1]):
            (these,), count = np.nonzero(self.samples[loops] == samples), min(samples, _HARMONICS)
            loop, turn = loops[these], np.exp(1j * omega[these] * self._period)[:, None, None]
            shifts = 2 * math.pi / self._period * np.fft.fftfreq(count, 1 / count)
            read, added = self._waves(omega[these, None] + shifts, loop)
            if self.modal:
                values, inputs, outputs = self._modes
                later = outputs[loop] / (turn - values) @ inputs[loop].mT
            else:
                shifted = turn * np.eye(len(self._cycle)) - self._cycle
                later = self._outputs[loop] @ np.linalg.solve(shifted, self._inputs[loop].mT)
            T = read @ (later + self._within[:, loop, :, loop]) @ added.mT
            coupled = np.sum(np.abs(T[:, 0, 1:] * T[:, 1:, 0]), axis=1) > 1e-8
            values, vectors = np.linalg.eig(T := T[coupled])
            shares = np.abs(values * vectors[:, 0] * np.linalg.pinv(vectors)[:, :, 0])
            gained[these[coupled]] = values[np.arange(len(T)), shares.argmax(axis=1)] - T[:, 0, 0]
        return gained

    def poles(self) -> np.ndarray:
        """Return the poles, each at that alias of its frequency at which it shows most."""
        values, inputs, outputs = self._modes
        poles = np.log(values + 1e-300) / self._period
        if len(self._time) == 1:
            return poles
        envelope = np.exp(-1j * self._time[:, None] * np.imag(poles))
        seen, driven = (np.abs(np.fft.fft(x * envelope, axis=1)) for x in (outputs, inputs.conj()))
        aliases = 2 * math.pi * np.fft.fftfreq(len(self._time), self._dt)[:, None] + np.imag(poles)
        lowest_first = 1 - 1e-3 * np.abs(aliases) * self._dt  # a sampled loop's are equal
        best = np.argmax((seen * driven).sum(axis=0) * lowest_first, axis=0)
        return np.real(poles) + 1j * aliases[best, np.arange(len(poles))]

    def _waves(self, omega: np.ndarray, loops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the phase with which each step's signal is read, and that of its w."""
        wave, age = np.exp(1j * omega[..., None] * self._time), self._sampling.age.T[loops, None]
        held = (age * self._sampling.used.T[loops, None]).any()
        return wave.conj(), wave * np.exp(-1j * self._dt * omega[..., None] * age) if held else wave

    def _between(
        self, omega: np.ndarray, to: np.ndarray, source: np.ndarray, modes: _Modes | None
    ) -> np.ndarray:
        turn, same = np.exp(1j * omega * self._period)[..., None], (to == source)[:, None]
        if modes and len(self._time) == 1:
            residues = modes.outputs[to, 0] * modes.inputs[source, 0]
            later = ((1 / (turn - modes.eigenvalues)) @ residues[..., None])[..., 0]
            return same + later + self._within[0, to, 0, source][:, None]
        read, added = self._waves(omega, source)
        within = np.sum((read @ self._within[:, to, :, source]) * added, axis=-1)
        if modes:
            seen, states = read @ modes.outputs[to], added @ modes.inputs[source]
            states *= 1 / (turn - modes.eigenvalues)
        else:
            seen, states = read @ self._outputs[to], added @ self._inputs[source]
            for row, k in np.ndindex(omega.shape):
                rows = slice(None) if len(omega) == 1 else slice(row, row + 1)
                shifted = turn[row, k] * np.eye(len(self._cycle)) - self._cycle
                states[rows, k] = np.linalg.solve(shifted, states[rows, k].T).T
        return same + within + np.einsum("...i,...i", seen, states)

    def _lift(self, system: System, loops: np.ndarray) -> None:
        """Gather how each step's w reaches the cycle's end, and each later step's signal."""
        rows, columns, used = system.rows, system.columns, self._sampling.used[:, None]
        weights = self._sampling.weights[..., None]
        B = system.block(rows.state, columns.loop)[..., loops] * used
        C = system.block(rows.loop, columns.state)[:, loops] * weights
        D = system.block(rows.loop, columns.loop)[:, loops[:, None], loops] * weights * used
        count, n, m = B.shape
        reach, outputs, within = np.eye(n), [], np.zeros((count, m, count * m))
        for k, step in enumerate(system.transitions):
            seen = C[k] @ reach
            outputs.append(seen[:, :n])
            within[k, :, : (k + 1) * m] = np.hstack([seen[:, n:], D[k]])
            reach = np.hstack([step @ reach, B[k]])
        self._cycle, self._within = reach[:, :n], within.reshape(count, m, count, m)
        self._inputs, self._outputs = reach[:, n:].reshape(n, count, m).T, np.stack(outputs, axis=1)

    def _diagonalise(self) -> tuple[_Modes, bool]:
        """Return the modes, and whether their sum agrees with a direct solution.

        Delays and copies make Jordan blocks, which have too few eigenvectors. A slight disturbance
        of the matrix parts them. If none serves, every frequency is solved for directly.
        """
        n, every = len(self._cycle), np.arange(len(self.samples))
        trials = np.array([[0.3, 3.0, 30.0]]) * min(1.0, self.nyquist.min() / 100)
        right = self._between(trials, every, every, None)
        balanced, (scale, _) = scipy.linalg.matrix_balance(
            self._cycle - np.eye(n), False, separate=True
        )
        disturbance, tried = np.sin(np.arange(n * n) ** 2 + 1).reshape(n, n), []
        for size in (1e-14, 1e-12, 1e-10):
            values, vectors = np.linalg.eig(balanced + size * disturbance)
            inputs = np.linalg.solve(vectors, (self._inputs / scale).reshape(-1, n).T).T
            inputs, outputs = inputs.reshape(self._inputs.shape), self._outputs * scale @ vectors
            modes = _Modes(1 + values.astype(complex), inputs, outputs)
            error = np.abs(self._between(trials, every, every, modes) - right) / (1 + np.abs(right))
            tried.append((np.nan_to_num(error.max(), nan=np.inf), modes))
            if tried[-1][0] < _ACCURACY:
                break
        error, modes = min(tried, key=lambda pair: pair[0])
        return modes, bool(error < _LEAST_ACCURACY)


def differential(
    system: System, sampling: Sampling, loop: int, omega: float
) -> tuple[complex, complex, np.ndarray, np.ndarray]:
    """Return S, dS/dω, and the vectors for which dS = Σ lefts[k] dM_k rights[k].

    With z = exp(iω dt), the state's envelope obeys z x[k+1] = A x[k] + b w[k], and its adjoint
    z p[k] = p[k+1] A + c. `sampling` is that of every loop of the system.
    """
    rows, columns, steps = system.rows, system.columns, system.transitions
    z, n, age = np.exp(1j * omega * system.dt), rows.state.stop, sampling.age[:, loop]
    row, column = rows.loop.start + loop, columns.loop.start + loop
    w, weights = sampling.used[:, loop] / z**age, sampling.weights[:, loop]
    b = system.matrices[system.kinds, :n, column] * w[:, None]
    c = system.matrices[system.kinds, row, :n] * weights[:, None]
    cycle = np.eye(n) - system.monodromy() / z ** len(steps)
    factors = scipy.linalg.lu_factor(cycle, check_finite=False)

    def periodic(matrices: list[np.ndarray], forcing: np.ndarray, transposed: int) -> np.ndarray:
        def along(start: np.ndarray) -> list[np.ndarray]:
            points = [start]
            for A, f in zip(matrices, forcing, strict=True):
                points.append((A @ points[-1] + f) / z)
            return points

        end = along(np.zeros(n))[-1]
        return np.array(along(scipy.linalg.lu_solve(factors, end, transposed, check_finite=False)))

    x, p = periodic(steps, b, 0), periodic([A.T for A in steps[::-1]], c[::-1], 1)[::-1]
    lefts, rights = np.zeros((2, len(steps), max(row, column) + 1), complex)
    lefts[:, :n], lefts[:, row], rights[:, :n], rights[:, column] = p[1:], weights, x[:-1], w
    S = 1 + np.sum(c * x[:-1]) + weights @ system.matrices[system.kinds, row, column]
    along = -1j * system.dt * np.sum(p[1:] * (z * x[1:] + age[:, None] * b))
    return S, along, lefts, rights
