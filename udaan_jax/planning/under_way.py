"""The flat output of a vehicle that must keep moving: a curve, which is flown at one speed.

Its autopilot follows a curve and keeps to no clock, so the quickest flight is the shortest. The
spline's own pace means nothing: each jet is retimed to the speed before anything is asked of it.
"""

import math
from collections.abc import Iterator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E3, PyTree
from udaan_jax._core.errors import InputError
from udaan_jax.planning import dubins
from udaan_jax.planning.flat import (
    Course,
    Flat,
    Instant,
    Jet,
    Limit,
    Probe,
    both_ways,
    points_of,
    trim_and_demand,
)
from udaan_jax.planning.spline import Spline
from udaan_jax.references import PiecewisePolynomial, Reference
from udaan_jax.simulation import Planning, Scenario
from udaan_jax.vehicles import FixedWing, Vehicle
from udaan_jax.vehicles.wings.fixed_wing import turn_rate

_ORDER = 3  # the jerk gives a wing's rate of roll, and the rate of a torpedo's fins
_USABLE_LIFT = 0.9  # of that at the stall
_PULL = 0.3  # the rate of pitch over that of turn, since no autopilot here anticipates it
_SLOWEST_PACE = 0.3  # of the speed. At zero the spline could turn back in a cusp
_ROOM = 1.15, 2.0  # the radius of the turns in each first guess, over the least
_FIRMNESS = 10.0  # or a loop would be pulled tight through its limits, and not open again
_FINE = 32  # steps in each span, for its length


class UnderWay(Flat[Vehicle]):
    """The position of a wing or a torpedo, straight and level at the start and the goal."""

    speed: float  # m/s, through the air or the water
    wind: np.ndarray
    radius: float  # m, of the tightest turn that the autopilot can follow in that wind
    max_bank: float
    max_climb: float
    stall_speed: float

    takes: ClassVar[tuple[str, ...]] = "speed", "start_heading", "goal_heading"

    @classmethod
    def of(cls, vehicle: Vehicle, task: Planning, lags: bool, scenario: Scenario) -> Self:
        """Return it with the limits of the scenario's autopilot."""
        law, V = _autopilot(scenario), _speed(scenario, task)
        wind = np.asarray(scenario.environment.steady().wind, float)
        if (drift := float(np.linalg.norm(wind))) >= V:
            raise InputError(
                f"is {drift:.3g} m/s, and at {V:.3g} m/s no course can be held in it. Go faster.",
                path="environment.wind",
            )
        bank, climb = (float(getattr(law, f"max_{x}", 0.7)) for x in ("bank", "climb"))
        radius, stall_speed, downwind = V, 0.0, V + drift
        if (guidance := getattr(law, "guidance", None)) is not None:  # it cuts any tighter turn
            radius = float(guidance.damping * guidance.period) * downwind / np.pi
        if isinstance(vehicle, FixedWing):
            radius = max(radius, downwind**2 / (float(vehicle.gravity) * np.tan(bank)))
            stall_speed = float(vehicle.stall_speed)
            lags = False  # see `trim_and_demand`
        return cls(vehicle, task, lags, V, wind, radius, bank, climb, stall_speed)

    def check_task(self) -> None:
        name = type(self.vehicle).__name__
        if self.task.cost != "time":
            raise InputError(
                f'must be "time" for a {name}, which keeps one speed and so takes the shortest '
                "way. To save energy, lower plan.speed.",
                path="plan.cost",
            )
        if self.task.max_speed is not None:
            raise InputError(f"is not for a {name}, which keeps one plan.speed.", "plan.max_speed")

    @property
    def length(self) -> float:
        return self.radius / 4

    def order(self) -> int:
        return _ORDER

    def instant(self, jet: jax.Array) -> Instant:
        motion = jnp.stack(_retimed(jet, self.speed))
        trim, demand = trim_and_demand(self.vehicle, Jet(motion), 0.0, self.lags)
        _, v, a, _ = motion
        level, pace = jnp.sqrt(v[:2] @ v[:2] + 1e-12), jet[1] @ jet[1] / self.speed**2
        own = {
            "cost": pace,  # which is least for the shortest curve, at an even pace
            "pace": pace,
            "rate of turn": turn_rate(v, a),
            "rate of pitch": a[2] / level,
            "angle of climb": jnp.arctan2(v[2], level),
        }
        if isinstance(self.vehicle, FixedWing):
            R, lift = trim.state.orientation.matrix, jnp.cross(v, a / self.vehicle.gravity + E3)
            own["bank"] = jnp.arctan2(R[2, 1], R[2, 2])
            own["lift"] = jnp.sqrt(lift @ lift + 1e-6) * self.stall_speed**2 / self.speed**3
        return Instant(trim, demand, motion[:3], own)

    def bounds(self, name: str, at: tuple[int, ...], reserve: float) -> list[Limit]:
        share, turning = 1 - reserve, self.speed / self.radius
        if name == "pace":
            return [Limit("pace of the spline", "share", False, _SLOWEST_PACE**2, 1.0)]
        if name == "lift":
            return [Limit("lift, of that at the stall", "share", True, _USABLE_LIFT * share, 1.0)]
        sizes = {
            "rate of turn": ("rad/s", turning),
            "rate of pitch": ("rad/s", _PULL * turning),
            "angle of climb": ("rad", self.max_climb),
            "bank": ("rad", self.max_bank),
        }
        return both_ways(name, sizes[name][0], share * sizes[name][1]) if name in sizes else []

    def courses(self, probe: Probe, order: int) -> Iterator[Course]:
        points, task = points_of(self.task), self.task
        ends = zip(
            (task.start_heading, task.goal_heading), dubins.courses_of(points)[[0, -1]], strict=True
        )
        headings = np.array([leg if given is None else float(given) for given, leg in ends])
        rates = self.speed * np.column_stack([np.cos(headings), np.sin(headings), np.zeros(2)])

        def most(jets: np.ndarray, sizes: np.ndarray) -> float:
            """Return the last of these sizes before the first that breaks a limit."""
            return sizes[max(int(np.argmax(np.append(probe(jets, False), 1.0) > 0)) - 1, 0)]

        shares, V = np.geomspace(0.02, 1, 64), self.speed
        jets = np.tile(self.resting(points[0], order), (len(shares), 1, 1))
        if probe(jets[:1], False)[0] > 0:  # it cannot even cruise
            return
        turns, climbs, descents = jets.copy(), jets.copy(), jets.copy()
        turns[:, 2, 1] = shares * V**2 / self.radius
        climbs[:, 1, 2], descents[:, 1, 2] = shares * V, -shares * V
        radius = self.radius / most(turns, shares)
        slopes = most(descents, shares), most(climbs, shares)
        for room in _ROOM:
            gentle = slopes[0] / room, slopes[1] / room
            sketch, length = dubins.sketch(points, headings, room * radius, gentle)
            timing = {"duration": length / V, "quickest": self.length / V, "firmness": _FIRMNESS}
            yield self._course(points)._replace(rates=rates, sketch=sketch, **timing)

    def resting(self, place: np.ndarray, order: int) -> np.ndarray:
        return np.pad([place, [self.speed, 0, 0]], ((0, order - 1), (0, 0)))

    def detours(self, leg: np.ndarray) -> np.ndarray:
        """It turns more readily than it climbs, and it goes under nothing unasked."""
        return np.cross(E3, leg)[None]

    def times(
        self,
        spline: Spline,
        points: np.ndarray,
        duration: float,
        clock: np.ndarray,
        in_wind: bool = False,
    ) -> np.ndarray:
        fine = np.linspace(0, spline.spans, _FINE * spline.spans + 1)
        tangents = spline.at(points, fine, 2)[:, 1]
        pace, wind = np.linalg.norm(tangents, axis=1), in_wind * self.wind
        behind = tangents @ wind / pace
        over_ground = behind + np.sqrt(self.speed**2 - wind @ wind + behind**2)
        times = scipy.integrate.cumulative_simpson(pace / over_ground, x=fine, initial=0)
        return np.interp(clock, fine, times)

    def path(
        self, vehicle: Vehicle, spline: Spline, points: np.ndarray, duration: float, wait: float
    ) -> Reference:
        """Join the retimed jets at every half span by Hermite's polynomials."""
        clock, n = np.arange(2 * spline.spans + 1) / 2, _ORDER + 1
        durations = np.diff(self.times(spline, points, duration, clock))
        jets = np.array([_retimed(jet, self.speed) for jet in spline.at(points, clock, n)])
        powers = durations[:, None, None] ** np.arange(2 * n)[:, None]
        origins = jets[:-1] * (np.arange(n) == 0)[:, None]
        ends = np.hstack([(x - origins) * powers[:, :n] for x in (jets[:-1], jets[1:])])
        at_end = np.array([[math.perm(k, d) for k in range(2 * n)] for d in range(n)], float)
        terms = np.linalg.solve(np.vstack([at_end * np.eye(n, 2 * n), at_end]), ends) / powers
        terms[:, 0] = jets[:-1, 0]
        return PiecewisePolynomial(durations, terms.mT)


