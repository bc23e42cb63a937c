"""An orbit as an operating point: the frame falls and turns with the reference."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import AnyArray, Mat3, Scalar, Vec3
from udaan_jax._core.calculus import taylor
from udaan_jax._core.quantities import NonNegative
from udaan_jax.analysis.operating_point import OperatingPoint
from udaan_jax.analysis.packing import double_precision
from udaan_jax.analysis.poses import Pose, pose_at
from udaan_jax.analysis.steady_motion import SteadyMotion
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.rotorcraft.flatness import attitude_along


class Orbiting(OperatingPoint):
    """Falling and turning as the reference does at `time`.

    It is exact on a circular orbit whose attitude is fixed in the local frame. On any other, the
    rates of that moment are taken to last.

    Attributes:
        time: When the reference is read.

    Examples:
        ```python
        print(uj.linearize(uj.load("satellite"), at=uj.Orbiting(time=10.0)))
        ```
    """

    time: Scalar = field(default=0.0, converter=NonNegative("s"))

    def pose(self, path: Reference, time: ArrayLike) -> Pose:
        t = np.asarray(time, float)
        with double_precision():
            rates = np.asarray(_rates(dotted.with_float_arrays(path), t))
        return pose_at(path, t)._replace(rates=rates)

    def motion(self, pose: Pose, wind: Vec3) -> SteadyMotion:
        return OrbitalMotion(*pose[:3], pose.rates[0], rates=pose.rates[1:])

    @property
    def description(self) -> str:
        return "on its orbit"


class OrbitalMotion(SteadyMotion):
    """Places are seen from a frame that turns with the pull, and attitudes from one that spins."""

    rates: AnyArray = field(kw_only=True)  # rows of acceleration, jerk and spin, in world axes

    def position(self, t: ArrayLike) -> Vec3:
        return taylor(self._table(), jnp.asarray(t))

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        return Reference.derivatives(self, t, order)

    def orientation(self, t: ArrayLike) -> Mat3:
        return self.spin(t) @ self.rotation

    def velocity_at(self, t: ArrayLike) -> Vec3:
        """Return the velocity of the frame's origin."""
        return taylor(self._table()[1:], jnp.asarray(t))

    def turn(self, t: ArrayLike) -> Mat3:
        a, jerk, _ = self.rates
        return so3.exp(t * jnp.cross(a, jerk) / (a @ a + 1e-30))

    def spin(self, t: ArrayLike) -> Mat3:
        """Return the rotation that the wanted attitude has made by time `t`."""
        return so3.exp(t * self.rates[2])

    def _table(self) -> jax.Array:
        return jnp.stack([self.start, jnp.asarray(self.velocity), *self.rates[:2]])


@eqx.filter_jit
def _rates(path: Reference, t: np.ndarray) -> jax.Array:
    def at(t: Scalar) -> jax.Array:
        R, Omega, _ = attitude_along(path.orientation, t)
        return jnp.concatenate([path.derivatives(t, 3)[1:], (R @ Omega)[None]])

    return _compiler.call(at, t)
