"""Giving any trajectory an orientation that changes with time."""

import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Mat3, Scalar, Vec3
from udaan_jax._core.quantities import NonNegative, Real
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references.closed_form import clamp, one_time
from udaan_jax.references.combinations import Wrapper
from udaan_jax.references.reference import Reference

_MARGINS = (0.0, 1e-6, 1e-3, 3e-3, *(k / 100 for k in range(1, 100)))  # of the duration
_STILL = 1e-5  # m/s, below which a velocity has no direction


class Turning(Wrapper):
    """`path` with the orientation `Exp(center + rate t + amplitude sin(2 pi frequency t + phase))`.

    It is for bodies that can hold any attitude. The yaw, which others follow, is left as it was.

    Attributes:
        amplitude: Of the wave in each component of the rotation vector.
        frequency: Of each wave.
        phase: Of each wave, at t = 0.
        center: The rotation vector about which it swings.
        rate: The steady growth of that vector.

    Examples:
        ```python
        rocking = uj.Turning(uj.Setpoint([0, 0, 1]), amplitude=[0.5, 0, 0], frequency=0.25)
        rocking.orientation(1.0)  # a roll of 0.5 rad
        ```
    """

    amplitude: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    frequency: Vec3 = field(default=0.0, converter=Real("Hz", (3,)))
    phase: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    center: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    rate: Vec3 = field(default=0.0, converter=Real("rad/s", (3,)))

    def orientation(self, t: ArrayLike) -> Mat3:
        t = one_time(t)
        wave = self.amplitude * jnp.sin(2 * jnp.pi * self.frequency * t + self.phase)
        return so3.exp(self.center + self.rate * t + wave)


class LeastYaw(Wrapper):
    """`path` for a multirotor that tilts from its heading by the least rotation.

    A heading that is held in a steep, turning tilt takes fast yaw, of which rotors give little.
    This lets the heading go as it must, and stays smooth at any tilt short of upside down.

    Examples:
        ```python
        uj.LeastYaw(uj.Circle(radius=2.0, frequency=0.5)).yaw(0.3)
        ```
    """

    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # the vehicle's

    def orientation(self, t: ArrayLike) -> Mat3:
        b3 = unit(self.path.derivatives(t, 2)[2] + self.gravity * E3, E3)
        K = so3.hat(jnp.cross(E3, b3))
        tilt = jnp.eye(3) + K + K @ K / jnp.maximum(1 + b3[2], 1e-6)
        return tilt @ self.path.orientation(t)

    def yaw(self, t: ArrayLike) -> Scalar:
        x, y, _ = self.orientation(t)[:, 1]
        return jnp.arctan2(-x, jnp.where(x**2 + y**2 < 1e-12, 1.0, y))


class FacingForward(Wrapper):
    """`path`, level, with the first axis along the horizontal velocity. The yaw is in [-pi, pi].

    A finite trajectory that starts or ends at rest faces the way it leaves or arrives. Wherever
    else it has no horizontal speed, it keeps the yaw of `path`.

    Examples:
        ```python
        uj.FacingForward(uj.Circle(radius=2.0, frequency=0.1)).yaw(0.0)  # π / 2
        ```
    """

    def yaw(self, t: ArrayLike) -> Scalar:
        t = one_time(t)
        if (end := self.duration) is not None:
            # Rounding decides the direction of a vanishing velocity, so look a little inside.
            margins = end * jnp.array(_MARGINS)
            probes = jnp.stack([margins, end - margins])
            velocities = jnp.vectorize(self._velocity, signature="()->(2)")(probes)
            moving = jnp.argmax(jnp.sum(velocities**2, axis=-1) > (100 * _STILL) ** 2, axis=1)
            t = clamp(t, probes[0, moving[0]], probes[1, moving[1]])
        x, y = self._velocity(t)
        still = x**2 + y**2 < _STILL**2
        return jnp.where(still, self.path.yaw(t), jnp.arctan2(y, jnp.where(still, 1.0, x)))

    def orientation(self, t: ArrayLike) -> Mat3:
        return Reference.orientation(self, t)

    def _velocity(self, t: Scalar) -> Vec3:
        return self.path.derivatives(t, 1)[1, :2]
