"""Straight legs between waypoints, flown as an autopilot flies a mission.

The route is a chain of changes of velocity. Each leg has four: the corner or the hold at its first
waypoint, speeding up, cruising and slowing down. In each, the acceleration keeps its direction,
and ramps up, stays and ramps down symmetrically. So a change from v0 to v1 that takes T covers
T (v0 + v1) / 2, and its speed never passes the greater of the two.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import origin
from udaan_jax._core.arrays import Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Position, Positive, Real
from udaan_jax.references.closed_form import (
    ClosedForm,
    Order,
    at_rest_outside,
    clamp,
    one_time,
    segment_at,
)
from udaan_jax.references.headings import warn_if_leaping
from udaan_jax.references.moves import bezier, smooth_step

_CORNER_SHARE = 0.4  # of a leg, the most that the corner at either end may take
_YAW_PEAK = 1.875  # the quintic's greatest rate over its mean
_BISECTIONS = 30


class Route(ClosedForm):
    """Straight legs through `waypoints`, from rest to rest, within limits.

    The route leaves its legs only within `acceptance_radius` of a waypoint, where it rounds the
    corner as fast as the limits allow. It stops at a waypoint whose radius is zero, or which has a
    hold. Gradients reach every number.

    Attributes:
        waypoints: Two or more points, one in each row.
        max_speed: One speed, or one for each leg.
        max_acceleration: The limit on the size of the acceleration.
        max_jerk: The limit on the size of the jerk.
        acceptance_radius: One radius, or one for each waypoint.
        holds: How long it waits: one time, or one for each waypoint.
        heading: One yaw, or one for each waypoint.
        max_yaw_rate: A leg is flown slowly enough to turn to the next heading within this.
        order: Derivatives below it are continuous. 3 is PX4's profile, whose jerk jumps; 4 suits a
            quadrotor, and 6 a load on a cable too.

    Examples:
        ```python
        corners = [[0, 0, 2], [10, 0, 2], [10, 10, 2]]
        uj.Route(corners, max_speed=3.0, acceptance_radius=1.0).arrival_times
        ```
    """

    waypoints: Float[Array, "waypoints 3"] = field(converter=Position((None, 3)))
    _: KW_ONLY
    max_speed: jax.Array = field(default=2.0, converter=Positive("m/s", None))
    max_acceleration: Scalar = field(default=2.0, converter=Positive("m/s^2"))
    max_jerk: Scalar = field(default=4.0, converter=Positive("m/s^3"))
    acceptance_radius: jax.Array = field(default=0.0, converter=NonNegative("m", None))
    holds: jax.Array = field(default=0.0, converter=NonNegative("s", None))
    heading: jax.Array = field(default=0.0, converter=Real("rad", None))
    max_yaw_rate: Scalar = field(default=1.0, converter=Positive("rad/s"))
    order: int = field(default=4, static=True, converter=Order(least=3))

    def __check_init__(self) -> None:
        count = len(self.waypoints)
        if count < 2:
            raise InputError(
                "must list at least two points. For one, use a Setpoint.", path="waypoints"
            )
        each = dict.fromkeys(("acceptance_radius", "holds", "heading"), (count, "waypoints"))
        for name, (size, things) in (each | {"max_speed": (count - 1, "legs")}).items():
            if (shape := getattr(self, name).shape) not in ((), (size,)):
                raise InputError(
                    f"must be one number, or one for each of the {size} {things}, "
                    f"got shape {shape}.",
                    path=name,
                )
        warn_if_leaping(self.heading, stacklevel=3)

    @property
    def arrival_times(self) -> Float[Array, " waypoints"]:
        """When each waypoint is reached, or passed most closely, in seconds."""
        return _schedule(origin.centred(self)).arrivals

    @property
    def duration(self) -> Scalar:
        """The time at which the route ends, after any last hold, in seconds."""
        return _schedule(origin.centred(self)).departures[-1]

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        schedule = _schedule(self)
        end, i = schedule.departures[-1], segment_at(schedule.starts, t)
        s, ramp, push = (
            clamp(t, 0.0, end) - schedule.starts[i],
            schedule.ramps[i],
            schedule.pushes[i],
        )
        gained = _ramp(self.order, s, ramp, order) - _ramp(self.order, s - push, ramp, order)
        coasting = jnp.stack([s, 1.0, *[0.0] * order][: order + 1])
        table = jnp.outer(gained / push, schedule.changes[i])
        table += jnp.outer(coasting, schedule.velocities[i])
        table = table.at[0].add(schedule.offsets[i]).at[0].add(self.waypoints[i // 4])
        return at_rest_outside(table, t, 0.0, end)

    def yaw(self, t: ArrayLike) -> Scalar:
        return _yaw(origin.centred(self), one_time(t)) if self.heading.ndim else self.heading


class _Schedule(NamedTuple):
    """The changes of velocity in the order flown, and the times at the waypoints."""

    starts: Float[Array, " changes"]
    offsets: Float[Array, "changes 3"]  # where each starts, from its leg's first waypoint
    velocities: Float[Array, "changes 3"]  # with which it starts
    changes: Float[Array, "changes 3"]
    ramps: Float[Array, " changes"]  # s, for the acceleration to rise, and later to fall
    pushes: Float[Array, " changes"]  # s, from the start until it begins to fall
    arrivals: Float[Array, " waypoints"]
    departures: Float[Array, " waypoints"]


class _Limits(NamedTuple):
    acceleration: Scalar
    jerk: Scalar  # the mean over a ramp

    def timing(self, change: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the ramp and the push of the quickest change of velocity of this size."""
        size = jnp.maximum(change, 1e-12)
        reaches = size * self.jerk > self.acceleration**2
        ramp = jnp.where(reaches, self.acceleration / self.jerk, jnp.sqrt(size / self.jerk))
        return ramp, jnp.where(reaches, size / self.acceleration, ramp)

    def time(self, change: jax.Array) -> jax.Array:
        return jnp.add(*self.timing(change))

    def distance(self, slow: jax.Array, fast: jax.Array) -> jax.Array:
        return self.time(fast - slow) * (slow + fast) / 2

    def change_within(self, time: jax.Array) -> jax.Array:
        ramp = self.acceleration / self.jerk
        return jnp.where(
            time > 2 * ramp, self.acceleration * (time - ramp), self.jerk * time**2 / 4
        )


