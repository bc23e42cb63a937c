"""Logs of a small quadrotor under the Lee law, with gains from calm to oscillating."""

import functools

import jax

import udaan_jax as uj

INERTIA, LAG, DRAG = "vehicle.inertia", "vehicle.rotors.time_constant", "vehicle.drag"
GAINS = {  # position P and D, and attitude KR and Kw
    "soft": (7, 4, 0.005, 0.001),
    "stiff": (17, 7, 0.008, 0.0012),
    "damped": (9, 7, 0.005, 0.0016),
    "ringing": (9, 5, 0.009, 0.001),
    "shaking": (9, 7, 0.009, 0.0007),
}


@functools.cache
def truth():
    rotors = uj.Rotors(arm_length=0.046, torque_ratio=0.007, max_thrust=0.15, time_constant=0.05)
    vehicle = uj.Quadrotor(mass=0.03, inertia=[24e-6, 24e-6, 45e-6], drag=0.01, rotors=rotors)
    return uj.Scenario(
        vehicle,
        uj.CrazyflieLeeController(vehicle, KR_z=0.002, Kw_z=0.0006, KI_x=0, KI_y=0, KI_z=0),
        uj.Lissajous(amplitude=[0.5, 0.4, 0], frequency=[0.2, 0.25, 0]),
        observer=uj.Noise(angular_velocity=0.1),
        delay=0.006,
        duration=12.0,
    )


def gains(name):
    pairs = zip(("Kpos_P", "Kpos_D", "KR_", "Kw_"), GAINS[name], strict=True)
    return {f"controller.{stem}{axis}": x for stem, x in pairs for axis in "xy"}


@functools.cache
def flown(name):
    flight = uj.rollout(uj.replace(truth(), gains(name)), key=jax.random.key(len(name)))
    return uj.LoggedFlight(uj.FlightLog.from_flight(flight, name), gains(name))
