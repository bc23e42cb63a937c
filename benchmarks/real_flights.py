"""The built-in `crazyflie` against public flights: its fit, and how well it predicts.

    python benchmarks/real_flights.py DATA [fit] [yaw] [check] [left_out] [payload] [nanobench]
    python benchmarks/real_flights.py DATA tuned --tuned out/tune-crazyflie/tuned.toml

DATA holds these folders, whose logs are unmodified:

- crazyflie-gains: 16 logs from IMRCLab/crazyswarm2-tools, and flights.csv, a table of flights with
  their gains, their `flown_mass` and the kind of motor under `hardware`.
- crazyflie-payload: log180, log201 to log204 and their infoN.yaml, from the same place.
- nanobench: B2_circle_fast_rep1.csv and B3_figure8_fast_rep1.csv, from syediu/nanobench-iros2026.
"""

import argparse
import collections
import csv
import dataclasses
import functools
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy

import udaan_jax as uj
from udaan_jax.files.logs import flown
from udaan_jax.identification.log import interpolate

AIRFRAME = ["vehicle.inertia.x", "vehicle.inertia.y", "vehicle.rotors.time_constant", "delay"]
AIRFRAME += ["vehicle.rotors.hub_drag", "vehicle.center_of_mass.z"]
FIT = [*AIRFRAME, "observer.*_gain", "observer.latency", "observer.velocity_lag"]
FIT += ["observer.marker_height"]
KINDS = ("standard", "upgraded")


def guess() -> uj.Scenario:
    """Return the built-in scenario with published or round values in place of the fitted ones."""
    published = {"vehicle.inertia": [16.57e-6, 16.66e-6, 50e-6], "delay": 0.004}
    published |= {"vehicle.rotors.time_constant": 0.07, "vehicle.rotors.hub_drag": 1e-6}
    published |= {"vehicle.center_of_mass": [0, 0, -0.02], "observer.position_gain": 5}
    published |= {"observer.velocity_gain": 20, "observer.tilt_gain": 2, "observer.latency": 0.01}
    published |= {"observer.velocity_lag": 0.005, "observer.marker_height": 0.02}
    return uj.replace(uj.load("crazyflie"), published)


@functools.cache
def flights(data: Path) -> tuple[list[uj.LoggedFlight], list[str]]:
    table = data / "crazyflie-gains/flights.csv"
    kinds = [row["hardware"] for row in csv.DictReader(table.read_text().splitlines())]
    return flown.read(table, uj.load("crazyflie")), kinds  # pyright: ignore[reportReturnType]


def of_kind(data: Path, kind: str) -> list[uj.LoggedFlight]:
    return [flight for flight, its in zip(*flights(data), strict=True) if its == kind]


def summarise(compared: list, kinds: list[str]) -> None:
    for kind in KINDS:
        own = [x for x, k in zip(compared, kinds, strict=True) if k == kind]
        for figure in ("error", "horizontal_error"):
            calm = [getattr(x, figure).ratio for x in own if x.outcome != "oscillating"]
            spread = f"{np.median(calm):.2f}, from {min(calm):.2f} to {max(calm):.2f}"
            print(f"{kind}, {figure}: predicted over real {spread}")
        ranked = sorted(own, key=lambda x: x.damping)
        print(" ", *(f"{Path(x.name).name} {x.outcome} {x.damping:+.3f};" for x in ranked))
    pairs = [x.horizontal_error for x in compared if x.outcome != "oscillating"]
    pairs = np.nan_to_num(np.array(pairs), nan=np.inf)  # a diverged prediction ranks last
    print(f"Rank correlation of horizontal errors: {scipy.stats.spearmanr(pairs)[0]:.2f}")
    if misses := [x.response for x in compared if x.response]:
        gains, leads = np.array(misses)[:, :2], 1000 * np.array(misses)[:, 2]
        print(f"Response to a moment in {len(misses)} flights: gain {np.nanmin(gains):.2f}", end="")
        print(f" to {np.nanmax(gains):.2f}, early by {leads.min():.1f} to {leads.max():.1f} ms")
    for outcome in ("fine", "marginal", "oscillating"):
        verdicts = collections.Counter(x.verdict for x in compared if x.outcome == outcome)
        print(f"Verdicts on {outcome} flights: {dict(verdicts)}")
    print("Wrong in the nominal model:", *(Path(x.name).name for x in compared if x.wrong))


def fit(data: Path) -> None:
    """Fit the built-in model to all the flights, and then the vehicle to each kind of motor."""
    shared = uj.identify(guess(), flights(data)[0], FIT)
    print("all", dataclasses.replace(shared, notes=(), validation=None), sep="\n")
    start = dataclasses.replace(guess(), observer=shared.scenario.observer)
    for kind in KINDS:
        result = uj.identify(start, of_kind(data, kind), AIRFRAME)
        print(kind, dataclasses.replace(result, notes=()), sep="\n")