def at_speed(scenario: Scenario, task: Planning) -> Scenario:
    """Return the scenario with its autopilot set to the task's speed, if that is given."""
    law = _autopilot(scenario)
    if task.speed is None or not hasattr(law, "at_airspeed"):
        return scenario
    speed, ends = float(task.speed), law.airspeeds()[1:]
    if ends and not min(ends) <= speed <= max(ends):
        raise InputError(
            f"is {speed:g} m/s, outside the controller's range of {min(ends):g} to {max(ends):g} "
            "m/s. Change the one or the other.",
            path="plan.speed",
        )
    path = next(path for path, x in dotted.walk(scenario) if x is law)
    return dotted.put(scenario, path, law.at_airspeed(speed))


def _autopilot(scenario: Scenario) -> PyTree:
    """Return the law that sets the speed, which another may wrap."""
    parts = [scenario.controller, *(x for _, x in dotted.walk(scenario.controller))]
    return next((x for x in parts if hasattr(x, "airspeeds")), scenario.controller)


def _speed(scenario: Scenario, task: Planning) -> float:
    if task.speed is not None:
        return float(task.speed)
    if not hasattr(law := _autopilot(scenario), "airspeeds"):
        raise InputError(f"must be given, since a {type(law).__name__} sets none.", "plan.speed")
    return law.airspeeds()[0]


def _retimed(jet: PyTree, V: float) -> list[PyTree]:
    """Return the jet of the same curve at the speed V, by its tangent T and its curvature K."""
    p, v, a, j = jet
    pace = (v @ v) ** 0.5
    T = v / pace
    K = (a - (a @ T) * T) / pace**2
    K_s = (j - (j @ T) * T) / pace**3 - 3 * (a @ T) * K / pace**2 - (K @ K) * T
    return [p, V * T, V**2 * K, V**3 * K_s]
