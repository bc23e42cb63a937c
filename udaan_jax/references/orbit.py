"""Kepler's ellipse, with the attitude that faces its centre."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import calculus
from udaan_jax._core.arrays import Mat3, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Position, Positive, Real
from udaan_jax.manif import so3
from udaan_jax.references.closed_form import ClosedForm, one_time

_MOST_ECCENTRIC, _NEWTON_STEPS = 0.95, 8
_EARTH_MU, _EARTH_RADIUS = 3.986004418e14, 6.357e6  # m^3/s^2, and m at the poles


class Orbit(ClosedForm):
    """Free fall round `center`, from the classical elements.

    Its orientation is the local frame, with x forward, y along the orbit's normal and z up, turned
    by `attitude`. For one that is fixed among the stars, wrap the orbit in `Turning`.

    Attributes:
        semi_major_axis: From the centre, and so not a height above the ground.
        eccentricity: From 0, for a circle, to 0.95.
        inclination: Of the orbit's normal from world z.
        ascending_node: Where it rises through the x-y plane, from world x.
        periapsis: The angle from that node to the nearest point.
        mean_anomaly: At time zero.
        attitude: A rotation vector, from the local frame to the body.
        mu: The gravitational parameter of the attracting body. The default is the Earth's.
        center: Where that body is, in the world frame.

    Examples:
        ```python
        uj.Orbit(6.878e6, inclination=1.7).period  # 5,677 s, at a height of 500 km
        ```
    """

    semi_major_axis: Scalar = field(converter=Positive("m"))
    _: KW_ONLY
    eccentricity: Scalar = field(default=0.0, converter=NonNegative())
    inclination: Scalar = field(default=0.0, converter=Real("rad"))
    ascending_node: Scalar = field(default=0.0, converter=Real("rad"))
    periapsis: Scalar = field(default=0.0, converter=Real("rad"))
    mean_anomaly: Scalar = field(default=0.0, converter=Real("rad"))
    attitude: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    mu: Scalar = field(default=_EARTH_MU, converter=Positive("m^3/s^2"))
    center: Vec3 = field(default=0.0, converter=Position())

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        if (e := float(self.eccentricity)) > _MOST_ECCENTRIC:
            raise InputError(f"must be at most {_MOST_ECCENTRIC}, got {e:g}.", path="eccentricity")
        for name in ("inclination", "ascending_node", "periapsis", "mean_anomaly"):
            if abs(angle := float(getattr(self, name))) > 2 * np.pi + 1e-3:
                raise InputError(
                    f"is in radians, within ±2π. For {angle:g}°, write {np.radians(angle):.4g}.",
                    path=name,
                )
        nearest = float(self.semi_major_axis) * (1 - e)
        if np.isclose(float(self.mu), _EARTH_MU, rtol=1e-2) and nearest < _EARTH_RADIUS:
            raise InputError(
                f"brings the orbit {nearest:.4g} m from the Earth's centre, which is under ground. "
                "It is in metres from that centre: for a height of 500 km, write 6.878e6.",
                path="semi_major_axis",
            )

    @property
    def period(self) -> Scalar:
        """The time of one revolution, in seconds."""
        return 2 * jnp.pi * self.semi_major_axis * jnp.sqrt(self.semi_major_axis / self.mu)

    def orientation(self, t: ArrayLike) -> Mat3:
        x, y = self._in_plane(one_time(t))
        c, s = jnp.array([x, y]) * jax.lax.rsqrt(x**2 + y**2)
        local = jnp.array([[-s, 0.0, c], [c, 0.0, s], [0.0, 1.0, 0.0]])
        return self._plane() @ local @ so3.exp(self.attitude)

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        rows = jnp.stack(calculus.derivatives(self._in_plane, t, order))
        return (self.semi_major_axis * rows @ self._plane()[:, :2].T).at[0].add(self.center)

    def _in_plane(self, t: Scalar) -> jax.Array:
        """Return the place in semi-major axes, with x towards the nearest point."""
        e = self.eccentricity
        E = _eccentric_anomaly(self.mean_anomaly + 2 * jnp.pi * t / self.period, e)
        return jnp.array([jnp.cos(E) - e, jnp.sqrt(1 - e**2) * jnp.sin(E)])

    def _plane(self) -> Mat3:
        node, tilt = so3.rotation_z(self.ascending_node), so3.rotation_x(self.inclination)
        return node @ tilt @ so3.rotation_z(self.periapsis)


@jax.custom_jvp
def _eccentric_anomaly(M: Scalar, e: Scalar) -> Scalar:
    """Solve Kepler's equation E - e sin E = M by Newton's method, from Danby's guess."""
    E = M + 0.85 * e * jnp.sign(jnp.sin(M))
    for _ in range(_NEWTON_STEPS):
        E = E - (E - e * jnp.sin(E) - M) / (1 - e * jnp.cos(E))
    return E


@_eccentric_anomaly.defjvp
def _(primals: tuple[Scalar, Scalar], tangents: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
    (M, e), (dM, de) = primals, tangents
    E = _eccentric_anomaly(M, e)
    return E, (dM + jnp.sin(E) * de) / (1 - e * jnp.cos(E))
