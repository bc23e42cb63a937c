"""A battery that sags under load, and a firmware's compensation for its voltage."""

from dataclasses import KW_ONLY

import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core.arrays import Scalar, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Flag, NonNegative, Positive
from udaan_jax.vehicles.commands import PerRotor
from udaan_jax.vehicles.rotorcraft.aerodynamics import signed_root


class Battery(Part):
    """The supply of `Rotors`. A rotor's speed goes as its throttle times the terminal voltage V.

        V = voltage - sag mean(|T / max_thrust|^(3/2))        T = demand (V / V_assumed)²

    Full throttle gives no more than max_thrust (V / rated_voltage)². The battery does not run down
    within a flight: make `voltage` uncertain to cover a whole charge.

    Attributes:
        voltage: With no load.
        rated_voltage: The terminal voltage at which full throttle gives the rotors' `max_thrust`.
        sag: How far the voltage falls with every rotor at `max_thrust`.
        compensated: Whether the firmware scales the throttle by its reading of V. If it does not,
            V_assumed is `rated_voltage`.
        filter_time: The time constant of that reading.

    Examples:
        ```python
        rotors = uj.Rotors(battery=uj.Battery(voltage=15.2, rated_voltage=14.8, sag=1.2))
        ```
    """

    _: KW_ONLY
    voltage: Scalar = field(converter=Positive("V"))
    rated_voltage: Scalar = field(converter=Positive("V"))
    sag: Scalar = field(default=0.0, converter=NonNegative("V"))
    compensated: bool = field(default=True, converter=Flag(), static=True)
    filter_time: Scalar = field(default=0.1, converter=NonNegative("s"))

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        voltage, rated, sag = map(np.asarray, (self.voltage, self.rated_voltage, self.sag))
        if not 0.5 <= voltage / rated <= 2:
            raise InputError(
                f"of {voltage:g} V is far from the rated_voltage of {rated:g} V. "
                "Give both for the whole pack, in volts.",
                path="voltage",
            )
        if sag > voltage / 4:
            raise InputError(
                f"must be at most a quarter of the voltage, {voltage / 4:.3g} V, got {sag:g} V.",
                path="sag",
            )

    def terminal_voltage(self, load: PerRotor) -> Scalar:
        """@private Return V, where each rotor gives this share of its `max_thrust`."""
        return self.voltage - self.sag * jnp.mean(load * signed_root(load))

    def headroom(self, load: PerRotor) -> Scalar:
        """@private Return the share of `max_thrust` that full throttle gives under this load."""
        return (self.terminal_voltage(load) / self.rated_voltage) ** 2
