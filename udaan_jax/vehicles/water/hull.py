"""What a fluid does to a body that displaces it (Kirchhoff's equations)."""

from dataclasses import KW_ONLY
from typing import Self

import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Numbers, Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real
from udaan_jax.vehicles.commands import Wrench

_SEA_WATER = 1026.0  # kg/m^3
_NODES = 200  # of the quadrature for Lamb's integrals


class Hull(Part):
    """The buoyancy and added mass of a body that is wholly immersed, in water or in air.

    With ν its velocity through the fluid, M = m + `added_mass`, J = its own inertia +
    `added_inertia`, and the buoyancy b = -ρ V Rᵀ g at r_b, all in body axes:

        M ν' = -Ω × M ν + m Rᵀ g + b + f        J Ω' = -Ω × J Ω - ν × M ν + r_b × b - D Ω + τ

    The current is the environment's `wind`, and the drag is the body's own.

    Attributes:
        volume: V, the volume that it displaces.
        density: Of the fluid. The default is sea water's, and air has 1.225.
        center_of_buoyancy: From the centre of mass, in body axes. Above it, it rights the body.
        added_mass: That of the fluid which moves with it, along each body axis.
        added_inertia: That of the fluid which turns with it, about each body axis.
        angular_drag: D, about each body axis.

    Examples:
        ```python
        hull = uj.Hull(volume=0.012, center_of_buoyancy=[0, 0, 0.02], added_mass=[5, 12, 14])
        vehicle = uj.RigidBody(mass=12.0, inertia=[0.2, 0.2, 0.3], hull=hull)
        ```
    """

    _: KW_ONLY
    volume: Scalar = field(converter=NonNegative("m^3"))
    density: Scalar = field(default=_SEA_WATER, converter=Positive("kg/m^3"))
    center_of_buoyancy: Vec3 = field(default=0.0, converter=Real("m", (3,)))
    added_mass: Vec3 = field(default=0.0, converter=NonNegative("kg", (3,)))
    added_inertia: Vec3 = field(default=0.0, converter=NonNegative("kg m^2", (3,)))
    angular_drag: Vec3 = field(default=0.0, converter=NonNegative("N m s", (3,)))

    @classmethod
    def spheroid(
        cls,
        length: ArrayLike,
        diameter: ArrayLike,
        *,
        density: ArrayLike = _SEA_WATER,
        **changes: Numbers,
    ) -> Self:
        """Return a spheroid about body x, with the added mass of Lamb's potential flow.

        That flow adds nothing in roll.

        Args:
            length: Its length along body x, in metres.
            diameter: Its greatest width, in metres.
            density: That of the fluid, in kg/m³.
            **changes: They replace the hull's other arguments.

        Examples:
            ```python
            uj.Hull.spheroid(length=1.6, diameter=0.19)
            ```
        """
        a = Positive("m").convert(length, "length") / 2
        b = Positive("m").convert(diameter, "diameter") / 2
        rho = Positive("kg/m^3").convert(density, "density")
        volume, squared = 4 / 3 * jnp.pi * a * b**2, (b / a) ** 2

        # The closed forms of these integrals are 0 / 0 at a sphere.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        s = (nodes + 1) / 2  # a / √(a² + λ)
        spread = 1 - s**2 + squared * s**2
        alpha, beta, gap = (
            squared * weights @ x for x in (s**2 / spread, s**2 / spread**2, s**4 / spread**2)
        )  # gap = (β - α) / e²
        along, across = alpha / (2 - alpha), beta / (2 - beta)
        turning = a**2 / 5 * (1 - squared) ** 2 * gap / (2 - (1 + squared) * gap)
        computed = {
            "volume": volume,
            "added_mass": rho * volume * jnp.array([along, across, across]),
            "added_inertia": rho * volume * jnp.array([0.0, turning, turning]),
        }
        return cls(density=rho, **computed | changes)

    def wrench(self, velocity: Vec3, angular_velocity: Vec3, gravity: Vec3) -> Wrench:
        """@private Return the fluid's wrench on a body that does not accelerate, in body axes."""
        nu, Omega, A = velocity, angular_velocity, self.added_mass
        buoyancy = -self.density * self.volume * gravity
        force = buoyancy + A * jnp.cross(Omega, nu) - jnp.cross(Omega, A * nu)
        munk = -jnp.cross(nu, A * nu)
        righting = jnp.cross(self.center_of_buoyancy, buoyancy)
        return Wrench(force, munk + righting - self.angular_drag * Omega)
