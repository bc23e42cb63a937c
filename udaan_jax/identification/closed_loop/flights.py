"""A log together with what it was flown with, and the scenario that flies it again."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import KW_ONLY
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import Flag, Instance, Optional
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.identification.closed_loop import oscillation
from udaan_jax.identification.closed_loop.gains import flown_gains
from udaan_jax.identification.closed_loop.oscillation import Outcome, RateSpectrum
from udaan_jax.identification.closed_loop.setpoints import logged_path
from udaan_jax.identification.log import FlightLog, interpolate
from udaan_jax.identification.unknowns import airframe
from udaan_jax.references import Reference
from udaan_jax.simulation import Offset, Scenario, precision, replace
from udaan_jax.simulation.uncertainty import value_at

SETTLING = 10.0  # s of hover before the trajectory, in which integrals settle as the real ones had
_SHORTEST = 3.0  # s of a log
_SLOWEST_RATE = 20.0  # Hz, of its body rates
_CATCHING_UP = 3.0  # s that are not compared, where a log starts in mid-flight


@dataclasses.dataclass(frozen=True, eq=False)
class LoggedFlight:
    """A log, and what set its flight apart from the scenario's.

    Attributes:
        log: What was recorded.
        values: What to replace in the scenario for this flight, by dotted path, such as
            `{"controller.KR_x": 0.009, "vehicle.mass": 0.033}`.
        reference: The trajectory, with t = 0 at the log's first row. By default, its logged
            setpoints.
        oscillated: Whether it did. By default that is judged from the logged body rates.

    Examples:
        ```python
        values = {"controller.KR_x": 0.009, "vehicle.mass": 0.033}
        log = uj.FlightLog.from_flight(uj.rollout(uj.replace(uj.load("crazyflie"), values)))
        flight = uj.LoggedFlight(log, values, oscillated=False)  # for uj.identify and uj.validate
        ```
    """

    log: FlightLog
    values: Mapping[str, ArrayLike] = dataclasses.field(default_factory=dict)
    _: KW_ONLY
    reference: Reference | None = None
    oscillated: bool | None = None

    def __post_init__(self) -> None:
        Instance(FlightLog).convert(self.log, "log")
        Optional(Instance(Reference)).convert(self.reference, "reference")
        Optional(Flag()).convert(self.oscillated, "oscillated")
        if not isinstance(self.values, Mapping):
            raise InputError("must map each dotted path to its value.", path="values")


class Trial(NamedTuple):
    """A logged flight, ready to be flown again and compared."""

    name: str
    log: FlightLog
    scenario: Scenario  # with the flight's own values and trajectory, which starts after `SETTLING`
    paths: tuple[str, ...]  # of those values
    gains_known: bool  # if not, the scenario's stand in
    tracks_load: bool  # the setpoints are for the load
    time: np.ndarray  # s from the log's first row, of the samples that are compared
    error: np.ndarray  # m, the logged position less its setpoint
    spectrum: RateSpectrum
    outcome: Outcome
    notes: tuple[str, ...]


class AfterHover(Reference):
    """A trajectory that waits at its first point for `SETTLING` seconds."""

    path: Reference

    def position(self, t: ArrayLike) -> Vec3:
        return self.path.position(self._since(t))

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.path.yaw(self._since(t))

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        rows = self.path.derivatives(self._since(t), order)
        moving = (jnp.asarray(t) > SETTLING) | (np.arange(order + 1) == 0)
        return jnp.where(moving[:, None], rows, 0.0)

    def _since(self, t: ArrayLike) -> Scalar:
        return jnp.where(jnp.asarray(t) > SETTLING, jnp.asarray(t) - SETTLING, 0.0)


def check_comparable(flight: LoggedFlight) -> None:
    """Refuse a log that lacks what flying it again would be compared with."""
    log = flight.log
    needs = ["position", "angular_velocity"] + ["reference_position"] * (flight.reference is None)
    for signal in needs:
        times = log.samples(signal)[0] if signal in log.signals else np.zeros(0)
        if len(times) < 20 or times[-1] - times[0] < _SHORTEST:
            raise InputError(
                f"{log.name} needs {_SHORTEST:g} s of {signal} to be flown again. Log the "
                "position, its setpoint and the gyroscope, or give a LoggedFlight its reference."
            )
    if (rate := 1 / log.period("angular_velocity")) < _SLOWEST_RATE:
        raise InputError(
            f"{log.name} has angular_velocity at {rate:.0f} Hz, which cannot show an oscillation. "
            f"Log it at {_SLOWEST_RATE:g} Hz at the very least."
        )


def prepare(scenario: Scenario, flight: LoggedFlight, fitted: Collection[str] = ()) -> Trial:
    """Work out the flight's trajectory, gains and mass, and measure what it did."""
    check_comparable(flight)
    flight = _about_its_start(scenario, flight)
    log, notes = flight.log, list(flight.log.notes)
    if twice := sorted(set(fitted) & set(flight.values)):
        raise InputError(
            f"is given for {log.name}, and so cannot be fitted. Leave it out of one.", path=twice[0]
        )
    values = dict(flight.values)
    if "vehicle.mass" not in (*values, *fitted):
        values |= _mass_from_thrust(scenario, log, notes)
    elif "vehicle.mass" in values:
        given, own = np.asarray(values["vehicle.mass"]), float(airframe(scenario).mass)
        if given.dtype.kind == "f" and given.ndim == 0 and abs(given / own - 1) > 0.1:
            notes.append(
                f"flown with its own mass of {given:.3g} kg, so the scenario's "
                f"{own:.3g} kg is not checked."
            )
    try:
        flown = replace(scenario, values)
    except ValueError as error:
        raise reworded(f"{log.name}: {error}", error) from None

    path, tracks_load, time, error = _path_and_error(flown, flight, notes)
    gains, known = flown_gains(flown, log, path, values, notes)
    spare = {"reference": AfterHover(path), "initial": None, "offset": Offset(), "_origin": None}
    flown = dotted.put_all(replace(flown, gains), spare)

    grid = np.arange(0, time[-1], 0.02)
    _, velocity, _, jerk = _derivatives(path, grid)
    if np.linalg.norm(velocity[1]) > 0.1:
        keep = time > min(_CATCHING_UP, time[-1] / 2)
        time, error = time[keep], error[keep]
    tilting = jerk / max(float(airframe(scenario).gravity), 1.0)
    demanded = oscillation.rate_spectrum(grid, tilting).rms
    spectrum = oscillation.rate_spectrum(*log.samples("angular_velocity"))
    outcome = oscillation.outcome(spectrum, demanded)
    if log.crash_time is not None and outcome == "fine":
        outcome = "marginal"
        notes.append(f"it crashed at {log.crash_time:.1f} s, with no oscillation to blame.")
    if flight.oscillated is not None:
        outcome = "oscillating" if flight.oscillated else "fine"
    own, notes = (*values, *gains), (*(f"{log.name}: {note}" for note in notes),)
    return Trial(
        log.name, log, flown, own, known, tracks_load, time, error, spectrum, outcome, notes
    )


