"""Vehicles with published or fitted parameters. A `payload_mass`, in kg, hangs a load from one."""

from typing import Any

from udaan_jax.vehicles import FixedWing, Quadrotor, QuadrotorPayload, Rotors

__all__ = ["aerosonde", "crazyflie", "crazyflie_brushless", "udaan", "x500"]


def aerosonde(**changes: Any) -> FixedWing:
    """Return the 11 kg Aerosonde of Beard and McLain, whose values are `FixedWing`'s defaults.

    They publish no servos, so those are ours.

    Args:
        changes: Arguments of `FixedWing`, in place of the preset's.

    Examples:
        ```python
        vehicle = uj.presets.aerosonde(mass=12.0)
        ```
    """
    return FixedWing(**changes)


def crazyflie(**changes: Any) -> Quadrotor:
    """Return a Crazyflie 2.1 with the 2.1+ propellers. Rotors are in the firmware's order.

    Mass, arm, thrust limits and torque ratio are the defaults of Bitcraze's firmware. The rest is
    fitted to IMRCLab's flights with both kinds of motor, with a `CrazyflieEstimator` and a delay of
    5.9 ms in the loop: give a scenario both, or its errors will be too small and its margins too
    wide.

    Args:
        changes: Arguments of `Quadrotor`, in place of the preset's. With a `payload_mass`, in kg,
            the result is a `QuadrotorPayload`. A deck adds to `mass`.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie(mass=0.033)
        law, hover = uj.CrazyflieLeeController(vehicle), uj.Setpoint([0, 0, 1])
        scenario = uj.Scenario(vehicle, law, hover, observer=uj.CrazyflieEstimator(), delay=0.0059)
        ```
    """
    rotors = Rotors(
        arm_length=0.046,
        torque_ratio=0.006993,
        min_thrust=0.0128,
        max_thrust=0.12,
        thrust_coefficient=2.0e-8,
        radius=0.0235,
        lagging="speed",
        time_constant=0.056,
        inertia=5e-8,
        hub_drag=1.28e-6,
    )
    # This height stands for the moment of these rotors' flapping blades, so it goes with them.
    fitted = {} if "rotors" in changes else {"rotors": rotors, "center_of_mass": (0, 0, -0.048)}
    return _build({"mass": 0.029, "inertia": (20.9e-6, 21.8e-6, 50e-6)} | fitted | changes)


def crazyflie_brushless(**changes: Any) -> Quadrotor:
    """Return a Crazyflie 2.1 Brushless. Rotors are in the firmware's order.

    Mass, arm, thrust limits and torque ratio are the defaults of Bitcraze's firmware. The inertia
    is that of utiasDSL's drone-models, for a 43 g vehicle. The lag and thrust coefficient are fits
    to IMRCLab's flight logs.

    Args:
        changes: Arguments of `Quadrotor`, in place of the preset's. With a `payload_mass`, in kg,
            the result is a `QuadrotorPayload`.

    Examples:
        ```python
        vehicle = uj.presets.crazyflie_brushless(mass=0.043)
        ```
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

    Args:
        changes: Arguments of `Quadrotor`, in place of the preset's. With a `payload_mass`, in kg,
            the result is a `QuadrotorPayload`.

    Examples:
        ```python
        vehicle = uj.presets.udaan(payload_mass=0.2, cable_length=1.0)
        ```
    """
    return _build({"rotors": Rotors()} | changes)


def x500(**changes: Any) -> Quadrotor:
    """Return a Holybro X500, as PX4's model of it for Gazebo has it. No flight has checked it.

    Mass, inertia, arm, thrust, torque ratio and hub drag are that model's. The lag and the
    airframe's drag are guesses.

    Args:
        changes: Arguments of `Quadrotor`, in place of the preset's. With a `payload_mass`, in kg,
            the result is a `QuadrotorPayload`.

    Examples:
        ```python
        vehicle = uj.presets.x500(mass=2.3)
        controller = uj.PX4Controller(vehicle)
        ```
    """
    rotors = Rotors(
        arm_length=0.246,
        torque_ratio=0.016,
        max_thrust=8.549,
        thrust_coefficient=8.54858e-6,
        thrust_curve=(0.1923, 2.180, 6.176),  # from 150 to 1,000 rad/s
        radius=0.127,
        hub_drag=8.06428e-5,
        time_constant=0.03,
    )
    airframe = {"mass": 2.064, "inertia": (0.0238, 0.0239, 0.044), "rotors": rotors}
    return _build(airframe | {"quadratic_drag": (0.02, 0.02, 0.04)} | changes)


def _build(arguments: dict[str, Any]) -> Quadrotor:
    return (QuadrotorPayload if "payload_mass" in arguments else Quadrotor)(**arguments)
