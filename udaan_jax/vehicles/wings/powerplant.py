"""An electric motor that turns a propeller in forward flight (Beard and McLain)."""

from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Positive, Real
from udaan_jax._core.roles import role


class Powerplant(Part):
    """A propeller on the body's x axis, at the speed where its torque equals the motor's.

        T = ρ n² d⁴ C_T(J)        Q = ρ n² d⁵ C_Q(J)        J = V / (n d)

    n is in turns a second. Values that are left out are the Aerosonde's.

    Attributes:
        diameter: d, that of the propeller.
        thrust_curve: The three coefficients of C_T in J, the constant first.
        torque_curve: Likewise, those of C_Q.
        kv: The motor's speed constant, in revolutions a minute per volt, as makers quote it.
        resistance: That of the motor's windings.
        no_load_current: The current that the motor takes while it gives no torque.
        voltage: What the motor is given at full throttle.
        spin: 1 for a propeller that turns clockwise from behind, -1 for the other way, and 0 for a
            pair whose torques cancel.

    Examples:
        ```python
        thrust, torque = uj.Powerplant(kv=160.0).thrust_and_torque(1.0, 25.0, density=1.225)
        ```
    """

    _: KW_ONLY
    diameter: Scalar = field(default=0.508, converter=Positive("m"))
    thrust_curve: jax.Array = field(
        default=(0.09357, -0.06044, -0.1079),
        converter=Real("", (3,)),
        metadata=role("coefficients"),
    )
    torque_curve: jax.Array = field(
        default=(0.00523, 0.00497, -0.01664),
        converter=Real("", (3,)),
        metadata=role("coefficients"),
    )
    kv: Scalar = field(default=145.0, converter=Positive("rpm/V"))
    resistance: Scalar = field(default=0.042, converter=Positive("ohm"))
    no_load_current: Scalar = field(default=1.5, converter=NonNegative("A"))
    voltage: Scalar = field(default=44.4, converter=Positive("V"))
    spin: Scalar = field(default=1.0, converter=Real())

    def __check_init__(self) -> None:
        for name in ("thrust_curve", "torque_curve"):
            if is_concrete(curve := getattr(self, name)) and np.asarray(curve)[0] <= 0:
                raise InputError(
                    "must start with its value at rest, which is positive: the constant comes "
                    "first, then the terms in J and J².",
                    path=name,
                )

    def thrust_and_torque(
        self, throttle: ArrayLike, airspeed: ArrayLike, density: ArrayLike
    ) -> tuple[Scalar, Scalar]:
        """Return the thrust, in N, and the torque that the motor gives the propeller, in N m.

        Args:
            throttle: From 0 to 1.
            airspeed: In m/s.
            density: That of the air, in kg/m³.
        """
        thrust, torque = self._in_turns(airspeed, density)
        n = _larger_root(torque - self._motor(throttle))
        return _at(thrust, n), _at(torque, n)

    def throttle_for(self, thrust: ArrayLike, airspeed: ArrayLike, density: ArrayLike) -> Scalar:
        """Return the throttle that gives `thrust`, in N. It may lie outside 0 to 1.

        Args:
            thrust: In N.
            airspeed: In m/s.
            density: That of the air, in kg/m³.

        Examples:
            ```python
            uj.Powerplant().throttle_for(10.0, 25.0, 1.225)
            ```
        """
        available, torque = self._in_turns(airspeed, density)
        n = _larger_root(available - jnp.array([thrust, 0.0, 0.0]))
        idle, full = _at(self._motor(0.0), n), _at(self._motor(1.0), n)
        return (_at(torque, n) - idle) / (full - idle)

    def _in_turns(self, airspeed: ArrayLike, density: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """Return thrust and torque as polynomials in n, which hold at n = 0 too."""
        d = self.diameter
        scale = density * d**2 * jnp.array([d * d, d * airspeed, jnp.square(airspeed)])
        return (self.thrust_curve * scale)[::-1], (d * self.torque_curve * scale)[::-1]

    def _motor(self, throttle: ArrayLike) -> jax.Array:
        """Return the motor's torque as such a polynomial."""
        K = 60 / (2 * jnp.pi * self.kv)  # N m/A
        stalled = self.voltage * throttle / self.resistance - self.no_load_current
        return K * jnp.array([stalled, -2 * jnp.pi * K / self.resistance, 0.0])


def _at(quadratic: jax.Array, n: Scalar) -> Scalar:
    return quadratic[0] + n * (quadratic[1] + n * quadratic[2])


def _larger_root(quadratic: jax.Array) -> Scalar:
    """Return the larger root or, with none, the vertex. A propeller does not turn backwards."""
    c, b, a = quadratic
    root = jnp.sqrt(jnp.maximum(b * b - 4 * a * c, 1e-12))
    rising = b > 0  # each form would cancel where the other is used
    n = jnp.where(rising, -2 * c, root - b) / jnp.where(rising, root + b, 2 * a)
    return jnp.maximum(n, 0.0)
