"""Endless paths: a point, and sine waves about one."""

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.quantities import NonNegative, Position, Real
from udaan_jax.references.closed_form import ClosedForm, one_time


class Setpoint(ClosedForm):
    """Stay at `point`, facing `heading`."""

    point: Vec3 = field(converter=Position())
    heading: Scalar = field(default=0.0, converter=Real("rad"))

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return jnp.concatenate([self.point[None], jnp.zeros((order, 3))])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading


class Lissajous(ClosedForm):
    """The curve `center + amplitude sin(2 pi frequency t + phase)`, axis by axis.

    One number stands for all three axes. The yaw is `heading + heading_rate t`.
    """

    amplitude: Vec3 = field(converter=Real("m", (3,)))
    frequency: Vec3 = field(converter=Real("Hz", (3,)))
    phase: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    center: Vec3 = field(default=0.0, converter=Position())
    heading: Scalar = field(default=0.0, converter=Real("rad"))
    heading_rate: Scalar = field(default=0.0, converter=Real("rad/s"))

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        rate = 2 * jnp.pi * self.frequency
        angle = rate * t + self.phase
        sine, cosine = self.amplitude * jnp.sin(angle), self.amplitude * jnp.cos(angle)
        position, *rates = _oscillation(sine, cosine, rate, order)
        return jnp.stack([self.center + position, *rates])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading + self.heading_rate * one_time(t)


class Circle(ClosedForm):
    """A level circle, flown `frequency` times a second: anticlockwise from above if positive.

    It starts at the angle `phase` from the x axis. The yaw is `heading + heading_rate t`.
    """

    radius: Scalar = field(converter=NonNegative("m"))
    frequency: Scalar = field(converter=Real("Hz"))
    phase: Scalar = field(default=0.0, converter=Real("rad"))
    center: Vec3 = field(default=0.0, converter=Position())
    heading: Scalar = field(default=0.0, converter=Real("rad"))
    heading_rate: Scalar = field(default=0.0, converter=Real("rad/s"))

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        rate = 2 * jnp.pi * self.frequency
        c, s = jnp.cos(rate * t + self.phase), jnp.sin(rate * t + self.phase)
        outward, forward = self.radius * jnp.array([[c, s, 0.0], [-s, c, 0.0]])
        position, *rates = _oscillation(outward, forward, rate, order)
        return jnp.stack([self.center + position, *rates])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading + self.heading_rate * one_time(t)


class Helix(Circle):
    """A `Circle` whose centre rises at `climb_rate`."""

    climb_rate: Scalar = field(kw_only=True, converter=Real("m/s"))

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        climb = jnp.array([self.climb_rate * t, self.climb_rate, *[0.0] * order][: order + 1])
        return super()._derivatives(t, order).at[:, 2].add(climb)


def _oscillation(value: Vec3, quarter_on: Vec3, rate: jax.Array, order: int) -> list[Vec3]:
    """Return the derivatives of a sinusoid, from its values now and a quarter period later."""
    cycle = [value, quarter_on, -value, -quarter_on]
    return [value] + [rate**k * cycle[k % 4] for k in range(1, order + 1)]
