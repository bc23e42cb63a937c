"""A linear loop closed through a delay: its poles, and how they move with its matrices."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

_NEUTRAL = 1e-7  # an eigenvalue this near to 1 neither grows nor decays
_INSTANT = 1e-9  # one this near to 0 belongs to a constraint or a copy, not to a motion


class Modes(NamedTuple):
    """Poles with their eigenvectors, scaled so that `left @ right` is the identity."""

    poles: np.ndarray  # 1/s
    left: np.ndarray
    right: np.ndarray


class Stress(NamedTuple):
    """A change to the loop, made on every actuator at once."""

    delay: float = 0.0  # s, on top of its own
    gain: complex = 1.0


class LinearLoop(NamedTuple):
    """z' = A z + B u and c = C z, where u is c after the delay.

    Each matrix has a first axis for the steps of one cycle, which is one step unless some part
    runs slower than the physics.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    dt: float
    delay: float  # s
    hovers: bool  # whether an equilibrium was found
    estimates: bool  # a filter cannot see all its errors at hover, so neutral poles are no fault
    order: int = 4  # of the all-pass filter that stands in for a delay of more steps than this

    def transitions(self, stress: Stress) -> np.ndarray:
        """Return the closed loop's matrix for each step, with the delay's states last."""
        A_d, B_d, C_d, D_d = self._delay(stress)
        B = stress.gain * self.B
        lower = np.broadcast_to(A_d, (len(B), *A_d.shape))
        return np.block([[self.A + D_d * B @ self.C, B @ C_d], [B_d @ self.C, lower]])

    def poles(self, stress: Stress = Stress()) -> np.ndarray:  # noqa: B008
        """Return the poles s, in 1/s, for which exp(s t) is a motion of the loop."""
        eigenvalues = np.linalg.eigvals(_product(self.transitions(stress)))
        return self._continuous(eigenvalues[self._moves(eigenvalues)])

    def growth(self, stress: Stress = Stress()) -> float:  # noqa: B008
        """Return the fastest rate of growth, in 1/s: negative if and only if the loop is stable."""
        if not self.hovers:
            return math.inf
        slack = 0.0 if self.estimates else _NEUTRAL / 100 / self.dt  # rounding must not decide
        return float(np.real(self.poles(stress)).max(initial=-1 / self.dt)) + slack

    def modes(self, stress: Stress) -> Modes:
        """Return the poles with their eigenvectors."""
        eigenvalues, left, right = scipy.linalg.eig(  # pyright: ignore[reportAssignmentType]
            _product(self.transitions(stress)), left=True, check_finite=False
        )
        keep = self._moves(eigenvalues)
        left, right = left[:, keep].conj().T, right[:, keep]
        overlap = np.einsum("ij,ji->i", left, right)
        overlap = np.where(np.abs(overlap) < 1e-14, np.inf, overlap)  # defective: it has no slope
        return Modes(self._continuous(eigenvalues[keep]), left / overlap[:, None], right)

    def pull_back(self, stress: Stress, modes: Modes, slopes: np.ndarray) -> list[np.ndarray]:
        """Return the gradient in A, B and C of a function f of the poles.

        `slopes` holds ∂f/∂(Re s) - i ∂f/∂(Im s). An eigenvalue moves by left @ dM @ right.
        """
        steps, n = self.transitions(stress), self.A.shape[-1]
        period, used = self.dt * len(steps), slopes != 0
        weights = slopes[used] / (period * np.exp(modes.poles[used] * period))
        lefts, rights = [weights[:, None] * modes.left[used]], [modes.right[:, used]]
        for early, late in zip(steps[:-1], steps[:0:-1], strict=True):
            lefts.insert(0, lefts[0] @ late)
            rights.append(early @ rights[-1])
        G = (np.stack(rights) @ np.stack(lefts)).real.mT
        _, B_d, C_d, D_d = self._delay(stress)
        G_A, gain = G[:, :n, :n], stress.gain.real
        G_B = gain * (D_d * G_A @ self.C.mT + G[:, :n, n:] @ C_d.T)
        return [G_A, G_B, gain * D_d * self.B.mT @ G_A + B_d.T @ G[:, n:, :n]]

    def _delay(self, stress: Stress) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        steps = round((self.delay + stress.delay) / self.dt, 4)
        return _delay_system(steps, self.order, self.B.shape[-1])

    def _moves(self, eigenvalues: np.ndarray) -> np.ndarray:
        neutral = self.estimates & (np.abs(eigenvalues - 1) < _NEUTRAL)
        return (np.abs(eigenvalues) > _INSTANT) & ~neutral

    def _continuous(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.log(eigenvalues.astype(complex)) / (self.dt * len(self.A))


def _product(steps: np.ndarray) -> np.ndarray:
    return functools.reduce(lambda so_far, step: step @ so_far, steps)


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
