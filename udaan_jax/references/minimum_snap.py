"""The smoothest trajectory through waypoints."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import origin
from udaan_jax._core.arrays import Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Optional, Position, Positive, Real
from udaan_jax.references import bspline
from udaan_jax.references.closed_form import ClosedForm, Order, one_time
from udaan_jax.references.headings import warn_if_leaping
from udaan_jax.references.polynomial import PiecewisePolynomial

_PROBES = 16  # points a segment at which the peaks are sought


class MinimumSnap(ClosedForm):
    """The trajectory through `waypoints`, from rest to rest, with the least squared snap.

    Gradients reach every number, and the cost is linear in the number of waypoints.

    Attributes:
        waypoints: Two or more points, one in each row.
        times: When each waypoint is reached. Without them it starts at 0, and goes as fast as the
            two limits let its shape be flown.
        order: The derivative that is minimised: 3 for jerk, 4 for snap, 6 for a load on a cable.
        heading: One yaw, or one for each waypoint.
        max_speed: The limit on speed, which applies only without `times`.
        max_acceleration: Likewise, the limit on acceleration.

    Examples:
        ```python
        trajectory = uj.MinimumSnap([[0, 0, 1], [2, 0, 1], [2, 2, 2]], max_speed=1.5)
        trajectory.arrival_times
        ```
    """

    waypoints: jax.Array = field(converter=Position((None, 3)))
    times: jax.Array | None = field(default=None, converter=Optional(NonNegative("s", (None,))))
    order: int = field(default=4, static=True, converter=Order(least=2))
    heading: jax.Array = field(default=0.0, converter=Real("rad", None))
    max_speed: Scalar = field(default=2.0, converter=Positive("m/s"))
    max_acceleration: Scalar = field(default=2.0, converter=Positive("m/s^2"))

    def __check_init__(self) -> None:
        count = len(self.waypoints)
        if count < 2:
            raise InputError(
                "must list at least two points. For one, use a Setpoint.", path="waypoints"
            )
        if self.heading.shape not in ((), (count,)):
            raise InputError(
                f"must be one angle, or one for each of the {count} waypoints, "
                f"got shape {self.heading.shape}.",
                path="heading",
            )
        warn_if_leaping(self.heading, stacklevel=3)
        if self.times is None:
            return
        if len(self.times) != count:
            raise InputError(
                f"must list {count}, one a waypoint, got {len(self.times)}.", path="times"
            )
        if is_concrete(self.times):
            times = np.asarray(self.times)
            if (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
                k = stalls[0]
                raise InputError(
                    f"must increase, but times[{k + 1}] = {times[k + 1]:g} s follows "
                    f"{times[k]:g} s.",
                    path="times",
                )

    @property
    def arrival_times(self) -> jax.Array:
        """When each waypoint is reached, in seconds: `times`, or those chosen in its absence."""
        return _solve(origin.centred(self))[0] if self.times is None else self.times

    @property
    def duration(self) -> Scalar:
        """The time at which the trajectory ends, in seconds."""
        return self.arrival_times[-1]

    def as_polynomial(self) -> PiecewisePolynomial:
        """Return the same trajectory as coefficients, which spares each later call the solve.

        Examples:
            ```python
            uj.MinimumSnap([[0, 0, 1], [1, 1, 2], [2, 0, 1]]).as_polynomial()
            ```
        """
        waits, point = self.times is not None and _waits(self.times), origin.origin_of(self)
        pieces = PiecewisePolynomial(*_pieces(origin.centred(self), waits))
        return pieces if point is None else origin.translated(pieces, point)

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        times, velocity = _solve(self)
        return bspline.evaluate(times, self.waypoints, velocity[:, :3], t, order)

    def yaw(self, t: ArrayLike) -> Scalar:
        return _yaw(origin.centred(self), one_time(t)) if self.heading.ndim else self.heading


def _points(path: MinimumSnap) -> jax.Array:
    """Return the waypoints with the heading as a fourth axis."""
    return jnp.column_stack([path.waypoints, jnp.broadcast_to(path.heading, len(path.waypoints))])


@jax.jit
def _solve(path: MinimumSnap) -> tuple[jax.Array, jax.Array]:
    """Return the arrival times and the B-spline coefficients of the velocity and yaw rate."""
    times = _proportions(path) if path.times is None else path.times
    velocity = bspline.solve(times, _points(path), path.order)
    if path.times is not None:
        return times, velocity

    # Stretching time leaves the shape alone, so the limits are met without a second solve.
    def rates(t: Scalar) -> jax.Array:
        return bspline.rates(times, velocity[:, :3], t, 2)

    probes = times[:-1, None] + jnp.outer(jnp.diff(times), jnp.arange(_PROBES) / _PROBES)
    # A loop over the segments, since all the probes of a long spline at once would fill the memory.
    squares = jax.lax.map(lambda t: jnp.sum(jax.vmap(rates)(t) ** 2, axis=-1).max(axis=0), probes)
    speed, acceleration = jnp.sqrt(jnp.max(squares, axis=0) + 1e-6)
    stretch = jnp.maximum(speed / path.max_speed, jnp.sqrt(acceleration / path.max_acceleration))
    return times * stretch, velocity / stretch


def _proportions(path: MinimumSnap) -> jax.Array:
    """Return arrival times that are right but for a common factor."""
    # A radian of turn counts as half a metre, and a repeated waypoint as a short hop.
    moves = jnp.diff(_points(path), axis=0) * np.array([[1, 1, 1, 0.5]])
    squares = jnp.sum(moves**2, axis=1)
    distance = jnp.sqrt(squares + 1e-2 * jnp.mean(squares) + 1e-6)
    steps = distance / path.max_speed + 2 * jnp.sqrt(distance / path.max_acceleration)
    # Leaving rest takes longer the more derivatives start at zero; hurried, it overshoots.
    rests = np.bincount([0, len(steps) - 1])  # how many each segment leaves or comes to
    return jnp.concatenate([jnp.zeros(1), jnp.cumsum(steps * (0.5 + 0.3 * path.order) ** rests)])


@jax.jit
def _yaw(path: MinimumSnap, t: Scalar) -> Scalar:
    times, velocity = _solve(path)
    return bspline.evaluate(times, path.heading[:, None], velocity[:, 3:], t, 0)[0, 0]


def _waits(times: jax.Array) -> bool:
    return not is_concrete(times) or bool(np.asarray(times)[0] > 0)


@functools.partial(jax.jit, static_argnums=1)
def _pieces(path: MinimumSnap, waits: bool) -> tuple[jax.Array, jax.Array, jax.Array]:
    times, velocity = _solve(path)
    degree = 2 * path.order - 1
    edges = jnp.concatenate([jnp.zeros(1), times]) if waits else times
    tables = jax.vmap(lambda t: bspline.evaluate(times, _points(path), velocity, t, degree))
    factorials = np.array([[[math.factorial(k) for k in range(degree + 1)]]], float)
    coefficients = tables(edges[:-1]).mT / factorials
    return jnp.diff(edges), coefficients[:, :3], coefficients[:, 3]
