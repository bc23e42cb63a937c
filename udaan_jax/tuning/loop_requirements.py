"""Requirements on the linear loop: stability, margins and noise."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from udaan_jax.analysis.family import LoopFamily, Readings, Stress
from udaan_jax.tuning.corners import NOMINAL, is_nominal
from udaan_jax.tuning.evidence import Examination
from udaan_jax.tuning.requirements import Margins, Requirement
from udaan_jax.tuning.verdict import Check

_OVERSTRESS = 1.02  # for flights beyond the corners, and for the delay's stand-in
_WELL_DAMPED = 0.3  # the damping ratio that counts as a margin of 1
_ADVICE = (
    "Allow more evaluations, widen the bounds, ask for less margin, or lower the delay, lag or "
    "uncertainty."
)


def damping(poles: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return damping ratios, and their slopes ∂/∂(Re s) - i ∂/∂(Im s).

    They are eased to zero for poles too slow to act within a flight of this `duration`.
    """
    size = np.hypot(np.abs(poles), 1 / duration)
    ratio = -np.real(poles) / size
    return ratio, -1 / size - ratio * np.conj(poles) / size**2


def _decay(linear: LoopFamily, stress: Stress, duration: float) -> Margins:
    poles = linear.poles(stress)
    ratio, slope = damping(poles.value, duration)
    once = np.imag(poles.value) >= 0  # of each conjugate pair
    return Margins(poles, np.where(once, ratio / _WELL_DAMPED, np.inf), slope / _WELL_DAMPED)


@dataclasses.dataclass(frozen=True)
class Stable(Requirement):
    """Each loop has an equilibrium, and every pole decays. No sweep over frequency shows this."""

    duration: float  # s, of a flight

    def margins(self, linear: LoopFamily) -> list[Margins]:
        return [_decay(linear, Stress(), self.duration)]

    def checks(self, examination: Examination) -> list[Check]:
        linear, motion, where = examination.corners, "", ""
        if not linear.hovers.all():
            row = int(np.argmin(linear.hovers))
            steady = "hover" if linear.point(row).description == "at hover" else "flight"
            motion = f"no steady {steady} within the actuators' limits"
            where = examination.conditions.describe(row)
        elif len((poles := linear.poles()).value):
            # A pole that dies within a step is of the sampling, and no motion that would be seen.
            fleeting = np.real(poles.value) * linear.scenario.dt < -1
            k = int(np.argmin(damping(poles.value, self.duration)[0] + fleeting))
            hertz = abs(poles.value[k].imag) / (2 * math.pi)
            kind = f"an oscillation at {hertz:.3g} Hz" if hertz else "a drift"
            motion = f"{kind} in {linear.motion(poles, k)}"
            motion = f"least damped: {motion}" if linear.stable.all() else motion
            where = examination.conditions.describe(int(poles.flight[k]))
        count = int(np.sum(~linear.stable))
        return [Check("unstable corners", count, 0, "", True, motion, where, _ADVICE)]


@dataclasses.dataclass(frozen=True)
class LoopMargin(Requirement):
    """A margin in each nominal loop, at every operating point, and half of it at every corner."""

    name: str
    read: Callable[[LoopFamily], Readings]
    least: float
    unit: str = ""

    def margins(self, linear: LoopFamily) -> list[Margins]:
        readings = self.read(linear)
        least = np.where(_nominal(linear)[readings.flight], self.least, self.least / 2)
        value = np.maximum(readings.value, 1e-6)
        return [Margins(readings, np.log(value / least), 1 / value)]

    def checks(self, examination: Examination) -> list[Check]:
        table, own = self.read(examination.corners).least(), _nominal(examination.corners)
        nominal = np.where(own[:, None], table, np.inf)
        nominal = _weakest(examination, nominal, self.name, self.least, self.unit)
        if own.all():
            return [nominal]
        name = f"{self.name} at the corners"
        return [nominal, _weakest(examination, table, name, self.least / 2, self.unit)]


@dataclasses.dataclass(frozen=True)
class GainMargin(Requirement):
    """A factor, up or down: in each nominal loop, and on all actuators at once at every corner."""

    factor: float
    duration: float

    def margins(self, linear: LoopFamily) -> list[Margins]:
        readings, own = linear.gain_margins(), _nominal(linear)
        value = np.where(own[readings.flight], np.log(readings.value / self.factor), np.inf)
        stresses = (Stress(gain=(_OVERSTRESS * self.factor) ** sign) for sign in (1, -1))
        together = [_decay(linear, stress, self.duration) for stress in stresses]
        return [Margins(readings, value, 1 / readings.value), *together]

    def checks(self, examination: Examination) -> list[Check]:
        linear = examination.corners
        table = np.where(_nominal(linear)[:, None], linear.gain_margins().least(), np.inf)
        low, high = examination.evidence.gain_margin
        fall = 1 / max(low, 1e-9)
        binding = f"all actuators {'weaker' if fall < high else 'stronger'}"
        together = float(np.min([fall, high]))
        return [
            _weakest(examination, table, "gain margin", self.factor),
            Check(
                "gain margin at the corners", together, self.factor, "", False, binding, "", _ADVICE
            ),
        ]


@dataclasses.dataclass(frozen=True)
class DelayMargin(Requirement):
    """A further delay on all actuators, at every corner and in the unseen flights."""

    seconds: float
    duration: float

    def margins(self, linear: LoopFamily) -> list[Margins]:
        stress = Stress(delay=_OVERSTRESS * self.seconds)
        return [_decay(linear, stress, self.duration)] if self.seconds else []

    def checks(self, examination: Examination) -> list[Check]:
        evidence = examination.evidence
        least = float(np.min([evidence.corner_delay_margin, evidence.delay_margin]))
        if not self.seconds and least > 0:  # an unstable flight fails even with no margin asked
            return []
        limit, where = self.seconds or 1e-6, examination.least_delay_margin_at
        return [Check("delay margin", least, limit, "s", False, "all actuators", where, _ADVICE)]


@dataclasses.dataclass(frozen=True)
class MotorNoise(Requirement):
    """Sensor noise moves no actuator of the nominal vehicle by over a `share` of its range."""

    share: float

    def margins(self, linear: LoopFamily) -> list[Margins]:
        readings = linear.noise()
        noise = np.maximum(readings.value, 1e-12)
        value = np.where(readings.flight == NOMINAL, np.log(self.share / noise), np.inf)
        return [Margins(readings, value, -1 / noise)]

    def checks(self, examination: Examination) -> list[Check]:
        noise, where = examination.evidence.motor_noise, examination.conditions.describe(NOMINAL)
        advice = "" if math.isnan(noise) else "Filter the sensors, or raise tune.motor_noise."
        return [Check("motor noise", noise, self.share, "share", True, "", where, advice)]


def _nominal(linear: LoopFamily) -> np.ndarray:
    return is_nominal(linear.rows, linear.size)


def _weakest(
    examination: Examination, table: np.ndarray, name: str, limit: float, unit: str = ""
) -> Check:
    """Check the least entry, or the first NaN, of a table of margins by corner and loop."""
    if not table.size:
        return Check(name, math.nan, limit, unit, loop="no feedback loop", advice=_ADVICE)
    row, column = map(int, np.unravel_index(np.argmin(table), table.shape))
    linear, where = examination.corners, examination.conditions.describe(row)
    loop = linear.names[column] if linear.stable[row] else "unstable"
    return Check(name, float(table[row, column]), limit, unit, False, loop, where, _ADVICE)
