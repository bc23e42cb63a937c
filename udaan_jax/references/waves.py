"""Endless paths: a point, and sine waves about one."""

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.quantities import NonNegative, Position, Real
from udaan_jax.references.closed_form import ClosedForm, one_time


class Setpoint(ClosedForm):
    """Stay at `point`, facing `heading`.

    Examples:
        ```python
        hover = uj.Setpoint([0, 0, 1], heading=np.pi / 2)
        ```
    """

    point: Vec3 = field(converter=Position())  # world frame
    heading: Scalar = field(default=0.0, converter=Real("rad"))  # the yaw, from world x

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        return jnp.concatenate([self.point[None], jnp.zeros((order, 3))])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading


class Lissajous(ClosedForm):
    """The curve `center + amplitude sin(2 pi frequency t + phase)`, axis by axis.

    One number stands for all three axes.

    Examples:
        ```python
        eight = uj.Lissajous([1.5, 0.75, 0], frequency=[0.2, 0.4, 0], center=[0, 0, 1])
        eight.position(1.25)  # [1.5, 0, 1]
        ```
    """

    amplitude: Vec3 = field(converter=Real("m", (3,)))  # along each world axis
    frequency: Vec3 = field(converter=Real("Hz", (3,)))  # along each world axis
    phase: Vec3 = field(default=0.0, converter=Real("rad", (3,)))  # at t = 0
    center: Vec3 = field(default=0.0, converter=Position())  # world frame
    heading: Scalar = field(default=0.0, converter=Real("rad"))  # the yaw at t = 0
    heading_rate: Scalar = field(default=0.0, converter=Real("rad/s"))  # of the yaw

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        rate = 2 * jnp.pi * self.frequency
        angle = rate * t + self.phase
        sine, cosine = self.amplitude * jnp.sin(angle), self.amplitude * jnp.cos(angle)
        position, *rates = _oscillation(sine, cosine, rate, order)
        return jnp.stack([self.center + position, *rates])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading + self.heading_rate * one_time(t)


class Circle(ClosedForm):
    """A level circle, flown at a steady speed.

    Attributes:
        radius: The distance from the centre.
        frequency: Turns a second, anticlockwise from above if positive.
        phase: The angle from the x axis at which it starts.
        center: Its centre, in the world frame.
        heading: The yaw at t = 0.
        heading_rate: The steady rate of the yaw.

    Examples:
        ```python
        uj.Circle(radius=2.0, frequency=0.25, center=[0, 0, 1]).position(1.0)  # [0, 2, 1]
        ```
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
    """A `Circle` whose centre rises at `climb_rate`.

    Examples:
        ```python
        uj.Helix(radius=1.0, frequency=0.25, climb_rate=0.5).position(4.0)  # [1, 0, 2]
        ```
    """

    climb_rate: Scalar = field(kw_only=True, converter=Real("m/s"))  # negative to descend

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        climb = jnp.array([self.climb_rate * t, self.climb_rate, *[0.0] * order][: order + 1])
        return super()._derivatives(t, order).at[:, 2].add(climb)


def _oscillation(value: Vec3, quarter_on: Vec3, rate: jax.Array, order: int) -> list[Vec3]:
    """Return the derivatives of a sinusoid, from its values now and a quarter period later."""
    cycle = [value, quarter_on, -value, -quarter_on]
    return [value] + [rate**k * cycle[k % 4] for k in range(1, order + 1)]
