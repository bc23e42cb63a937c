"""The largest inputs that the manual allows. Each case builds one, uses it and checks the result.

They write their files in the working folder. `benchmarks.limits` gives their time and memory.
"""

import warnings
from pathlib import Path

import jax
import numpy as np
from numpy.testing import assert_allclose

import udaan_jax as uj

EIGHT = {"amplitude": [1.0, 0.5, 0], "frequency": [0.2, 0.4, 0], "center": [0, 0, 1]}


def rotors():
    return uj.Rotors(arm_length=0.2, max_thrust=10.0, time_constant=0.03)


def quadrotor(reference, **settings):
    vehicle = uj.Quadrotor(rotors=rotors())
    return uj.Scenario(vehicle, uj.SE3Controller(vehicle), reference, **settings)


def tracks(scenario, within):
    scores = uj.evaluate(scenario)
    assert not scores.diverged
    assert scores.rmse < within


def save_table(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.8g", ",", header=header, comments="")


def waypoints():
    """100,000 waypoints, flown for 2 s"""
    angle = 0.3 * np.arange(100_000)
    save_table("helix.csv", "x,y,z", np.cos(angle), np.sin(angle), 1 + 1e-4 * angle)
    tracks(quadrotor(uj.load_path("helix.csv"), duration=2.0), 0.05)


def team():
    """A team of 30, flown for 5 s"""
    member = uj.Quadrotor(rotors=rotors())
    vehicle = uj.TeamPointPayload(member, count=30, payload_mass=10.0, spread=0.6, cable_length=5.0)
    law = uj.CooperativeController(vehicle)
    tracks(uj.Scenario(vehicle, law, uj.Lissajous(**EIGHT), dt=0.005, duration=5.0), 0.1)


def chain():
    """A cable of 40 links, flown for 5 s"""
    vehicle = uj.QuadrotorChainPayload(links=40, cable_mass=0.1, cable_drag=0.04, rotors=rotors())
    law = uj.ChainController(vehicle, position=uj.Gains([0.35, 0.35, 3], [1, 1, 3]))
    settings = {"dt": 0.004, "integrator": "rkmk4", "duration": 5.0}
    tracks(uj.Scenario(vehicle, law, uj.Lissajous(**EIGHT), **settings), 0.5)


def steps():
    """A flight of 2,000,000 steps"""
    tracks(quadrotor(uj.Lissajous(**EIGHT), dt=0.002, duration=4000.0), 0.1)


def delay():
    """A delay of 1,000 steps"""
    tracks(quadrotor(uj.Lissajous(**EIGHT), dt=1e-5, delay=0.01, duration=1.0), 0.1)


def rows():
    """A CSV log of 2,000,000 rows"""
    t = 0.001 * np.arange(2_000_000)
    save_table("long.csv", "time [s],x,y,z", t, np.cos(t), np.sin(t), 2 + np.sin(t / 3))
    assert_allclose(uj.load_log("long.csv").signals["position"][:, 0], np.cos(t), atol=1e-7)


def hour():
    """An hour of log at 100 Hz, fitted in open loop"""
    true = quadrotor(uj.Lissajous(**EIGHT), dt=0.01, duration=3599.0)
    log, guess = uj.FlightLog.from_flight(uj.rollout(true)), uj.replace(true, {"vehicle.mass": 1.2})
    fitted = uj.identify(guess, log, fit=["vehicle.mass"])
    assert_allclose(fitted.values["vehicle.mass"], true.vehicle.mass, rtol=0.01)


def flights():
    """A table of 1,000 logs, validated"""
    vehicle = uj.presets.crazyflie()
    law, noise = uj.CrazyflieLeeController(vehicle), uj.Noise(angular_velocity=0.02)
    true = uj.Scenario(vehicle, law, uj.Lissajous(**EIGHT), observer=noise, duration=3.5)
    uj.rollout(true, key=jax.random.key(1), every=5).save("log0.csv")
    for k in range(1, 1000):
        Path(f"log{k}.csv").hardlink_to("log0.csv")
    Path("flights.csv").write_text(
        "log,Kpos_Px\n" + "".join(f"log{k}.csv,7\n" for k in range(1000))
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        checked = uj.validate(true, "flights.csv")
    assert len(checked.flights) == 1000
    assert_allclose(checked.error_ratio, 1, atol=0.1)


CASES = {x.__name__: x for x in (waypoints, team, chain, steps, delay, rows, hour, flights)}
