"""Identification and the Lee controller against public Crazyflie flights.

    python benchmarks/real_logs.py DATA [excitation] [cable] [moments] [estimator]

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
from numpy.polynomial.polynomial import polyval

import udaan_jax as uj
from udaan_jax.files.logs.recording import from_euler
from udaan_jax.identification.log import interpolate
from udaan_jax.vehicles import RigidState

FLIGHTS = (201, 202, 203)


def hovering(vehicle: uj.Quadrotor) -> uj.Scenario:
    return uj.Scenario(vehicle, uj.CrazyflieLeeController(vehicle), uj.Setpoint([0, 0, 1]))


class CommandLag(uj.Rotors):
    """Rotors whose lag acts on the command, before the thrust curve, as in Eschmann's model.

    What passes through the lag is the command as a share of `max_thrust`.
    """

    def from_commands(self, commands):
        return uj.RotorThrusts(commands * self.max_thrust)

    def wrench(self, thrusts, about=None):
        return super().wrench(super().from_commands(thrusts.newtons / self.max_thrust), about)


def least_squares(log: uj.FlightLog, mass: float, lag_first: bool) -> tuple[float, np.ndarray]:
    """Fit a lag and a thrust curve to the accelerometer, without this library's simulator."""
    dt, force = log.period("motor_commands"), mass * log.specific_force[:, 2]

    def misses(x: np.ndarray) -> np.ndarray:
        def lagged(u: np.ndarray) -> np.ndarray:
            left = np.exp(-dt / x[0])
            return u[0] + scipy.signal.lfilter([1 - left], [1, -left], u - u[0], axis=0)

        u = log.motor_commands
        thrusts = polyval(lagged(u), x[1:]) if lag_first else lagged(polyval(u, x[1:]))
        return thrusts.sum(axis=1) - force

    fit = scipy.optimize.least_squares(misses, [0.15, 0, 0.12, 0], x_scale=0.01)
    print(f"  least squares leaves {1e3 * fit.fun.std():.1f} mN RMS")
    return fit.x[0], fit.x[1:]


def excitation(data: Path) -> None:
    """Fit the lag and the thrust curve to the accelerometer, with the lag in either place."""
    log = uj.load_log(data / "crazyflie-excitation/log10", start=35, end=65)
    fit = ["vehicle.rotors.time_constant", "vehicle.rotors.thrust_curve"]
    commands = np.array([0.0, 0.4, 0.5, 0.7, 0.9])
    for name, kind in (("command", CommandLag), ("thrust", uj.Rotors)):
        print(f"Lag on the {name}; thrust in mN at commands of {commands}")
        rotors = kind(arm_length=0.04, max_thrust=0.12, time_constant=0.15)
        result = uj.identify(hovering(uj.presets.crazyflie(mass=0.027, rotors=rotors)), log, fit)
        lag, curve = least_squares(log, 0.027, lag_first=kind is CommandLag)
        print(f"  least squares: {lag:.4f} s,", (1e3 * polyval(commands, curve)).round(1))
        lag, curve = result.values.values()
        lag = f"{lag:.4f} ± {result.errors[fit[0]]:.4f} s,"
        print("  identify:", lag, (1e3 * polyval(commands, curve)).round(1))


@functools.cache
def payload_log(data: Path, flight: int) -> uj.FlightLog:
    return uj.load_log(data / f"crazyflie-payload/log{flight}")


def flown_controller(data: Path, flight: int, model: uj.Quadrotor) -> uj.CrazyflieLeeController:
    controller = uj.load_parameters(data / f"crazyflie-payload/info{flight}.yaml", model)
    assert isinstance(controller, uj.CrazyflieLeeController)
    return controller


def logged(log: uj.FlightLog, stem: str) -> np.ndarray:
    return np.stack([log.extras[stem + axis] for axis in "xyz"], axis=1).astype(float)


def captured_position(log: uj.FlightLog) -> np.ndarray:
    """Return the motion-capture fixes, which the log repeats until the next one arrives."""
    fixes = logged(log, "locSrv.")
    new = np.diff(fixes, axis=0, prepend=np.nan).any(axis=1)
    return interpolate(log.time, log.time[new], fixes[new])


