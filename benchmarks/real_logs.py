"""Identification and the Lee controller against public Crazyflie flights.

    python benchmarks/real_logs.py DATA [excitation] [cable] [moments] [refly]

DATA holds three folders, whose files are unmodified:

- crazyflie-excitation: log10, from arplaboratory/data-driven-system-identification (J. Eschmann).
- crazyflie-payload: log201 to log203 and their infoN.yaml, from IMRCLab/crazyswarm2-tools.
- crazyswarm-paths: figure8.csv, from IMRCLab/crazyswarm2.
"""

import argparse
import dataclasses
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import scipy
import yaml

import udaan_jax as uj
from udaan_jax.files.logs.recording import from_euler
from udaan_jax.vehicles import RigidState

FLIGHTS = (201, 202, 203)


def hovering(vehicle: uj.Quadrotor) -> uj.Scenario:
    return uj.Scenario(vehicle, uj.CrazyflieLeeController(vehicle), uj.Setpoint([0, 0, 1]))


def excitation(data: Path) -> None:
    """Fit the lag and the thrust curve to the accelerometer, as Eschmann's notebook does."""
    log = uj.load_log(data / "crazyflie-excitation/log10", start=35, end=65)
    scenario = hovering(uj.presets.crazyflie(mass=0.027))
    scenario = uj.replace(scenario, {"vehicle.rotors.time_constant": 0.15})
    fit = ["vehicle.rotors.time_constant", "vehicle.rotors.thrust_curve"]
    for name, used, paths in (
        ("accelerometer", log, fit),
        ("accelerometer and gyroscope", log, [*fit, "delay", "vehicle.inertia"]),
    ):
        result = uj.identify(scenario, used, paths)
        u = np.array([0.0, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
        ours = np.polynomial.polynomial.polyval(u, result.values[fit[1]])
        theirs = np.polynomial.polynomial.polyval(u, [0.02248, -0.01143, 0.12828])
        print(f"\nFrom the {name}:\n{result}\ncommand      ", u)
        print("thrust, N    ", ours.round(4), "\nleast squares", theirs.round(4))


@functools.cache
def payload_log(data: Path, flight: int) -> uj.FlightLog:
    return uj.load_log(data / f"crazyflie-payload/log{flight}")


def flown_controller(data: Path, flight: int, model: uj.Quadrotor) -> uj.CrazyflieLeeController:
    controller = uj.load_parameters(data / f"crazyflie-payload/info{flight}.yaml", model)
    assert isinstance(controller, uj.CrazyflieLeeController)
    return controller


@functools.cache
def identified(data: Path, flight: int):
    """Fit one flight, from a cable twice too long.

    The load's 5 g is known. These paths are too smooth to show inertia or lag, so those are the
    preset's.
    """
    rotors = uj.Rotors(arm_length=0.046, torque_ratio=0.006, max_thrust=0.15, time_constant=0.085)
    vehicle = uj.presets.crazyflie(mass=0.035, payload_mass=0.005, cable_length=1.0, rotors=rotors)
    fit = [f"vehicle.{x}" for x in ("mass", "cable_length", "drag.x", "drag.y", "payload_drag")]
    return uj.identify(hovering(vehicle), payload_log(data, flight), fit)


def cable(data: Path) -> None:
    for flight in FLIGHTS:
        result = identified(data, flight)
        length = float(result.values["vehicle.cable_length"])
        print(f"\nFlight {flight}: cable {length / 0.510 - 1:+.1%} from 0.510 m\n{result}")


@functools.cache
def flown_path(data: Path, flight: int) -> uj.Reference:
    """Return the figure-eight, placed in space and time to match the logged setpoints."""
    log, path = payload_log(data, flight), uj.load_path(data / "crazyswarm-paths/figure8.csv")
    info = yaml.safe_load((data / f"crazyflie-payload/info{flight}.yaml").read_text())
    stretch, t = info["timescale"], log.time - log.time[0]
    positions = jax.jit(jax.vmap(path.position))

    def misses(start: float) -> np.ndarray:
        return log.reference_position - np.asarray(positions((t - start) / stretch))

    search = scipy.optimize.minimize_scalar(lambda s: misses(s).var(axis=0).sum(), bounds=(-1, 1))
    origin = misses(search.x).mean(axis=0)
    print(f"Flight {flight}: the path matches the setpoints to {1e3 * search.fun**0.5:.1f} mm RMS.")
    return Placed(path, jnp.asarray(search.x), jnp.asarray(stretch), jnp.asarray(origin))


class Placed(uj.Reference):
    path: uj.Reference
    start: jax.Array
    stretch: jax.Array
    origin: jax.Array

    def position(self, t):
        return self.origin + self.path.position((t - self.start) / self.stretch)


def replayed_moments(data: Path, flight: int) -> None:
    """Run the controller on the logged states. Only its integrals' first values are unknown."""
    vehicle, whole_log = uj.presets.crazyflie(), payload_log(data, flight)
    law, reference = flown_controller(data, flight, vehicle), flown_path(data, flight)
    # The integrals cannot be followed across the gap near the start of each log.
    log = whole_log.between(whole_log.time[np.argmax(np.diff(whole_log.time)) + 1])
    dt = float(np.diff(log.time).mean())
    states = RigidState(log.position, log.velocity, uj.SO3(log.orientation), log.angular_velocity)

    def logged(stem: str) -> np.ndarray:
        return np.stack([log.extras[f"ctrlLee.{stem}{axis}"] for axis in "xyz"], axis=1)

    def attitude_law(integral, row):
        return law.moment(integral, *row, dt)[::-1]

    def whole_law(memory, row):
        return law.wrench(memory, *row, dt)[::-1]

    desired = from_euler(logged("rpyd").astype(float)), logged("omegar")
    inner = jax.lax.scan(attitude_law, jnp.zeros(3), (states, *desired))[1]

    targets = jax.jit(jax.vmap(lambda t: law.target(reference, t)))(log.time - whole_log.time[0])
    setpoints = jnp.stack([log.reference_position, log.reference_velocity], axis=1)
    rows = states, targets._replace(path=targets.path.at[:, :2].set(setpoints))
    memory = law.init(vehicle.state())
    missing = log.thrust[0] - jax.lax.scan(whole_law, memory, rows)[1].force[0, 2]
    memory = memory._replace(position=jnp.array([0, 0, missing / (law.mass * law.Kpos_Iz)]))
    whole = jax.lax.scan(whole_law, memory, rows)[1]

    # Positions are logged in whole millimetres, and the attitude integral adds up that rounding.
    misses = np.asarray(whole.moment) - log.moment
    seconds = np.array_split(misses, round(len(misses) * dt))
    for name, miss in (
        ("attitude law on the logged setpoint", inner - log.moment),
        ("whole law", misses),
        ("whole law, integral reset each second", np.vstack([x - x.mean(0) for x in seconds])),
    ):
        r2 = 1 - np.var(miss, axis=0) / np.var(log.moment, axis=0)
        print(f"Flight {flight}, {name}: R² roll {r2[0]:.4f}, pitch {r2[1]:.4f}")
    r2 = 1 - np.var(whole.force[:, 2] - log.thrust) / np.var(log.thrust)
    print(f"Flight {flight}, whole law: R² thrust {r2:.4f}")


def moments(data: Path) -> None:
    for flight in FLIGHTS:
        replayed_moments(data, flight)


class BlindToSideForces(uj.Observer):
    """A velocity estimate that takes thrust to be the only force, and catches up in `lag`."""

    lag: jax.Array  # s

    def init(self, state, key):
        return jnp.zeros(3)

    def __call__(self, memory, state, rates, dt, key):
        R = state.orientation.matrix[:, :2]
        side_force = R @ (R.T @ (rates.velocity + jnp.array([0, 0, 9.81])))
        error = memory - dt * (memory / self.lag + side_force)
        return dataclasses.replace(state, velocity=state.velocity + error), error


@functools.cache
def estimator(data: Path, flight: int) -> BlindToSideForces:
    """Fit the lag to the gap between the logged velocity and the logged position's slope."""
    log = payload_log(data, flight)
    gap = (log.velocity - np.gradient(log.position, log.time, axis=0))[:, :2]
    side_force = (log.orientation[:, :2, :2] @ log.specific_force[:, :2, None])[..., 0]
    side_force -= side_force.mean(axis=0)  # the accelerometer's bias
    dt = np.median(np.diff(log.time))

    def misfit(lag: float) -> float:
        error = scipy.signal.lfilter([-dt], [1, dt / lag - 1], side_force, axis=0)
        return scipy.ndimage.uniform_filter1d(gap - error, 25, axis=0).var(axis=0).sum()

    lag = min(np.geomspace(0.01, 2, 200), key=misfit)
    print(f"Flight {flight}: the velocity estimate catches up in {lag:.2f} s.")
    return BlindToSideForces(jnp.asarray(lag))


def tracking_error(data: Path, fitted: int, flight: int, observer: uj.Observer | None) -> float:
    """Return the airframe's RMS error when `flight` is flown by the vehicle fitted to another."""
    log, vehicle = payload_log(data, flight), identified(data, fitted).scenario.vehicle
    path, hang, settle = flown_path(data, flight), jnp.array([0, 0, vehicle.cable_length]), 4.0
    # The real vehicle had been hovering, so its integrals had settled. The path is the airframe's.
    for_load = Placed(path.path, path.start + settle, path.stretch, path.origin - hang)
    controller = flown_controller(data, flight, vehicle)
    flown = uj.rollout(uj.Scenario(vehicle, controller, for_load, duration=21.0, observer=observer))
    errors = np.sum((flown.states.position - hang - flown.reference) ** 2, axis=1)
    return float(np.sqrt(np.interp(log.time - log.time[0] + settle, flown.time, errors).mean()))


def refly(data: Path) -> None:
    for flight in FLIGHTS:
        log = payload_log(data, flight)
        real = np.sqrt(np.sum((log.position - log.reference_position) ** 2, axis=1).mean())
        for name, observer in (("true state", lambda *_: None), ("estimator", estimator)):
            errors = {k: tracking_error(data, k, flight, observer(data, k)) for k in FLIGHTS}
            cells = [f"fit {k}: {100 * x:.2f} cm ({x / real - 1:+.0%})" for k, x in errors.items()]
            print(f"Flight {flight}, real {100 * real:.2f} cm, {name}; {'; '.join(cells)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (excitation, cable, moments, refly)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