@jax.jit
def _schedule(route: Route) -> _Schedule:
    flatness, count = route.order - 2, len(route.waypoints)
    steepest = flatness * math.comb(2 * flatness - 1, flatness) / 4 ** (flatness - 1)
    limits = _Limits(route.max_acceleration, route.max_jerk / steepest)
    legs = jnp.diff(route.waypoints, axis=0)
    lengths, holds = _length(legs), jnp.broadcast_to(route.holds, count)
    turns = jnp.abs(jnp.diff(jnp.broadcast_to(route.heading, count)))
    top = lengths / jnp.maximum(lengths / route.max_speed, _YAW_PEAK * turns / route.max_yaw_rate)
    directions = jnp.pad(legs / lengths[:, None], ((1, 1), (0, 0)))
    before, after = directions[:-1], directions[1:]
    bends = _length(after - before)

    # A corner at speed c begins c T / 2 before its waypoint, and ends as far after it.
    radii = jnp.minimum(route.acceptance_radius, _CORNER_SHARE * _lesser_beside(lengths))
    allowed = jnp.where((holds > 0) | (radii < 1e-5), 0.0, _lesser_beside(top))

    def cut(speed: jax.Array) -> jax.Array:
        return speed * limits.time(speed * bends) / 2

    allowed = _largest(lambda speed: cut(speed) - radii, jnp.zeros(count), allowed)
    corner = _reachable(allowed, lengths - cut(allowed)[:-1] - cut(allowed)[1:], limits)
    cuts, first, last = cut(corner), corner[:-1], corner[1:]
    straight = lengths - cuts[:-1] - cuts[1:]

    def overrun(speed: jax.Array) -> jax.Array:
        return limits.distance(first, speed) + limits.distance(last, speed) - straight

    cruise = _largest(overrun, jnp.maximum(first, last), top)
    cruising = jnp.maximum(-overrun(cruise), 0.0) / jnp.maximum(cruise, 1e-12)

    def chain(at_waypoints: jax.Array, *along_legs: jax.Array) -> jax.Array:
        rows = jnp.stack([at_waypoints[:-1], *along_legs], axis=1)
        return jnp.concatenate([rows.reshape(-1, *rows.shape[2:]), at_waypoints[-1:]])

    def along(*sizes: jax.Array) -> list[jax.Array]:
        return [size[:, None] * after[:-1] for size in sizes]

    none, turning = jnp.zeros(count - 1), limits.time(corner * bends)
    ramps, pushes = limits.timing(chain(corner * bends, cruise - first, none, cruise - last))
    ends = jnp.cumsum(ramps + pushes + chain(holds, none, cruising, none))
    cruise_from = cuts[:-1] + limits.distance(first, cruise)
    cruise_to = lengths - cuts[1:] - limits.distance(last, cruise)
    return _Schedule(
        starts=jnp.pad(ends[:-1], (1, 0)),
        offsets=chain(-cuts[:, None] * before, *along(cuts[:-1], cruise_from, cruise_to)),
        velocities=chain(corner[:, None] * before, *along(first, cruise, cruise)),
        changes=chain(
            corner[:, None] * (after - before), *along(cruise - first, none, last - cruise)
        ),
        ramps=ramps,
        pushes=pushes,
        arrivals=ends[::4] - holds - turning / 2,
        departures=(ends[::4] - turning / 2).at[-1].set(ends[-1]),
    )


