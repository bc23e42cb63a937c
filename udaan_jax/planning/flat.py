"""A vehicle's flat output: the few numbers from whose derivatives its whole motion follows.

The planner shapes a spline in them, and knows no more of a vehicle than `Flat` tells it. This one
is the steered point of a vehicle that can rest. Its subclasses are the others.
"""

import functools
from collections.abc import Callable, Iterator
from typing import ClassVar, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Vec3
from udaan_jax._core.calculus import taylor
from udaan_jax._core.errors import InputError
from udaan_jax.control.controller import has
from udaan_jax.planning.spline import Spline
from udaan_jax.references import LeastYaw, PiecewisePolynomial, Reference
from udaan_jax.simulation import Planning
from udaan_jax.vehicles import AerialManipulator, Capability, FixedWing, Trim, Vehicle
from udaan_jax.vehicles.inversion import ahead_of_lag, unlimited

PLACE_LIMITS = {"clearance", "height", "joint's range"}  # no slower flight would mend them
LEAST_RADIUS = 1e-3  # of a course's `length`


class Limit(NamedTuple):
    """One bound on a demand."""

    name: str
    unit: str
    at_most: bool
    value: float
    scale: float  # of a miss that matters
    where: str = ""


class Sketch(NamedTuple):
    """A curve for the first guess to copy."""

    places: np.ndarray  # evenly spaced along it
    passing: np.ndarray  # the share of its length at each point passed


class Course(NamedTuple):
    """Where to fly, in float64."""

    stops: np.ndarray  # the flat output at the start, near each point, and at the goal
    through: np.ndarray  # m
    radii: np.ndarray  # m
    duration: float | None
    length: float = 1.0  # a change of the flat output that matters
    quickest: float = 0.1  # s: a change of its k-th derivative counts times this to the k
    rates: np.ndarray | None = None  # at the start and the goal. They need a `duration`
    sketch: Sketch | None = None
    firmness: float = 1.0  # multiplies the first price of breaking a limit

    def end_points(self, spline: Spline) -> np.ndarray:
        """Return the control points that hold the start, and those that hold the goal."""
        ends = self.stops[[0, -1], None].repeat(spline.degree, axis=1)
        if self.rates is None or self.duration is None:
            return ends
        clock = np.arange(spline.degree) - (spline.degree - 1) / 2
        return ends + self.rates[:, None] * clock[:, None] * self.duration / spline.spans

    def narrowed(self, inset: float) -> "Course":
        """Return it with each point to be passed this much nearer."""
        return self._replace(radii=np.maximum(self.radii - inset, LEAST_RADIUS * self.length))


class Instant(NamedTuple):
    """All that follows from one jet: the flat output and its derivatives at one time."""

    trim: Trim  # with what the actuators deliver
    demand: PyTree  # what they must be asked for
    motion: jax.Array  # rows of the steered point's position, velocity and acceleration
    own: dict[
        str, jax.Array
    ]  # further quantities, which `bounds` limits. "cost" is the cost's rate


# From jets, and whether to heed the limits of place or the others, to the worst excess of each.
Probe = Callable[[np.ndarray, bool], np.ndarray]


V = TypeVar("V", bound=Vehicle)


