"""Straight moves between two points."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.quantities import Position, Positive, Real
from udaan_jax.references.closed_form import ClosedForm, Order, at_rest_outside, clamp, one_time


def bezier(controls: Sequence[float], t: Scalar, duration: Scalar, order: int) -> jax.Array:
    """Return the derivatives up to `order` of a Bézier curve in time, at rest outside it.

    Powers of time would cancel to a few digits at these degrees; Bernstein's basis does not.
    """
    degree = len(controls) - 1
    weights, differences = np.zeros((order + 1, degree + 1)), np.array(controls, float)
    for k in range(min(order, degree) + 1):
        scaled = differences * [math.comb(degree - k, j) for j in range(degree - k + 1)]
        # Multiplying by (u + (1 - u))^k = 1 brings every derivative back to one basis.
        weights[k] = np.convolve(scaled, [math.comb(k, j) for j in range(k + 1)])
        differences = (degree - k) * np.diff(differences)
    s = clamp(t, 0.0, duration)
    u, rest = s / duration, (duration - s) / duration
    basis = jnp.stack([u**j * rest ** (degree - j) for j in range(degree + 1)])
    per_second = jnp.stack([duration**-k for k in range(order + 1)])
    return at_rest_outside(per_second * jnp.sum(weights * basis[None], axis=1), t, 0.0, duration)


def smooth_step(flatness: int, t: Scalar, duration: Scalar, order: int) -> jax.Array:
    """Return the derivatives of a rise from 0 to 1, those below `flatness` zero at its ends."""
    return bezier([0] * flatness + [1] * flatness, t, duration, order)


class PointToPoint(ClosedForm):
    """A smooth straight move from rest at `start` to rest at `end`.

    Attributes:
        start: Where it is until t = 0.
        end: Where it is from `duration` on.
        duration: How long the move takes.
        order: The derivative that is minimised. Those below it are zero at both ends: 3 gives the
            quintic, 4 suits a quadrotor, and 6 a load on a cable too.
        heading: The yaw at the start.
        turn: How much the yaw grows on the way.

    Examples:
        ```python
        move = uj.PointToPoint([0, 0, 1], [2, 0, 1], duration=3.0, turn=np.pi / 2)
        move.position(1.5)  # half way
        ```
    """

    start: Vec3 = field(converter=Position())
    end: Vec3 = field(converter=Position())
    duration: Scalar = field(converter=Positive("s"))
    _: KW_ONLY
    order: int = field(default=6, static=True, converter=Order(least=1))
    heading: Scalar = field(default=0.0, converter=Real("rad"))
    turn: Scalar = field(default=0.0, converter=Real("rad"))

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return _along(self.start, self.end, smooth_step(self.order, t, self.duration, order))

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading + self.turn * smooth_step(self.order, one_time(t), self.duration, 0)[0]


class Line(ClosedForm):
    """A straight move at constant speed. It is under way at t = 0 and stops dead at `end`.

    Examples:
        ```python
        uj.Line([0, 0, 1], [4, 0, 1], duration=2.0).derivatives(1.0, 1)  # at 2 m/s
        ```
    """

    start: Vec3 = field(converter=Position())  # world frame
    end: Vec3 = field(converter=Position())  # world frame
    duration: Scalar = field(converter=Positive("s"))  # of the move
    _: KW_ONLY
    heading: Scalar = field(default=0.0, converter=Real("rad"))  # the yaw, which is held

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return _along(self.start, self.end, smooth_step(1, t, self.duration, order))

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading


def _along(start: Vec3, end: Vec3, progress: jax.Array) -> jax.Array:
    return jnp.outer(progress, end - start).at[0].add(start)
