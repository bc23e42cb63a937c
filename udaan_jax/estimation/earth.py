"""The turning Earth, as a navigator meets it."""

from collections.abc import Iterator
from dataclasses import KW_ONLY

import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core import origin
from udaan_jax._core.arrays import E3, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Choice, Instance, Optional, Real
from udaan_jax.vehicles.gravity import GravityField, InverseSquareGravity, UniformGravity

EQUATORIAL_FIELD = 30.0  # µT, of the Earth's dipole at the surface


class _Latitude(Real):
    requirement = "in radians, from -π/2 to π/2"

    def _allows(self, array: np.ndarray) -> np.ndarray:
        return np.abs(array) <= 1.5708


class Earth(Part):
    """World axes that are fixed to the Earth, and so turn with it at the angular velocity W.

    At a `latitude` they are local: z is up along the plumb line, so that `gravity` includes the
    centrifugal part. With `latitude=None` they are Earth-centred, Earth-fixed (ECEF): z is the
    polar axis, and `gravity` is the attraction alone.

    Attributes:
        latitude: That of local axes, positive to the north, or None for ECEF axes.
        gravity: By default it is uniform in local axes, and inverse-square in ECEF axes.
        rate: That of the turn against the stars: once in a sidereal day.
        world: Whether local x is north ("nwu") or east ("enu").

    Examples:
        ```python
        uj.estimation.Earth(latitude=np.radians(48.4)).angular_velocity
        ```
    """

    latitude: Scalar | None = field(converter=Optional(_Latitude("rad")))
    _: KW_ONLY
    gravity: GravityField | None = field(default=None, converter=Optional(Instance(GravityField)))
    rate: Scalar = field(default=7.292115e-5, converter=Real("rad/s"))
    world: str = field(default="nwu", converter=Choice("nwu", "enu"), static=True)

    def __check_init__(self) -> None:
        center = getattr(self.gravity, "center", None)
        if self.latitude is None or center is None or not is_concrete(center):
            return
        if not np.any(np.asarray(center)):
            raise InputError(
                "is the origin, but local axes start on the surface. Give [0, 0, -6.371e6].",
                path="gravity.center",
            )

    @property
    def angular_velocity(self) -> Vec3:
        """W, in rad/s and world axes: what a perfect gyro reads at rest."""
        if self.latitude is None:
            return self.rate * E3
        return self.rate * self._local(jnp.cos(self.latitude), jnp.sin(self.latitude))

    @property
    def magnetic_field(self) -> Vec3:
        """The field of a dipole along the polar axis, in µT. It dips by atan(2 tan latitude).

        It points due north. The true field's declination, often several degrees, is left out.
        """
        if self.latitude is None:
            raise InputError("is needed for the magnetic field, but is None.", path="latitude")
        return EQUATORIAL_FIELD * self._local(jnp.cos(self.latitude), -2 * jnp.sin(self.latitude))

    def acceleration(self, position: Vec3, velocity: Vec3) -> Vec3:
        """Return that of a body in free fall: g(p) - 2 W × v, and - W × (W × p) in ECEF axes.

        There, p is counted from the `center` of the gravity field, if it has one.
        """
        position, velocity = jnp.asarray(position, float), jnp.asarray(velocity, float)
        W = self.angular_velocity
        coriolis = -2 * jnp.cross(W, velocity)
        if self.latitude is not None:
            return (self.gravity or UniformGravity()).acceleration(position) + coriolis
        gravity = self.gravity or InverseSquareGravity()
        centrifugal = -jnp.cross(W, jnp.cross(W, position - getattr(gravity, "center", 0.0)))
        return gravity.acceleration(position) + coriolis + centrifugal

    def _local(self, north: Scalar, up: Scalar) -> Vec3:
        return jnp.array([north, 0, up] if self.world == "nwu" else [0, north, up])


@origin.pinned.register
def _(earth: Earth) -> Iterator[Part]:
    """In ECEF axes the origin itself may be the centre, which no field records."""
    return iter([earth]) if earth.latitude is None else origin.pinned.dispatch(object)(earth)
