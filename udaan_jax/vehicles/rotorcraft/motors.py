"""How rotors follow their demand: in thrust or in speed, up and down, on a battery or not."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar
from udaan_jax.vehicles.actuators import clip, first_order_lag
from udaan_jax.vehicles.commands import PerRotor, RotorThrusts
from udaan_jax.vehicles.rotorcraft.aerodynamics import signed_root
from udaan_jax.vehicles.rotorcraft.battery import Battery

_BLEND = 1e-4  # of full scale: a gap within which the lags up and down blend


class RotorState(RotorThrusts):
    """The thrusts, with what else rotors that have inertia or a battery remember."""

    acceleration: PerRotor | None = None  # rad/s^2
    voltage_reading: Scalar | None = None  # V, as the firmware's filter has it


class Motors(Protocol):
    """The fields of `Rotors` that set their dynamics."""

    max_thrust: jax.Array
    thrust_coefficient: jax.Array
    time_constant: jax.Array
    spin_down_time_constant: jax.Array | None
    lagging: str
    inertia: jax.Array | None
    battery: Battery | None


def settled(motors: Motors, demanded: PerRotor) -> RotorThrusts:
    """Return the state of rotors that have had this demand for a long time."""
    thrusts, reading, battery = demanded, None, motors.battery
    if battery is not None:
        for _ in range(12):  # thrust and sag each depend on the other
            voltage = battery.terminal_voltage(thrusts / motors.max_thrust)
            reading = voltage if battery.compensated else None
            thrusts = (thrusts + 2 * _supplied(motors, battery, demanded, voltage, reading)) / 3
        if battery.compensated:
            reading = battery.terminal_voltage(thrusts / motors.max_thrust)
    return _state(thrusts, None if motors.inertia is None else jnp.zeros_like(thrusts), reading)


def follow(
    motors: Motors, state: RotorThrusts, demanded: PerRotor, elapsed: ArrayLike
) -> RotorThrusts:
    """Return the state a time `elapsed` on. The battery's voltage is held over that time."""
    thrusts, reading, battery = state.newtons, None, motors.battery
    if battery is not None:
        voltage = battery.terminal_voltage(thrusts / motors.max_thrust)
        if battery.compensated:
            before = state.voltage_reading if isinstance(state, RotorState) else None
            before = voltage if before is None else before
            reading = first_order_lag(before, voltage, battery.filter_time, elapsed)
            voltage_assumed = first_order_lag(before, voltage, battery.filter_time, 0.0)
        else:
            voltage_assumed = None
        demanded = _supplied(motors, battery, demanded, voltage, voltage_assumed)
    if motors.lagging == "thrust":
        time_constant = _time_constant(motors, thrusts, demanded, motors.max_thrust)
        return _state(first_order_lag(thrusts, demanded, time_constant, elapsed), None, reading)

    # The root of the thrust is the speed, but for a constant factor.
    root, wanted = signed_root(thrusts), signed_root(demanded)
    time_constant = _time_constant(motors, root, wanted, jnp.sqrt(motors.max_thrust))
    root, acceleration = first_order_lag(root, wanted, time_constant, elapsed), None
    if motors.inertia is not None:
        acceleration = (wanted - root) / (time_constant * jnp.sqrt(motors.thrust_coefficient))
    return _state(root * jnp.where(root < 0, -root, root), acceleration, reading)


def _supplied(
    motors: Motors, battery: Battery, demanded: PerRotor, voltage: Scalar, reading: Scalar | None
) -> PerRotor:
    """Return the thrusts that the throttles for `demanded` lead to at this voltage."""
    rated = (voltage / battery.rated_voltage) ** 2
    if reading is None:
        return rated * demanded
    most = rated * motors.max_thrust
    return clip((voltage / reading) ** 2 * demanded, -most, most)


def _time_constant(motors: Motors, now: PerRotor, wanted: PerRotor, scale: jax.Array) -> jax.Array:
    """Return each rotor's lag. At rest it is the mean, so that linear analysis sees both."""
    up, down = motors.time_constant, motors.spin_down_time_constant
    if down is None:
        return up
    gaining = jnp.where(now < 0, now - wanted, wanted - now)
    return down + (up - down) * clip(0.5 + gaining / (2 * _BLEND * scale), 0.0, 1.0)


def _state(
    thrusts: PerRotor, acceleration: PerRotor | None, reading: Scalar | None
) -> RotorThrusts:
    if acceleration is None and reading is None:
        return RotorThrusts(thrusts)
    return RotorState(thrusts, acceleration, reading)
