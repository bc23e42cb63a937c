"""Vehicles with published parameters. Give a `payload_mass`, in kg, to hang a load from one."""

from typing import Any

from udaan_jax.vehicles import FixedWing, Quadrotor, QuadrotorPayload, Rotors

__all__ = ["aerosonde", "crazyflie", "crazyflie_brushless", "udaan"]


def aerosonde(**changes: Any) -> FixedWing:
    """Return the 11 kg Aerosonde of Beard and McLain, whose values are `FixedWing`'s defaults.

    They publish no servos, so those are ours. `changes` replace the vehicle's arguments.
    """
    return FixedWing(**changes)


def crazyflie(**changes: Any) -> Quadrotor:
    """Return a Crazyflie 2.1 with the 2.1+ propellers. Rotors are in the firmware's order.

    Mass, arm, thrust limits and torque ratio are the defaults of Bitcraze's firmware, and the
    inertia is Förster's (2015). The lag and thrust coefficient are fits to IMRCLab's flight logs.
    Sources differ by 60% on inertia and twofold on lag, so tune over a range. `changes` replace
    the vehicle's arguments: a deck adds to `mass`.
    """
    rotors = Rotors(
        arm_length=0.046,
        torque_ratio=0.006993,
        min_thrust=0.0128,
        max_thrust=0.12,
        time_constant=0.085,
        thrust_coefficient=2.0e-8,
        radius=0.0235,
    )
    inertia = (16.571710e-6, 16.655602e-6, 29.261652e-6)
    return _build({"mass": 0.029, "inertia": inertia, "rotors": rotors} | changes)


def crazyflie_brushless(**changes: Any) -> Quadrotor:
    """Return a Crazyflie 2.1 Brushless. Rotors are in the firmware's order.

    Mass, arm, thrust limits and torque ratio are the defaults of Bitcraze's firmware. The inertia
    is that of utiasDSL's drone-models, for a 43 g vehicle. The lag and thrust coefficient are fits
    to IMRCLab's flight logs. `changes` replace the vehicle's arguments.
    """
    rotors = Rotors(
        arm_length=0.05,
        torque_ratio=0.005693,
        min_thrust=0.0214,
        max_thrust=0.2,
        time_constant=0.05,
        thrust_coefficient=3.75e-8,
        radius=0.0275,
    )
    return _build({"mass": 0.0393, "inertia": (25e-6, 28e-6, 49e-6), "rotors": rotors} | changes)


def udaan(**changes: Any) -> Quadrotor:
    """Return the 0.9 kg quadrotor of udaan 1.3, whose rotors have limits and no lag.

    `changes` replace the vehicle's arguments.
    """
    return _build({"rotors": Rotors()} | changes)


def _build(arguments: dict[str, Any]) -> Quadrotor:
    return (QuadrotorPayload if "payload_mass" in arguments else Quadrotor)(**arguments)