def yaw(data: Path) -> None:
    """Fit (1 + T s) / (J s) after the lag and the delay to the logged yaw moment and rate."""
    scenario: Any = uj.load("crazyflie")
    frequency = np.fft.rfftfreq(400, 0.004)
    cross, power = np.zeros(len(frequency), complex), np.zeros(len(frequency))
    for flight, kind in zip(*flights(data), strict=True):
        log = flight.log.between(flight.log.time[0] + 1.2)  # past the gap that most start with
        even = np.arange(log.time[0], log.time[-1], 0.004)
        rate, moment = (
            interpolate(even, *log.samples(x))[:, 2] for x in ("angular_velocity", "moment")
        )
        _, one = scipy.signal.csd(moment, rate, 250, nperseg=400)
        if kind == "upgraded":  # the others hardly yaw
            cross, power = cross + one, power + scipy.signal.welch(moment, 250, nperseg=400)[1]
    rotors, band = scenario.vehicle.rotors, (frequency > 1.5) & (frequency < 4.5)
    s, late = 2j * np.pi * frequency[band], float(scenario.delay) + 0.004  # the gyro and the hold
    bare = (cross / power)[band] * s * (1 + float(rotors.time_constant) * s) * np.exp(late * s)
    inertia = 1 / bare.real.mean()
    lead = np.mean(bare.imag / s.imag) * inertia
    slope = 2 * np.sqrt(rotors.thrust_coefficient * scenario.vehicle.mass * 9.81 / 4)
    rotor = lead * slope * rotors.torque_ratio
    print(
        f"Yaw inertia {inertia:.3g} kg m^2, lead {lead:.3f} s, a rotor's inertia {rotor:.2g} kg m^2"
    )


def check(data: Path) -> None:
    result = uj.validate(uj.load("crazyflie"), flights(data)[0])
    print(result, result.scenario.validation, sep="\n")
    summarise(list(result.flights), flights(data)[1])


def left_out(data: Path) -> None:
    """Predict each flight from a fit to the others with its kind of motor, started at `guess`."""
    compared = []
    for flight, kind in zip(*flights(data), strict=True):
        result = uj.identify(guess(), [x for x in of_kind(data, kind) if x is not flight], FIT)
        compared += uj.validate(result.scenario, flight).flights
        values = (f"{x.value:.3g}{'?' * (x.name in result.unsettled)}" for x in result.estimates)
        print(Path(flight.log.name).name, *values, flush=True)
    summarise(compared, flights(data)[1])


def payload(data: Path) -> None:
    """Fly the built-in model, not refitted, with a 5 g load on 0.51 m of cable."""
    scenario, folder = uj.load("crazyflie"), data / "crazyflie-payload"
    print(uj.validate(scenario, folder / "log180"))
    vehicle = uj.QuadrotorPayload(**vars(scenario.vehicle), payload_mass=0.005, cable_length=0.51)
    controller = uj.CrazyflieLeeController(vehicle)
    weighed = scenario.uncertainty | {"vehicle.mass": uj.Uniform(0.025, 0.04)}
    loaded = dataclasses.replace(
        scenario, vehicle=vehicle, controller=controller, uncertainty=weighed
    )
    result = uj.validate(loaded, [folder / f"log{k}" for k in (201, 202, 203, 204)])
    print(*result.notes, result, sep="\n")


def nanobench(data: Path) -> None:
    """Fly the built-in model, not refitted, under the firmware's default PID gains."""
    scenario = uj.load("crazyflie")
    law = uj.CrazyfliePIDController(cast(uj.Quadrotor, scenario.vehicle))
    names = "B2_circle_fast_rep1", "B3_figure8_fast_rep1"
    logs = [uj.load_log(data / f"nanobench/{name}.csv") for name in names]
    logs = [x.between(x.time[0] + 4, x.time[-1] - 4) for x in logs]  # no take-off or landing
    result = uj.validate(dataclasses.replace(scenario, controller=law), logs)
    print(*result.notes, result, sep="\n")


def tuned(data: Path, file: Path) -> None:
    """Compare tuned gains with the flown ones, on the built-in scenario and on a slower vehicle."""
    scenario = uj.load("crazyflie")
    slower = {"vehicle.inertia": [28e-6, 28e-6, 50e-6], "vehicle.rotors.time_constant": 0.052}
    laws = {"tuned": uj.load(file).controller}
    for flight in (x for x in flights(data)[0] if x.oscillated is False):
        gains = {path: x for path, x in flight.values.items() if not path.endswith("mass")}
        laws[Path(flight.log.name).name] = uj.replace(scenario, gains).controller
    for name, law in laws.items():
        one = dataclasses.replace(scenario, controller=law)
        error = np.median(uj.evaluate(uj.sample(one, 64)).rmse)
        # With the gyro filter's 3 ms inside the delay of 10 ms, and on top of it.
        models = [one, *(uj.replace(one, slower | {"delay": x}) for x in (0.007, 0.01))]
        margins = ", ".join(f"{uj.analyze(x).disk_margin:.3f}" for x in models)
        print(f"{name}: median RMSE {100 * error:.1f} cm, disk margins {margins}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fit, yaw, check, left_out, payload, nanobench)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join([*parts, "tuned"]))
    parser.add_argument("--tuned", type=Path, help="what `udaan-jax tune crazyflie` wrote")
    arguments = parser.parse_args()
    parts["tuned"] = functools.partial(tuned, file=arguments.tuned)
    for name in arguments.parts:
        parts[name](arguments.data)
