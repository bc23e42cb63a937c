"""The operating points at which a scenario's margins must hold."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from udaan_jax._core.display import numbers
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.analysis.nominal_point import nominal_point, rows_of
from udaan_jax.analysis.operating_point import OperatingPoint, SteadyFlight
from udaan_jax.analysis.poses import sampled
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario

Rows = dict[str, np.ndarray]

_SAMPLES = 256  # of the trajectory, in the search for its fastest point
_SLOW = 0.05  # m/s, which is as good as a hover
_SHARES = (1.0, 0.75, 0.5, 0.25)  # of the top speed, until one can be held


def operating_points(scenario: Scenario) -> list[OperatingPoint]:
    """Return the points at which `tune` holds the margins, the nominal one first.

    For a law with `airspeeds` they are level flight at each. For any other vehicle that flies
    freely they are hover, and steady flight at the velocity of the trajectory's fastest point.

    Examples:
        ```python
        for point in uj.analysis.operating_points(uj.load("quadrotor")):
            print(point.description)
        ```
    """
    return _points(scenario)[0]


class Envelope(NamedTuple):
    """Operating points, the nominal one first, with any cautions on those that were left out."""

    points: Rows  # as in "at.airspeed"; none if there is only the nominal one
    size: int
    has_corners: bool  # whether the corners are checked at every point, or only at the first
    cautions: list[str]

    @staticmethod
    def of(scenario: Scenario, others: Sequence[Reference] = ()) -> "Envelope":
        """Return the points of the scenario's own trajectory, and of any others."""
        points, cautions = _points(scenario, others)
        rows = rows_of(points) if len(points) > 1 else {}
        return Envelope(rows, len(points), hasattr(scenario.controller, "airspeeds"), cautions)

    def pairs(self, vehicles: int, *, nominal: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the vehicle and the point of each loop. The first `nominal` go to every point."""
        each, others = vehicles if self.has_corners else nominal, np.arange(1, self.size)
        vehicle = np.r_[np.arange(vehicles), np.tile(np.arange(each), len(others))]
        return vehicle, np.r_[np.zeros(vehicles, int), np.repeat(others, each)]

    def rows(self, values: Rows, vehicle: np.ndarray, point: np.ndarray) -> Rows:
        """Return the values and the operating point of each of those loops."""
        own = {path: x[vehicle] for path, x in values.items()}
        return own | {path: x[point] for path, x in self.points.items()}


def of_vehicle(rows: Mapping[str, np.ndarray]) -> Rows:
    """Return rows without their operating points."""
    return {path: x for path, x in rows.items() if not path.startswith("at.")}


def describe(rows: Mapping[str, np.ndarray], row: int) -> str:
    """Say at which operating point a row is, unless it is the nominal one."""
    values = {path[3:]: x for path, x in rows.items() if path.startswith("at.")}
    if all(x[row] == x[0] for x in values.values()):
        return ""
    point = SteadyFlight(**{name: x[row] for name, x in values.items()})
    if point.airspeed and "course" in values and values["course"][row] != values["course"][0]:
        return f"{point.description}, on a course of {math.degrees(values['course'][row]):.0f} deg"
    return point.description


def _points(
    scenario: Scenario, others: Sequence[Reference] = ()
) -> tuple[list[OperatingPoint], list[str]]:
    nominal = nominal_point(scenario)
    if not isinstance(nominal, SteadyFlight):
        return [nominal], []
    if nominal.airspeed is not None:
        asked = getattr(scenario.controller, "airspeeds", None)
        speeds = dict.fromkeys(map(float, asked() if asked else [nominal.airspeed]))
        points = [dataclasses.replace(nominal, airspeed=x) for x in speeds]
        # Guidance works on the ground speed, which is at its extremes with and against the wind.
        x, y, _ = np.asarray(scenario.environment.wind)
        courses = [math.atan2(y, x), math.atan2(-y, -x)] if (x or y) and nominal.airspeed else []
        return [*points, *(dataclasses.replace(nominal, course=x) for x in courses)], []

    found = [_fastest(scenario, nominal, x) for x in (scenario.reference, *others)]
    return [nominal, *(x for points, _ in found for x in points)], [x for _, y in found for x in y]


def _fastest(
    scenario: Scenario, nominal: SteadyFlight, reference: Reference
) -> tuple[list[SteadyFlight], list[str]]:
    """Return steady flight at a trajectory's top speed, if it moves, with any caution."""
    times = np.linspace(0, scenario.duration, _SAMPLES)
    places = sampled(reference, times)[0]
    velocities = np.nan_to_num(np.diff(places, axis=0) / times[1])
    speeds = np.linalg.norm(velocities, axis=1)
    # A step of the setpoint is no speed, so a speed counts only if it lasts for two samples.
    lasting = np.minimum(speeds[1:], speeds[:-1])
    k = int(np.argmax(lasting))
    k += int(speeds[k + 1] < speeds[k])
    if (top := lasting.max()) < _SLOW:
        return [], []
    (x, y, z), time = velocities[k], (times[k] + times[k + 1]) / 2
    track = {"course": math.atan2(y, x), "climb_angle": math.atan2(z, math.hypot(x, y))}
    points = [nominal, *(SteadyFlight(ground_speed=s * top, time=time, **track) for s in _SHARES)]
    held = LoopFamily(scenario, rows_of(points), len(points), at=nominal).hovers
    if held[1] or not held[0]:
        return points[1:2], []
    slower = [point for point, holds in zip(points[1:], held[1:], strict=True) if holds][:1]
    checked = (slower or points)[0].description
    note = (
        f"The trajectory's top speed of {numbers(top, 'm/s')} cannot be held steadily within the "
        f"limits of the vehicle and its law, so the margins were checked {checked}."
    )
    return slower, [note]