class Flat(eqx.Module, Generic[V]):
    """The position of the steered point, from rest to rest. Only `instant` is traced."""

    vehicle: V
    task: Planning
    lags: bool = eqx.field(static=True)

    takes: ClassVar[tuple[str, ...]] = ()  # which of the task's speed and headings

    def check_task(self) -> None:
        """Refuse what this vehicle cannot be asked."""
        for name in ("speed", "start_heading", "goal_heading"):
            if getattr(self.task, name) is not None and name not in self.takes:
                raise InputError(
                    f"is not for this {type(self.vehicle).__name__}, which is planned from rest to "
                    f"rest. Leave it out{', or give max_speed' * (name == 'speed')}.",
                    path=f"plan.{name}",
                )

    @property
    def axes(self) -> int:
        return 3

    @property
    def length(self) -> float:
        """A distance that matters to this vehicle, in metres."""
        return 1.0

    @property
    def radii(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.task.radius, float), len(points_of(self.task)) - 2)

    @property
    def steepest(self) -> float | None:
        """The greatest tilt, unless the task gives one."""
        return np.radians(70) if has(self.vehicle, Capability.LOAD) else None

    def order(self) -> int:
        """Return the highest derivative that `instant` needs."""
        asked = [2]

        class Listener(Jet):
            def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
                asked.append(order)
                return jnp.zeros((order + 1, 3))

        jax.eval_shape(lambda: self.vehicle.trim(Listener(jnp.zeros((1, 3))), 0.0))
        return max(asked) + self.lags

    def instant(self, jet: jax.Array) -> Instant:
        path = _as_flown(self.vehicle, Jet(jet))
        return Instant(*trim_and_demand(self.vehicle, path, 0.0, self.lags), jet[:3], {})

    def bounds(self, name: str, at: tuple[int, ...], reserve: float) -> list[Limit]:
        """Return the limits on the entry `at` of one of its own quantities."""
        return []

    def courses(self, probe: Probe, order: int) -> Iterator[Course]:
        """Yield the task in the flat output, and then again with any other first guess.

        It yields nothing if even its `resting` motion is known to break a limit.
        """
        yield self._course(points_of(self.task))

    def resting(self, place: np.ndarray, order: int) -> np.ndarray:
        """Return the jet of the easiest motion there."""
        return np.pad(place[None], ((0, order), (0, 0)))

    def detours(self, leg: np.ndarray) -> np.ndarray:
        """Return the ways to bend a leg, as rows."""
        return np.linalg.norm(leg) * np.linalg.svd(leg[None])[2][1:]

    def located(self, outputs: np.ndarray) -> np.ndarray:
        """Return the steered point for each row."""
        return outputs

    def miss_derivatives(
        self, outputs: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian of half the squared distance from each point."""
        return outputs - points, np.eye(3)

    def times(
        self,
        spline: Spline,
        points: np.ndarray,
        duration: float,
        clock: np.ndarray,
        in_wind: bool = False,
    ) -> np.ndarray:
        """Return when the flight reaches these readings of the spline's clock."""
        return clock * duration / spline.spans

    def path(
        self, vehicle: Vehicle, spline: Spline, points: np.ndarray, duration: float, wait: float
    ) -> Reference:
        """Return the spline as a reference for the user's own `vehicle`, after a `wait`."""
        return _as_flown(vehicle, PiecewisePolynomial(*spline.pieces(points, duration, wait)))

    def _course(self, stops: np.ndarray) -> Course:
        through = points_of(self.task)[1:-1]
        return Course(stops, through, self.radii, self.task.duration, self.length).narrowed(0.0)


def _as_flown(vehicle: Vehicle, path: Reference) -> Reference:
    """Return a trajectory with the attitude that the plan assumes."""
    lone = has(vehicle, Capability.THRUST_AND_MOMENTS, without=Capability.LOAD)
    return LeastYaw(path, dotted.get(vehicle, "gravity")) if lone else path


class Jet(Reference):
    """The polynomial that has these derivatives at t = 0."""

    rows: jax.Array

    def position(self, t: ArrayLike) -> Vec3:
        return self.derivatives(t, 0)[0]

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        rows = jnp.pad(self.rows, ((0, order), (0, 0)))
        shifted = [rows[k : k + order + 1] for k in range(len(self.rows))]
        return taylor(shifted, jnp.asarray(t, dtype=float))


def is_under_way(vehicle: Vehicle) -> bool:
    """Tell whether a vehicle must keep moving."""
    moves = has(vehicle, Capability.WING) or has(vehicle, Capability.FINS)
    return moves and getattr(vehicle, "rotors", None) is None


def trim_and_demand(
    vehicle: Vehicle, path: Reference, t: ArrayLike, lags: bool
) -> tuple[Trim, PyTree]:
    """Return the trim with what the actuators deliver, and what they must be asked for."""
    is_wing = isinstance(vehicle, FixedWing)
    manoeuvres = (is_wing and is_under_way(vehicle)) or isinstance(vehicle, AerialManipulator)
    trim = functools.partial(getattr(vehicle, "manoeuvre" if manoeuvres else "trim"), path)
    if lags and not is_wing:  # whose motion is far slower than its servos
        return ahead_of_lag(vehicle, trim, t)
    state, command = trim(t)
    delivered = unlimited(vehicle, command)
    return Trim(state, delivered), delivered


def points_of(task: Planning) -> np.ndarray:
    """Return the start, each point to be passed, and the goal."""
    through = np.zeros((0, 3)) if task.through is None else task.through
    return np.vstack([np.asarray(x, float) for x in (task.start, through, task.goal)])


def extent_of(task: Planning) -> float:
    """Return the longest side of the box that holds those."""
    return float(np.ptp(points_of(task), axis=0).max())


def both_ways(name: str, unit: str, most: float, where: str = "") -> list[Limit]:
    """Return the two limits on a size."""
    return [Limit(name, unit, up, most if up else -most, most, where) for up in (True, False)]
