"""A rotor's coefficients from the shape of its blades: blade-element momentum theory."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core.arrays import PyTree, Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Static
from udaan_jax.vehicles.rotorcraft.rotors import Rotors

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Propeller(Part):
    """Rigid blades at small angles of attack, near hover, with no tip loss (Leishman 2006).

    Attributes:
        radius: The distance from the axis to a blade's tip.
        chord: The width of a blade: one number, or a list at even stations from root to tip.
        pitch: Likewise, the advance in one turn, measured to the line of zero lift. Propellers are
            sold by it: a 10 x 4.5 has a radius of 0.127 m and a pitch of 0.114 m.
        blades: The number of blades.
        root: Where a blade begins, as a fraction of the radius.
        lift_slope: The slope of a section's lift coefficient in its angle of attack.
        profile_drag: A section's drag coefficient.
        air_density: The default is that at sea level.

    Examples:
        ```python
        propeller = uj.Propeller(radius=0.127, chord=0.02, pitch=0.114)
        rotors = propeller.rotors(arm_length=0.25, max_thrust=12.0)
        ```
    """

    radius: Scalar = field(converter=Positive("m"))
    chord: jax.Array = field(converter=Positive("m", None))
    pitch: jax.Array = field(converter=Positive("m", None))
    _: KW_ONLY
    blades: int = field(default=2, converter=Static(int), static=True)
    root: Scalar = field(default=0.15, converter=Positive())
    lift_slope: Scalar = field(default=5.7, converter=Positive("1/rad"))
    profile_drag: Scalar = field(default=0.02, converter=NonNegative())
    air_density: Scalar = field(default=1.225, converter=Positive("kg/m^3"))

    def __check_init__(self) -> None:
        for name in ("chord", "pitch"):
            if (value := getattr(self, name)).ndim > 1 or value.size == 0:
                raise InputError(
                    f"must be one number or a list, got shape {value.shape}.", path=name
                )
        if is_concrete(self.root) and float(self.root) >= 1:
            raise InputError(
                f"is a fraction of the radius, below 1, got {self.root:g}.", path="root"
            )

    def coefficients(self) -> dict[str, Scalar]:
        """Return the arguments of `Rotors` that follow from the blades.

        On each ring, the inflow λ is that at which the blades' lift is the momentum given to the
        air: σ a (θ r - λ) / 2 = 4 λ². The hub force and rolling moment are the first-order effect
        of an edgewise wind, with that inflow unchanged.
        """
        R, a, c_d = self.radius, self.lift_slope, self.profile_drag
        span = (_NODES + 1) / 2
        r, dr = self.root + (1 - self.root) * span, (1 - self.root) * _WEIGHTS / 2
        solidity = self.blades * _along(self.chord, span) / (jnp.pi * R)
        theta = jnp.arctan(_along(self.pitch, span) / (2 * jnp.pi * r * R))
        inflow = 2 * theta * r / (1 + jnp.sqrt(1 + 32 * theta * r / (solidity * a)))

        def over_blades(per_span: jax.Array) -> Scalar:
            return jnp.sum(solidity / 2 * per_span * dr)

        lift = a * (theta * r - inflow) * r
        C_T, C_Q = over_blades(lift), over_blades(lift * inflow + c_d * r**3)
        C_H = over_blades(a * theta * inflow / 2 + c_d * r)  # these two are per advance ratio
        C_R = over_blades(a * (theta * r - inflow / 2) * r)
        disc = self.air_density * jnp.pi * R**2
        return {
            "thrust_coefficient": C_T * disc * R**2,
            "torque_ratio": C_Q / C_T * R,
            "hub_drag": C_H * disc * R,
            "rolling_drag": C_R * disc * R**2,
            "figure_of_merit": C_T**1.5 / (2**0.5 * C_Q),
            "radius": R,
            "air_density": self.air_density,
        }

    def rotors(self, **arguments: PyTree) -> Rotors:
        """Return `Rotors` with these blades. `arguments` give the layout, limits and lag.

        Examples:
            ```python
            uj.Propeller(radius=0.127, chord=0.02, pitch=0.114).rotors(max_thrust=12.0)
            ```
        """
        return Rotors(**(self.coefficients() | arguments))


def _along(stations: jax.Array, span: np.ndarray) -> jax.Array:
    if stations.size == 1:
        return stations.reshape(())
    return jnp.interp(span, jnp.linspace(0, 1, len(stations)), stations)