def _about_its_start(scenario: Scenario, flight: LoggedFlight) -> LoggedFlight:
    """Count a far flight's positions from a local origin, since it is flown again in float32."""
    point = origin.near(flight.log.samples("position")[1][0])
    parts = precision.parts(scenario) | {"reference": flight.reference}
    if point is None or any(origin.pinned(parts)):
        return flight
    names = flight.log.signals.keys() & {"position", "payload_position", "reference_position"}
    log = dataclasses.replace(flight.log, **{x: flight.log.signals[x] - point for x in names})
    path = origin.rounded(origin.translated(flight.reference, -point))
    return dataclasses.replace(flight, log=log, reference=path)


def _path_and_error(
    scenario: Scenario, flight: LoggedFlight, notes: list[str]
) -> tuple[Reference, bool, np.ndarray, np.ndarray]:
    log, path = flight.log, flight.reference
    at_rest = scenario.vehicle.state()
    hang = np.asarray(scenario.vehicle.steered_point(at_rest) - at_rest.position, float)
    if log.reference_position is None:
        assert path is not None
        times, tracks_load = log.samples("position")[0], log.payload_position is not None
        tracks_load &= bool(hang.any())
        setpoints = _derivatives(path, times - log.time[0])[0]
        setpoints = setpoints - hang * (not tracks_load)
    else:
        times, setpoints = log.samples("reference_position")
        tracks_load = bool(hang.any()) and not isinstance(scenario.controller, FirmwareController)
        if hang.any() and log.payload_position is not None:
            misses = [_miss(log, x, times, setpoints) for x in ("payload_position", "position")]
            tracks_load = bool(np.abs(misses[0]).mean() < np.abs(misses[1]).mean())
    if path is None:
        path, misfit = logged_path(log, hang * (not tracks_load))
        if misfit > 0.02:
            notes.append(
                f"its setpoints jump, and the smooth trajectory flown in their place misses them "
                f"by {misfit:.2g} m RMS. Give the trajectory as the flight's reference."
            )
    signal = "payload_position" if tracks_load else "position"
    logged = log.samples(signal)[0]
    inside = (times >= logged[0]) & (times <= logged[-1])
    times, setpoints = times[inside], setpoints[inside]
    return path, tracks_load, times - log.time[0], _miss(log, signal, times, setpoints)


def _miss(log: FlightLog, signal: str, times: np.ndarray, setpoints: np.ndarray) -> np.ndarray:
    return interpolate(times, *log.samples(signal)) - setpoints


def _mass_from_thrust(scenario: Scenario, log: FlightLog, notes: list[str]) -> dict[str, float]:
    """Return the mass that the commanded thrust held up, as far as the scenario's range allows.

    Batteries and decks change from day to day. But a model whose mass is simply wrong must not be
    excused, so a mass with no `uncertainty` stays as it is.
    """
    if log.thrust is None or log.orientation is None:
        return {}
    vehicle, (times, thrust) = airframe(scenario), log.samples("thrust")
    upward = np.mean(thrust * interpolate(times, *log.samples("orientation"))[:, 2, 2])
    nominal = float(vehicle.mass)
    shown = float(upward) / max(float(vehicle.gravity), 1e-9) - float(vehicle.total_mass) + nominal
    mass = nominal
    if (spread := scenario.uncertainty.get("vehicle.mass")) is not None:
        ends = value_at(scenario, "vehicle.mass", spread, np.array([-1.0, 1.0]))
        mass = float(np.clip(shown, max(ends[0], nominal / 10), ends[1]))
    if abs(shown / mass - 1) > 0.1:
        notes.append(
            f"its commanded thrust holds up {shown:.3g} kg, but it is flown at {mass:.3g} kg. "
            "If the former is right, give it as the flight's vehicle.mass."
        )
    return {} if spread is None else {"vehicle.mass": mass}


def _derivatives(path: Reference, times: np.ndarray) -> np.ndarray:
    """Return position, velocity, acceleration and jerk, each with a row for each time."""
    padded = np.resize(times, 2 ** math.ceil(math.log2(len(times))))  # so that few sizes compile
    return np.asarray(_at_each(path, padded), float)[: len(times)].swapaxes(0, 1)


@eqx.filter_jit
def _at_each(path: Reference, times: np.ndarray) -> jax.Array:
    return jax.vmap(lambda t: path.derivatives(t, 3))(times)
