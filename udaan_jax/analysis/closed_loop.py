"""One flight's linear loop, closed through its delay: its matrices and its poles."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from udaan_jax.analysis.equilibria import Equilibrium, Schedule, affects, in_the_loop
from udaan_jax.analysis.signals import Columns, Rows, consecutive, length
from udaan_jax.analysis.step_program import StepProgram

_NEUTRAL = 1e-7  # an eigenvalue this near to 1 neither grows nor decays
_INSTANT = 1e-9  # one this near to 0 belongs to a constraint or a copy, not to a motion
_EXACT_STATES = 300  # of a delay line that is written out in full


class Stress(NamedTuple):
    """A change to the loop, made on every actuator at once."""

    delay: float = 0.0  # s, on top of its own
    gain: complex = 1.0


class System(NamedTuple):
    """A periodic linear system: one matrix for each kind of step, with the delay's states first."""

    matrices: np.ndarray
    kinds: np.ndarray  # of each step of the cycle
    rows: Rows  # without a command, since that is closed
    columns: Columns
    dt: float

    def block(self, rows: slice, columns: slice) -> np.ndarray:
        """Return a part of the matrix of each step of the cycle."""
        return self.matrices[:, rows, columns][self.kinds]

    @property
    def transitions(self) -> list[np.ndarray]:
        """The matrix from the state to the next, for each step of the cycle."""
        each = list(np.ascontiguousarray(self.matrices[:, self.rows.state, self.columns.state]))
        return [each[kind] for kind in self.kinds]

    def monodromy(self) -> np.ndarray:
        """Return the matrix from the state to that a cycle later."""
        return functools.reduce(np.matmul, self.transitions[::-1])

    def outer(self, lefts: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """Return the gradient of Re Σ lefts[k] M_k rights[k] in the matrix of each kind of step.

        Both have a last axis over outputs or inputs, which may stop after the states.
        """
        gradient = np.zeros(self.matrices.shape)
        for kind, into in enumerate(gradient):
            left, right = (x[self.kinds == kind].reshape(-1, x.shape[-1]) for x in (lefts, rights))
            into[: left.shape[1], : right.shape[1]] = np.real(left.T @ right)
        return gradient


class ClosedLoop:
    """The Jacobians of one flight, less whatever takes no part in the feedback.

    Args:
        exact: Whether to write the simulator's own delay line out, where its size allows. Otherwise
            an all-pass filter stands in for a delay of more than four steps.
    """

    def __init__(
        self, program: StepProgram, at: Equilibrium, schedule: Schedule, delay: float, exact: bool
    ) -> None:
        self.equilibrium, self.schedule, self.delay, self.exact = at, schedule, delay, exact
        self.hovers, self.dt, self._program = bool(at.found), program.dt, program
        rows, columns, links = program.rows, program.columns, affects(at.jacobians)
        self.kept = kept = np.flatnonzero(in_the_loop(program, at.jacobians))
        reaches = links[kept].any(axis=0)
        reads = links[:, kept].any(axis=1) | links[:, columns.loop.start :].any(axis=1)
        channels = rows.command.start + np.flatnonzero(
            reaches[columns.command] & reads[rows.command]
        )
        self.in_use = reaches[columns.loop] & links[rows.loop][:, kept].any(axis=1)  # of each loop
        self._channels = len(channels)
        self._rows = np.concatenate([channels, kept, np.arange(rows.loop.start, rows.error.stop)])
        others = np.arange(columns.loop.start, columns.force.stop)
        self._columns = np.concatenate([channels, kept, others])
        # A filter cannot see all its errors at hover, so its neutral poles are no fault.
        self._estimates = bool(np.strings.startswith(program.labels[kept], "observer").any())
        self._poles: dict[tuple[Stress, bool], np.ndarray] = {}

    @property
    def labels(self) -> list[str]:
        """The field that each state belongs to, those of the delay aside."""
        return self._program.labels[self.kept].tolist()

    def system(self, stress: Stress = Stress(), exact: bool | None = None) -> System:  # noqa: B008
        """Return the loop with its delay."""
        (A, B, C, D), (into, out_of, closed) = self._delay(stress, exact), self._parts()
        d, kinds = len(A), len(closed)
        matrices = np.empty((kinds, *np.add(closed.shape[1:], d)), np.result_type(stress.gain, A))
        matrices[:, :d, :d], matrices[:, :d, d:] = A, B @ out_of
        matrices[:, d:, :d] = stress.gain * into @ C
        matrices[:, d:, d:] = closed + (stress.gain * D - 1) * into @ out_of
        rows, columns = (
            consecutive(d + len(self.kept), 0, *map(length, signals[2:]))
            for signals in (self._program.rows, self._program.columns)
        )
        return System(matrices, self.schedule.kinds, Rows(*rows), Columns(*columns), self.dt)

    def pull_back(self, gradient: np.ndarray, stress: Stress = Stress()) -> np.ndarray:  # noqa: B008
        """Return a gradient in the Jacobians, given one in the matrices of `system(stress)`."""
        (A, B, C, D), (into, out_of, _) = self._delay(stress), self._parts()
        d, c, gain = len(A), self._channels, stress.gain.real
        closed, part = (
            gradient[:, d:, d:],
            np.zeros((len(gradient), len(self._rows), len(self._columns))),
        )
        part[:, c:, c:] = closed
        part[:, c:, :c] = (gain * D - 1) * closed @ out_of.mT + gain * gradient[:, d:, :d] @ C.T
        part[:, :c, c:] = (gain * D - 1) * into.mT @ closed + B.T @ gradient[:, :d, d:]
        whole = np.zeros_like(self.equilibrium.jacobians)
        whole[:, self._rows[:, None], self._columns] = part
        return whole

    def poles(self, stress: Stress = Stress(), exact: bool | None = None) -> np.ndarray:  # noqa: B008
        """Return the poles s, in 1/s, for which exp(s t) is a motion of the loop."""
        key = stress, self.exact if exact is None else exact
        if key not in self._poles:
            x = np.linalg.eigvals(self.system(*key).monodromy()).astype(complex)
            moves = (np.abs(x) > _INSTANT) & ~(self._estimates & (np.abs(x - 1) < _NEUTRAL))
            self._poles[key] = np.log(x[moves]) / (self.dt * len(self.schedule.kinds))
        return self._poles[key]

    def growth(self, stress: Stress = Stress(), exact: bool | None = None) -> float:  # noqa: B008
        """Return the fastest rate of growth, in 1/s: negative if and only if the loop is stable."""
        if not self.hovers:
            return math.inf
        slack = 0.0 if self._estimates else _NEUTRAL / 100 / self.dt  # rounding must not decide
        return float(np.real(self.poles(stress, exact)).max(initial=-1 / self.dt)) + slack

    def pole_gradient(self, stress: Stress, poles: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the gradient in the Jacobians of a function f of these `poles`.

        `slopes` holds ∂f/∂(Re s) - i ∂f/∂(Im s). An eigenvalue moves by left @ dM @ right.
        """
        system, period = self.system(stress), self.dt * len(self.schedule.kinds)
        steps, cycle = system.transitions, system.monodromy()
        modes = [self._mode(stress, cycle, pole) for pole in poles]
        weights = slopes / (period * np.exp(poles * period))
        lefts = [
            np.concatenate([w * x[0] / len(x[0]) for w, x in zip(weights, modes, strict=True)])
        ]
        rights = [np.concatenate([right.T for _, right in modes])]
        for early, late in zip(steps[:-1], steps[:0:-1], strict=True):
            lefts.insert(0, lefts[0] @ late)
            rights.append(rights[-1] @ early.T)
        return self.pull_back(system.outer(np.array(lefts), np.array(rights)), stress)

    def motion(self, stress: Stress, pole: complex) -> str:
        """Return the field that takes most part in a pole's motion."""
        left, right = self._mode(stress, self.system(stress).monodromy(), pole)
        shares = np.abs(np.sum(left.T * right, axis=1))  # participation factors, free of units
        return self.labels[int(np.argmax(shares[-len(self.kept) :]))].removeprefix("state.")

    def _mode(
        self, stress: Stress, cycle: np.ndarray, pole: complex
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return left and right eigenvectors by inverse iteration, with `left @ right` = I.

        A repeated pole, as a symmetric vehicle has, gets as many of each as it has copies.
        """
        copies = np.sum(np.abs(self.poles(stress) - pole) <= 1e-6 * (abs(pole) + 0.1))
        near = np.exp(pole * self.dt * len(self.schedule.kinds)) * (1 + 1e-12)
        factors = scipy.linalg.lu_factor(cycle - near * np.eye(len(cycle)), check_finite=False)
        left = right = np.sin(np.arange(len(cycle) * copies) ** 2 + 1).reshape(-1, copies)
        for _ in range(2):
            right = scipy.linalg.lu_solve(factors, right, check_finite=False)
            left = scipy.linalg.lu_solve(factors, left, trans=1, check_finite=False)
            right, left = (x / np.abs(x).max() for x in (right, left))
        return np.linalg.pinv(left.T @ right) @ left.T, right

    def _parts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the Jacobians from the command, to the command, and of the loop with no delay."""
        part, c = self.equilibrium.jacobians[:, self._rows[:, None], self._columns], self._channels
        return part[:, c:, :c], part[:, :c, c:], part[:, c:, c:]

    def _delay(
        self, stress: Stress, exact: bool | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        steps, order = round((self.delay + stress.delay) / self.dt, 4), 4
        if self.exact if exact is None else exact:
            order = math.ceil(steps) if steps * self._channels <= _EXACT_STATES else 6
        return _delay_system(steps, order, self._channels)


@functools.lru_cache(maxsize=64)
def _delay_system(
    steps: float, order: int, channels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return (A, B, C, D) of the simulator's own delay line or, if that is longer, of Thiran's
    all-pass filter of this order."""
    n = min(math.ceil(steps), order)
    if steps <= order:
        numerator = np.maximum(0, 1 - np.abs(steps - np.arange(n + 1)))
        denominator = np.eye(n + 1)[0]
    else:
        k = np.arange(1, n + 1)
        ratios = -(n - k + 1) / k * (steps - n + k - 1) / (steps + k)
        denominator = np.cumprod([1.0, *ratios])
        numerator = denominator[::-1]
    A = np.eye(n, k=-1)
    A[:1] = -denominator[1:]
    C = (numerator[1:] - numerator[0] * denominator[1:])[None]
    A, B, C = (np.kron(x, np.eye(channels)) for x in (A, np.eye(n, 1), C))
    return A, B, C, float(numerator[0])