def _length(rows: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.sum(rows**2, axis=1) + 1e-14)  # keeps the gradient finite at zero


def _lesser_beside(of_legs: jax.Array) -> jax.Array:
    """Return for each waypoint the lesser value of its two legs, and zero at the route's ends."""
    return jnp.pad(jnp.minimum(of_legs[:-1], of_legs[1:]), 1)


def _reachable(speeds: jax.Array, straights: jax.Array, limits: _Limits) -> jax.Array:
    """Lower the speeds at the corners until each straight leaves room to go from one to the next.

    No straight allows a greater change than it does from rest. That bounds the mean speed along
    it, and so gives a time within which the change is sure to fit.
    """

    def lower(last: Scalar, ahead: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        bound, room = ahead[0], 0.99 * ahead[1]
        most = jnp.minimum(
            jnp.sqrt(2 * limits.acceleration * room), (limits.jerk * room**2) ** (1 / 3)
        )
        reach = last + jnp.minimum(limits.change_within(room / (last + most / 2)), most)
        speed = jnp.where(bound <= reach, bound, reach)
        return speed, speed

    rest, rooms = jnp.zeros((), speeds.dtype), jnp.pad(straights, 1, constant_values=1.0)
    speeds = jax.lax.scan(lower, rest, (speeds, rooms[:-1]))[1]
    return jax.lax.scan(lower, rest, (speeds, rooms[1:]), reverse=True)[1]


def _largest(
    excess: Callable[[jax.Array], jax.Array], low: jax.Array, high: jax.Array
) -> jax.Array:
    """Return the largest x up to `high` at which a rising `excess` is not above zero."""

    def halve(_: int, span: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        middle = (span[0] + span[1]) / 2
        over = excess(middle) > 0
        return jnp.where(over, span[0], middle), jnp.where(over, middle, span[1])

    fixed = jax.lax.stop_gradient
    steps = _BISECTIONS * low.dtype.itemsize // 4
    root = fixed(jax.lax.fori_loop(0, steps, halve, fixed((low, high)))[0])
    value, slope = jax.jvp(excess, (root,), (jnp.ones_like(root),))
    root -= (value - fixed(value)) / fixed(jnp.maximum(slope, 1e-12))  # the implicit derivative
    return jnp.where(excess(high) > 0, root, high)


def _ramp(smoothness: int, s: Scalar, duration: Scalar, order: int) -> jax.Array:
    """Return the derivatives of a motion from rest whose acceleration rises from 0 to 1."""
    controls = np.repeat([0.0, 1.0], smoothness - 2)
    for _ in range(2):  # integrating a Bézier curve sums its control points
        controls = np.cumsum([0.0, *controls]) / len(controls)
    rising = bezier(controls.tolist(), s / duration, jnp.ones(()), order)
    # A ramp that is too short to matter must not overflow.
    rising *= jnp.stack(
        [jnp.maximum(duration, 1e-3 * (k > 2)) ** (2 - k) for k in range(order + 1)]
    )
    late = s - duration
    risen = jnp.stack([late * s / 2, s - duration / 2, 1.0, *[0.0] * order][: order + 1])
    return rising + jnp.where(late >= 0, risen, 0.0)


@jax.jit
def _yaw(route: Route, t: Scalar) -> Scalar:
    schedule = _schedule(route)
    i = segment_at(schedule.departures[:-1], t)
    span = jnp.maximum(schedule.arrivals[i + 1] - schedule.departures[i], 1e-3)
    progress = smooth_step(3, t - schedule.departures[i], span, 0)[0]
    return route.heading[i] + (route.heading[i + 1] - route.heading[i]) * progress
