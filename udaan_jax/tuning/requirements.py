"""What the tuned loop must hold. A new requirement is one class with these three methods."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from udaan_jax._core import roles
from udaan_jax.analysis.loops import LinearLoop, Stress
from udaan_jax.simulation import Scenario

# The barrier starts where a pole's damping ratio falls below these.
_AS_FLOWN, _STRESSED, _BARE = 0.2, 0.05, 0.02
_BARRIER_WEIGHT = 0.08
_RESERVE = 1.02  # a little more than is asked, for flights beyond the corners


class Penalty(NamedTuple):
    """How near one loop is to missing a requirement."""

    value: float
    slopes: list[np.ndarray]  # in the loop's A, B and C
    margin: float


class Requirement(Protocol):
    """Something that the linear loop of every flight must hold."""

    def margin(self, loop: LinearLoop) -> float:
        """Return a number free of units, which is positive where the requirement is met."""
        ...

    def penalty(self, loop: LinearLoop, *, restoring: bool) -> Penalty:
        """Return a barrier or, if `restoring`, something that leads back from far outside."""
        ...

    def description(self, loop: LinearLoop, labels: list[str]) -> str:
        """Name the motion that is nearest to missing the requirement."""
        ...


@dataclasses.dataclass(frozen=True)
class DampedPoles:
    """Every pole decays under a stress, such as a further delay."""

    stress: Stress
    safe: float  # the damping ratio above which there is no penalty
    duration: float  # s, of a flight

    def margin(self, loop: LinearLoop) -> float:
        return self._damping(loop.poles(self.stress)).min(initial=1) - 1e-7

    def penalty(self, loop: LinearLoop, *, restoring: bool) -> Penalty:
        modes, each = loop.modes(self.stress), self._growth if restoring else self._barrier
        slopes = loop.pull_back(self.stress, modes, _complex_slope(each, modes.poles))
        least = self._damping(modes.poles).min(initial=1)
        return Penalty(each(modes.poles).sum(), slopes, least - 1e-7)

    def description(self, loop: LinearLoop, labels: list[str]) -> str:
        modes = loop.modes(self.stress)
        k = int(np.argmin(self._damping(modes.poles)))
        shares = np.abs(modes.left[k] * modes.right[:, k])  # participation factors, free of units
        field = labels[int(np.argmax(shares[: len(labels)]))].removeprefix("state.")
        hertz = abs(modes.poles[k].imag) / (2 * np.pi)
        return f"{f'an oscillation at {hertz:.3g} Hz' if hertz else 'a drift'} in {field}"

    def _damping(self, poles: np.ndarray) -> np.ndarray:
        """The damping ratio, eased to zero for poles too slow to act within a flight."""
        return -np.real(poles) / np.hypot(np.abs(poles), 1 / self.duration)

    def _barrier(self, poles: np.ndarray) -> np.ndarray:
        ratio = np.minimum(self._damping(poles) / self.safe, 1)
        inside = np.maximum(ratio, 0.01)  # beyond, it goes on straight, to lead back inside
        return _BARRIER_WEIGHT * (inside - 1 - np.log(inside) + 99 * (inside - ratio))

    def _growth(self, poles: np.ndarray) -> np.ndarray:
        speed = 1 + np.abs(poles) * self.duration
        return speed * np.logaddexp(0, -50 * self._damping(poles))


def requirements(
    duration: float, delay_margin: float, gain_margin: float | None
) -> tuple[Requirement, ...]:
    """Return the requirements for these margins. The first is stability as flown."""
    stresses = [Stress(delay=_RESERVE * delay_margin)] if delay_margin else []
    if gain_margin:
        stresses += [Stress(gain=(_RESERVE * gain_margin) ** sign) for sign in (1, -1)]
    damped = functools.partial(DampedPoles, duration=duration)
    as_flown = damped(Stress(), _AS_FLOWN if stresses else _BARE)
    return as_flown, *(damped(stress, _STRESSED) for stress in stresses)


def required_delay_margin(scenario: Scenario) -> float:
    """Return the further delay to survive, in seconds: as asked for, or by default."""
    if scenario.tune.delay_margin is not None:
        return scenario.tune.delay_margin
    lags = [np.max(np.asarray(x)) for x in roles.with_role(scenario.vehicle, "lag").values()]
    lateness = float(scenario.delay) + float(max(lags, default=0.0))
    return round(max(lateness / 3, 2 * scenario.control_steps * scenario.dt), 6)


def _complex_slope(function: Callable[[np.ndarray], np.ndarray], s: np.ndarray) -> np.ndarray:
    """Return ∂f/∂(Re s) - i ∂f/∂(Im s) of an elementwise function, by central differences."""
    h = 1e-7 * (np.abs(s) + 1e-3)
    real, imaginary = ((function(s + d) - function(s - d)) / (2 * h) for d in (h, 1j * h))
    return np.where(np.hypot(real, imaginary) > 1e-12, real - 1j * imaginary, 0)