@functools.cache
def identified(data: Path, flight: int):
    """Fit one flight, from a cable twice too long, to motion capture in place of the estimate.

    The load's 5 g is known. These paths are too smooth to show inertia or lag, so those are the
    preset's. The height of the centre of mass stands for every moment that grows with airspeed.
    """
    log = payload_log(data, flight)
    log = dataclasses.replace(log, position=captured_position(log), velocity=None)
    vehicle = uj.presets.crazyflie(mass=0.035, payload_mass=0.005, cable_length=1.0)
    scenario = uj.replace(hovering(vehicle), {"vehicle.rotors.max_thrust": 0.15})
    fit = ("mass", "cable_length", "payload_drag", "rotors.hub_drag", "center_of_mass.z")
    return uj.identify(scenario, log, [f"vehicle.{name}" for name in fit])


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
    return uj.Shifted(uj.TimeScaled(path, stretch), origin, search.x)


def untruncated(values: np.ndarray) -> np.ndarray:
    """Return the middle of what each value stood for: the log cuts it to whole millimetres."""
    return values + 0.0005 * np.sign(values)


def replayed_moments(data: Path, flight: int) -> None:
    """Run the controller on the logged states. Only its integrals' first values are unknown."""
    vehicle = uj.presets.crazyflie(inertia=[16.57e-6, 16.66e-6, 29.26e-6])  # the firmware's own
    whole_log = payload_log(data, flight)
    law, reference = flown_controller(data, flight, vehicle), flown_path(data, flight)
    # The integrals cannot be followed across the gap near the start of each log.
    log = whole_log.between(whole_log.time[np.argmax(np.diff(whole_log.time)) + 1])
    dt, attitude = float(np.diff(log.time).mean()), (uj.SO3(log.orientation), log.angular_velocity)
    targets = jax.jit(jax.vmap(lambda t: law.target(reference, t)))(log.time - whole_log.time[0])

    def attitude_law(integral, row):
        return law.moment(integral, *row, dt)[::-1]

    def whole_law(memory, row):
        return law.wrench(memory, *row, dt)[::-1]

    def report(name: str, moment: jax.Array) -> None:
        r2 = 1 - np.var(moment - log.moment, axis=0) / np.var(log.moment, axis=0)
        print(f"Flight {flight}, {name}: R² roll {r2[0]:.4f}, pitch {r2[1]:.4f}")

    states = RigidState(log.position, log.velocity, *attitude)
    desired = from_euler(logged(log, "ctrlLee.rpyd")), logged(log, "ctrlLee.omegar")
    report("attitude law", jax.lax.scan(attitude_law, jnp.zeros(3), (states, *desired))[1])

    for name, read in (("as logged", np.asarray), ("truncation undone", untruncated)):
        states = RigidState(read(log.position), read(log.velocity), *attitude)
        setpoints = read(np.stack([log.reference_position, log.reference_velocity], axis=1))
        rows = states, targets._replace(path=targets.path.at[:, :2].set(setpoints))
        memory = law.init(vehicle.state())
        missing = log.thrust[0] - jax.lax.scan(whole_law, memory, rows)[1].force[0, 2]
        memory = memory._replace(position=jnp.array([0, 0, missing / (law.mass * law.Kpos_Iz)]))
        report(f"whole law, {name}", jax.lax.scan(whole_law, memory, rows)[1].moment)


def moments(data: Path) -> None:
    for flight in FLIGHTS:
        replayed_moments(data, flight)


def estimator(data: Path) -> None:
    """Regress the onboard filter's corrections on its miss. The setpoints play no part in this."""

    def swings(x: np.ndarray) -> np.ndarray:  # horizontal, smoothed, and less any sensor's bias
        x = scipy.ndimage.uniform_filter1d(x[:, :2], 50, axis=0)[50:-50]
        return (x - x.mean(axis=0)).ravel()

    for flight in FLIGHTS:
        log = payload_log(data, flight)
        up = log.orientation[..., 2]
        spin = np.einsum("nij,nj->ni", log.orientation, log.angular_velocity)
        miss, gains = swings(captured_position(log) - log.position), []
        for estimate, foreseen in (
            (log.position, log.velocity),
            (log.velocity, up * log.specific_force[:, 2:]),
            (up, np.cross(spin, up)),
        ):
            gains.append(swings(np.gradient(estimate, log.time, axis=0) - foreseen) @ miss)
        gains = np.array(gains) / (miss @ miss)
        print(f"Flight {flight}: the estimator's gains are {gains.round(1)}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (excitation, cable, moments, estimator)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](arguments.data)
