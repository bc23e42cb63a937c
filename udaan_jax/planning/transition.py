"""The flat output of a quadplane: its position from hover to hover, on the wing where that pays.

Its trim is that of steady motion, and its law anticipates no turning. So the plan is kept gentle.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from udaan_jax.planning.flat import Course, Flat, Instant, Limit, both_ways
from udaan_jax.planning.spline import Spline
from udaan_jax.references import PiecewisePolynomial, Reference
from udaan_jax.vehicles import Disturbance, QuadPlane, Vehicle

_ACCELERATION, _JERK = 0.12, 0.1  # of g, and of g in each second
_CLIMB = 0.12  # of the transition speed
_STEERAGE = 0.1  # of the same, above which the nose follows the course
_FIRMNESS = 100.0  # past its limits the trim is lost, and there is no way back
_UNBALANCED = 0.02  # of g
_IDLE = -0.02  # of a motor's range: one that is at rest by design is at its limit


class Transition(Flat[QuadPlane]):
    """The position of a quadplane, which faces the way that it flies."""

    cruise_speed: float

    @property
    def length(self) -> float:
        return float(self.vehicle.transition_speed) / 4

    def order(self) -> int:
        return 3

    def instant(self, jet: jax.Array) -> Instant:
        trim = self.vehicle.along_course(jet[:3])
        sizes = jnp.sqrt(jnp.sum(jet[1:] ** 2, axis=1) + 1e-2)
        own = dict(zip(("airspeed", "pull", "jerk"), sizes, strict=True))
        own |= {
            "rate of climb": jet[1, 2],
            "motor": jnp.asarray(self.vehicle.actuator_model().usage(trim.command))[3:],
        }
        own["unbalanced"] = self.vehicle.rates(*trim, Disturbance()).velocity - jet[2]
        return Instant(trim, trim.command, jet[:3], own)

    def bounds(self, name: str, at: tuple[int, ...], reserve: float) -> list[Limit]:
        g, share = float(self.vehicle.gravity), 1 - reserve
        if name == "rate of climb":
            return both_ways(name, "m/s", share * _CLIMB * float(self.vehicle.transition_speed))
        if name == "unbalanced":
            return both_ways("acceleration that the trim lacks", "m/s²", _UNBALANCED * g)
        if name == "motor":
            return [
                Limit("least use of a motor", "share", False, _IDLE, 1.0, f"actuator {at[0] + 4}")
            ]
        sizes = {
            "airspeed": ("airspeed", "m/s", self.cruise_speed),
            "pull": ("acceleration", "m/s²", share * _ACCELERATION * g),
            "jerk": ("jerk", "m/s³", share * _JERK * g),
        }
        if name not in sizes:
            return []
        name, unit, most = sizes[name]
        return [Limit(name, unit, True, float(most), float(most))]

    def path(
        self, vehicle: Vehicle, spline: Spline, points: np.ndarray, duration: float, wait: float
    ) -> Reference:
        durations, terms = spline.pieces(points, duration, wait)
        times, (x, y) = np.append(0.0, np.cumsum(durations)), terms[:, :2, 1].T
        moving = np.hypot(x, y) >= _STEERAGE * float(self.vehicle.transition_speed)
        if not moving.any():
            return PiecewisePolynomial(durations, terms)
        courses = np.interp(times, times[:-1][moving], np.unwrap(np.arctan2(y, x)[moving]))
        heading = scipy.interpolate.PchipInterpolator(times, courses).c[::-1].T
        return PiecewisePolynomial(durations, terms, heading)

    def _course(self, stops: np.ndarray) -> Course:
        return super()._course(stops)._replace(quickest=_ACCELERATION / _JERK, firmness=_FIRMNESS)
