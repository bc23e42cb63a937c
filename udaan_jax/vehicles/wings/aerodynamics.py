"""The forces and moments of the air on a wing, from stability derivatives (Beard and McLain)."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.wings.controls import WingControls

_CALM = 1e-6  # (m/s)², which keeps the airspeed's derivative finite at rest


def airspeed_of(air_velocity: Vec3) -> Scalar:
    """Return the size of a velocity through the air: never under 1 mm/s."""
    return jnp.sqrt(air_velocity @ air_velocity + _CALM)


class Aerodynamics(Part):
    """A wing's size and its stability derivatives. Those left out are the Aerosonde's.

    The derivatives are for the axes in which they are published: forward, right and down. Angles
    are in radians, and the rates p, q and r are scaled by span/2V, chord/2V and span/2V.

    Attributes:
        drag_0: The drag that is left at zero lift.
        span_efficiency: Oswald's e, in the induced drag C_L² / (π e AR).
        stall_angle: The angle of attack, either way, round which the lift becomes a flat plate's.
        stall_sharpness: How abruptly it does so.

    Examples:
        ```python
        vehicle = uj.FixedWing(aerodynamics=uj.Aerodynamics(area=0.7, span=3.2, drag_0=0.03))
        ```
    """

    _: KW_ONLY
    area: Scalar = field(default=0.55, converter=Positive("m^2"))  # of the wing
    span: Scalar = field(default=2.8956, converter=Positive("m"))  # from tip to tip
    chord: Scalar = field(default=0.18994, converter=Positive("m"))  # the mean one
    lift_0: Scalar = field(default=0.23, converter=Real())  # C_L at α = 0
    lift_alpha: Scalar = field(default=5.61, converter=Positive("1/rad"))  # ∂C_L/∂α
    lift_q: Scalar = field(default=7.95, converter=Real())  # ∂C_L/∂q
    lift_elevator: Scalar = field(default=0.13, converter=Real("1/rad"))  # ∂C_L/∂δ_e
    drag_0: Scalar = field(default=0.043, converter=NonNegative())
    drag_elevator: Scalar = field(default=0.0135, converter=Real("1/rad"))  # ∂C_D/∂δ_e
    span_efficiency: Scalar = field(default=0.9, converter=Positive())
    stall_angle: Scalar = field(default=0.47, converter=Positive("rad"))
    stall_sharpness: Scalar = field(default=50.0, converter=Positive("1/rad"))
    pitch_0: Scalar = field(default=0.0135, converter=Real())  # C_m at α = 0
    pitch_alpha: Scalar = field(default=-2.74, converter=Real("1/rad"))  # ∂C_m/∂α
    pitch_q: Scalar = field(default=-38.21, converter=Real())  # ∂C_m/∂q
    pitch_elevator: Scalar = field(default=-0.99, converter=Real("1/rad"))  # ∂C_m/∂δ_e
    side_beta: Scalar = field(default=-0.98, converter=Real("1/rad"))  # ∂C_Y/∂β
    side_p: Scalar = field(default=0.0, converter=Real())  # ∂C_Y/∂p
    side_r: Scalar = field(default=0.0, converter=Real())  # ∂C_Y/∂r
    side_aileron: Scalar = field(default=0.075, converter=Real("1/rad"))  # ∂C_Y/∂δ_a
    side_rudder: Scalar = field(default=0.19, converter=Real("1/rad"))  # ∂C_Y/∂δ_r
    roll_beta: Scalar = field(default=-0.13, converter=Real("1/rad"))  # ∂C_l/∂β
    roll_p: Scalar = field(default=-0.51, converter=Real())  # ∂C_l/∂p
    roll_r: Scalar = field(default=0.25, converter=Real())  # ∂C_l/∂r
    roll_aileron: Scalar = field(default=0.17, converter=Real("1/rad"))  # ∂C_l/∂δ_a
    roll_rudder: Scalar = field(default=0.0024, converter=Real("1/rad"))  # ∂C_l/∂δ_r
    yaw_beta: Scalar = field(default=0.073, converter=Real("1/rad"))  # ∂C_n/∂β
    yaw_p: Scalar = field(default=0.069, converter=Real())  # ∂C_n/∂p
    yaw_r: Scalar = field(default=-0.095, converter=Real())  # ∂C_n/∂r
    yaw_aileron: Scalar = field(default=-0.011, converter=Real("1/rad"))  # ∂C_n/∂δ_a
    yaw_rudder: Scalar = field(default=-0.069, converter=Real("1/rad"))  # ∂C_n/∂δ_r

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        if (angle := float(self.stall_angle)) >= np.pi / 2:
            raise InputError(
                f"is in radians, below π/2. For {angle:g}°, write {np.radians(angle):.3g}.",
                path="stall_angle",
            )
        if (slope := float(self.lift_alpha)) < 0.5:
            raise InputError(
                f"is per radian, as all the derivatives are. For {slope:g} per degree, "
                f"write {np.degrees(slope):.3g}.",
                path="lift_alpha",
            )
        for name in ("pitch_elevator", "roll_aileron", "yaw_rudder"):
            if float(getattr(self, name)) == 0:
                raise InputError(
                    "cannot be zero: trim needs an elevator, an aileron and a rudder.", path=name
                )

    def wrench(
        self, air_velocity: Vec3, angular_velocity: Vec3, controls: WingControls, density: Scalar
    ) -> Wrench:
        """Return the force and the moment. All four vectors are in body axes: forward, left, up."""
        u, s, w = air_velocity[0], -air_velocity[1], -air_velocity[2]
        V, in_plane = airspeed_of(air_velocity), jnp.sqrt(u * u + w * w + _CALM)
        p, q, r = angular_velocity * jnp.array([self.span, -self.chord, -self.span]) / (2 * V)
        elevator, aileron, rudder = controls.elevator, controls.aileron, controls.rudder
        # Flying backwards, the angle is taken from the tail, so that no force jumps at a half turn.
        alpha = jnp.arctan2(w, jnp.sqrt(u * u + _CALM))
        beta, sin, cos = jnp.arctan2(s, in_plane), w / in_plane, u / in_plane

        C_L = self._static_lift(alpha, sin, cos) + self.lift_q * q + self.lift_elevator * elevator
        C_D = self.polar(self.lift_0 + self.lift_alpha * alpha) + self.drag_elevator * elevator
        C_m = self.pitch_0 + self.pitch_alpha * alpha + self.pitch_q * q
        C_m += self.pitch_elevator * elevator
        C_Y, C_l, C_n = self._lateral() @ jnp.array([beta, p, r, aileron, rudder])

        Q = self.force_scale(V, density)
        # Past 45° of sideslip the angle of attack loses its meaning, so what depends on it fades.
        Q_plane = Q * (1 - jnp.maximum(1 - 2 * (in_plane / V) ** 2, 0) ** 2)
        return Wrench(
            jnp.array(
                [Q_plane * (C_L * sin - C_D * cos), -Q * C_Y, Q_plane * (C_L * cos + C_D * sin)]
            ),
            jnp.array([Q * self.span * C_l, -Q_plane * self.chord * C_m, -Q * self.span * C_n]),
        )

    def force_scale(self, airspeed: ArrayLike, density: Scalar) -> Scalar:
        """@private Return ρ V² S / 2, the force that a coefficient of one stands for."""
        return density * self.area / 2 * jnp.square(airspeed)

    def polar(self, lift: ArrayLike) -> Scalar:
        """@private Return the drag coefficient at this lift coefficient."""
        aspect_ratio = self.span**2 / self.area
        return self.drag_0 + jnp.square(lift) / (jnp.pi * self.span_efficiency * aspect_ratio)

    def trimmed_lift(self) -> tuple[Scalar, Scalar]:
        """@private Return C_L at α = 0, and its slope, while the elevator balances the pitch."""
        cost = self.lift_elevator / self.pitch_elevator
        return self.lift_0 - cost * self.pitch_0, self.lift_alpha - cost * self.pitch_alpha

    def greatest_lift(self) -> Scalar:
        """@private Return the greatest such C_L before the stall."""
        alpha = self.stall_angle * jnp.linspace(0.5, 1.0, 64)
        elevator = -(self.pitch_0 + self.pitch_alpha * alpha) / self.pitch_elevator
        lift = self._static_lift(alpha, jnp.sin(alpha), jnp.cos(alpha))
        return jnp.max(lift + self.lift_elevator * elevator)

    def surfaces_for(self, moment: Vec3, force_scale: Scalar) -> Float[Array, "3"]:
        """@private Return the elevator, aileron and rudder that add this body-axes `moment`."""
        C_l, C_m, C_n = moment / (force_scale * jnp.array([self.span, -self.chord, -self.span]))
        determinant = self.roll_aileron * self.yaw_rudder - self.roll_rudder * self.yaw_aileron
        aileron = (self.yaw_rudder * C_l - self.roll_rudder * C_n) / determinant
        rudder = (self.roll_aileron * C_n - self.yaw_aileron * C_l) / determinant
        return jnp.array([C_m / self.pitch_elevator, aileron, rudder])

    def _static_lift(self, alpha: jax.Array, sin: jax.Array, cos: jax.Array) -> jax.Array:
        def step(angle: jax.Array) -> jax.Array:
            return (1 + jnp.tanh(self.stall_sharpness * angle / 2)) / 2

        attached = step(self.stall_angle - alpha) * step(self.stall_angle + alpha)
        flat_plate = 2 * sin * jnp.abs(sin) * cos
        return attached * (self.lift_0 + self.lift_alpha * alpha) + (1 - attached) * flat_plate

    def _lateral(self) -> Float[Array, "3 5"]:
        return jnp.array(
            [
                [self.side_beta, self.side_p, self.side_r, self.side_aileron, self.side_rudder],
                [self.roll_beta, self.roll_p, self.roll_r, self.roll_aileron, self.roll_rudder],
                [self.yaw_beta, self.yaw_p, self.yaw_r, self.yaw_aileron, self.yaw_rudder],
            ]
        )
