"""Gravity as a field: how it pulls at each place."""

import abc

from equinox import field

from udaan_jax._core.arrays import E3, Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Position, Positive
from udaan_jax.manif.vectors import unit


class GravityField(Part):
    """The acceleration of free fall at each place. A subclass writes `acceleration`."""

    @abc.abstractmethod
    def acceleration(self, position: Vec3) -> Vec3:
        """Return g(p), in m/s² and in world axes.

        Examples:
            ```python
            uj.InverseSquareGravity().acceleration(jnp.array([6.878e6, 0.0, 0.0]))  # 8.43 m/s^2
            ```
        """


class UniformGravity(GravityField):
    """The gravity of a flat Earth: g(p) = -g e3.

    Examples:
        ```python
        uj.UniformGravity(1.62).acceleration(jnp.zeros(3))  # on the Moon
        ```
    """

    strength: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # g in the equation

    def acceleration(self, position: Vec3) -> Vec3:
        return -self.strength * E3


class CentralGravity(GravityField):
    """A pull of constant size towards a point: g(p) = -g r / |r|, with r = p - `center`.

    Examples:
        ```python
        uj.CentralGravity(center=[0, 0, -100]).acceleration(jnp.array([10.0, 0.0, 0.0]))
        ```
    """

    strength: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # g in the equation
    center: Vec3 = field(default=0.0, converter=Position())  # world frame

    def acceleration(self, position: Vec3) -> Vec3:
        return -self.strength * unit(position - self.center, E3)


class InverseSquareGravity(GravityField):
    """Newton's gravity: g(p) = -μ r / |r|³, with r = p - `center`. The default μ is the Earth's.

    Examples:
        ```python
        uj.InverseSquareGravity().acceleration(jnp.array([6.878e6, 0.0, 0.0]))  # 8.43 m/s^2
        ```
    """

    mu: Scalar = field(default=3.986004418e14, converter=Positive("m^3/s^2"))  # G times the mass
    center: Vec3 = field(default=0.0, converter=Position())  # world frame

    def acceleration(self, position: Vec3) -> Vec3:
        r = position - self.center
        return -self.mu / (r @ r) * unit(r, E3)  # the slope of 1 / |r|³ would overflow float32
