"""From logs and a first guess to an `Identification`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick
import threadpoolctl

from udaan_jax import dotted
from udaan_jax.quantities import Static
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.identification import confidence, result, solver
from udaan_jax.tuning.identification.log import FlightLog
from udaan_jax.tuning.identification.objective import Objective
from udaan_jax.tuning.identification.planning import windows_by_plan
from udaan_jax.tuning.identification.result import Estimate, Identification, Prediction
from udaan_jax.tuning.identification.unknowns import Unknowns, choose
from udaan_jax.tuning.identification.windows import Windows
from udaan_jax.vehicles import RigidBody

MAX_SECONDS = 3600  # of flight, in all the logs together
_HOLD_OUT = 5  # one window in this many
_MOST_HELD_OUT = 24
_NO_IDEA = 0.5  # a relative standard error, past which it gives no range to tune over
_COEFFICIENT = "vehicle.rotors.thrust_coefficient"


def fit_logs(
    scenario: Scenario, logs: Sequence[FlightLog], fit: str | Sequence[str], window: float = 0.25
) -> Identification:
    """Fit the paths in `fit` to `logs`. See `udaan_jax.identify`, which also reads files."""
    window = Static(float, "s").convert(window, "window")
    _check(scenario, logs)
    scenario, unknowns = choose(scenario, fit)
    unknowns = _with_plausible_thrust(scenario, logs, unknowns)
    gathered, notes = windows_by_plan(scenario, list(logs), unknowns, window)

    # Normal equations square the condition number, which float32 cannot afford. Their matrices are
    # small, and more threads would only wait for each other.
    with jax.enable_x64(True), threadpoolctl.threadpool_limits(1, "blas"):
        physics = _physics(scenario)
        splits = {plan: _split(windows) for plan, windows in gathered.items()}
        fitted = [Objective.of(physics, unknowns, plan, x[0]) for plan, x in splits.items()]
        low, high = unknowns.limits(next(iter(gathered)).reach * scenario.dt)
        theta, converged = solver.descend(fitted, low, high)
        covariance = confidence.covariance(fitted, theta)
        pairs = zip(fitted, splits.values(), strict=True)
        predictions = [_predict(x, held, theta) for x, (_, held) in pairs if len(held.start)]

    values, slopes = unknowns.values(theta), unknowns.slopes(theta)
    values = np.where(theta <= low, 0.0, values)
    errors = slopes * np.sqrt(np.diag(covariance))
    sizes = np.maximum(np.abs(values) / slopes, 1.0)  # in θ, of a value that has outgrown its scale
    groups = confidence.undetermined(covariance / np.outer(sizes, sizes))
    vague = np.sqrt(np.diag(covariance)) > _NO_IDEA * sizes
    if not converged:
        notes.append("The fit had not settled when it stopped. Run it again from this result.")
    if (theta >= high).any():
        notes.append("The delay reached the end of its search. Run it again from this result.")
    notes += _far_from_guess(unknowns, theta)
    new = result.fitted_scenario(scenario, unknowns, values, errors, vague)
    notes += _imbalance(new, logs, fitted)
    columns = unknowns.labels, *(x.tolist() for x in (unknowns.each("unit"), unknowns.guess))
    return Identification(
        scenario=new,
        values=result.by_path(scenario, unknowns, values, fill=True),
        errors=result.by_path(scenario, unknowns, errors, fill=False),
        estimates=tuple(map(Estimate, *columns, values.tolist(), errors.tolist())),
        covariance=covariance * np.outer(slopes, slopes),
        undetermined=tuple(tuple(unknowns.labels[k] for k in group) for group in groups),
        held_out=_joined(predictions),
        converged=converged,
        seconds=sum(x.windows.place.max(axis=1).sum() for x in fitted) * scenario.dt,
        notes=(*notes, *(f"{log.name}: {note}" for log in logs for note in log.notes)),
    )


def _check(scenario: Scenario, logs: Sequence[FlightLog]) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"Expected a Scenario, got {type(scenario).__name__}. See uj.load.")
    if not isinstance(scenario.vehicle, RigidBody):
        raise ValueError(
            f"A log records one airframe, and the vehicle is a {type(scenario.vehicle).__name__}. "
            "Identify each airframe from a flight of its own."
        )
    if not logs:
        raise ValueError("logs is empty. Give one or more.")
    seconds = sum(np.minimum(np.diff(log.time), 0.5).sum() for log in logs)
    if seconds > MAX_SECONDS:
        raise ValueError(
            f"The logs hold {seconds:,.0f} s of flight, over the limit of {MAX_SECONDS:,}. "
            "Choose the lively parts with start and end."
        )


def _physics(scenario: Scenario) -> Scenario:
    """Keep only what a replay depends on, so that nothing else compiles it anew."""
    spare = ["controller", "reference", "observer", "initial", "uncertainty", "tune", "name"]
    spare += ["duration", "max_delay", "control_period"]
    return dotted.with_float_arrays(dotted.put_all(scenario, dict.fromkeys(spare)))


def _lift(scenario: Scenario, log: FlightLog, signal: str) -> float:
    """Return the mean thrust that the model makes of an input, over the vehicle's weight."""
    vehicle: Any = scenario.vehicle
    rows = log.samples(signal)[1]
    rows = rows[:: len(rows) // 1000 + 1]
    if signal == "rotor_speeds":
        rows = vehicle.rotors.from_speeds(rows).newtons
    elif signal == "motor_commands":
        rows = vehicle.rotors.from_commands(rows).newtons
    weight = float(vehicle.total_mass * vehicle.gravity)
    return float(np.sum(np.asarray(rows))) / len(rows) / weight if weight else 1.0


def _with_plausible_thrust(
    scenario: Scenario, logs: Sequence[FlightLog], unknowns: Unknowns
) -> Unknowns:
    """Replace a thrust coefficient that is far from carrying the vehicle, such as the default."""
    chosen = unknowns.each("path") == _COEFFICIENT
    count = dotted.get(scenario, "vehicle.rotors").count if chosen.any() else None
    spun = [x for x in logs if x.rotor_speeds is not None and x.rotor_speeds.shape[1] == count]
    if not spun or not (lift := _lift(scenario, spun[0], "rotor_speeds")) or 0.2 < abs(lift) < 5:
        return unknowns
    guess = np.where(chosen, unknowns.guess / abs(lift), unknowns.guess)
    return unknowns._replace(guess=guess, scale=np.where(chosen, guess, unknowns.scale))


def _far_from_guess(unknowns: Unknowns, theta: np.ndarray) -> list[str]:
    """Warn of the one way in which a fit is known to be both wrong and sure of itself."""
    fragile = [path.endswith(("inertia", "time_constant")) for path in unknowns.each("path")]
    if not (far := np.array(unknowns.labels)[fragile & (np.abs(theta) > np.log(3))].tolist()):
        return []
    return [
        f"Over three times off the guess: {', '.join(far)}. Distrust that unless the log has "
        "brisk, deliberate inputs, since noise that the controller fed back can pass for dynamics."
    ]


def _imbalance(scenario: Scenario, logs: Sequence[FlightLog], fitted: list[Objective]) -> list[str]:
    """Say where the model could not have stayed in the air, which spoils every other value."""
    cures = {"rotor_speeds": _COEFFICIENT, "motor_commands": "vehicle.rotors.thrust_curve"}
    notes = []
    for objective in fitted:
        signal = "rotor_speeds" if objective.plan.by_speeds else str(objective.plan.command)
        for log in (logs[k] for k in np.unique(objective.windows.log)):
            if signal in log.signals and not 0.8 < (lift := _lift(scenario, log, signal)) < 1.4:
                notes.append(
                    f"{log.name}: the model makes its {signal} lift {lift:.2g} times the weight, "
                    f"so distrust the fit. Check or fit {cures.get(signal, 'vehicle.mass')}."
                )
    return notes


def _split(windows: Windows) -> tuple[Windows, Windows]:
    """Return the windows to fit, and those held out, which are spread evenly among them."""
    count = len(windows.start)
    held = min((count + 2) // _HOLD_OUT, _MOST_HELD_OUT)
    out = np.isin(np.arange(count), (np.arange(held) + 0.5) * count // max(held, 1))
    return windows.take(~out), windows.take(out)


def _predict(fitted: Objective, windows: Windows, theta: np.ndarray) -> dict[str, Prediction]:
    """Predict the second half of each of `windows` from its first, at the guess and at θ."""
    z = np.zeros((len(windows.start), len(fitted.spread)))
    before, after = (
        solver.fit_locals(dataclasses.replace(fitted, windows=windows, z=z, horizon=0.5), at)
        for at in (np.zeros_like(theta), theta)
    )
    time = windows.start[:, None] + windows.place * fitted.scenario.dt
    time = np.where(windows.present.any(axis=2), time, np.nan)
    foreseen, predictions, first = windows.place > fitted.plan.steps / 2, {}, 0
    for name, count in fitted.plan.compared:
        columns, measured = slice(first, first + count), windows.measured[name]
        if name == "orientation":
            turns = (windows.first[name].mT[:, None] @ measured).reshape(-1, 3, 3)
            vectors = scipy.spatial.transform.Rotation.from_matrix(turns).as_rotvec()
            measured = vectors.reshape(*time.shape, 3)
        measured = np.where(windows.present[..., columns], measured, np.nan)
        curves = measured, measured + before[..., columns], measured + after[..., columns]
        predictions[name] = Prediction(windows.log, time, foreseen, *curves)
        first += count
    return predictions


def _joined(parts: list[dict[str, Prediction]]) -> dict[str, Prediction]:
    def join(*arrays: np.ndarray) -> np.ndarray:
        if arrays[0].ndim > 1:  # logs of different rates have different numbers of samples
            most, fill = max(x.shape[1] for x in arrays), 0 if arrays[0].dtype == bool else np.nan
            pads = [[(0, 0), (0, most - x.shape[1]), (0, 0)][: x.ndim] for x in arrays]
            pairs = zip(arrays, pads, strict=True)
            arrays = tuple(np.pad(x, pad, constant_values=fill) for x, pad in pairs)
        return np.concatenate(arrays)

    names = dict.fromkeys(name for part in parts for name in part)
    return {n: jax.tree.map(join, *(part[n] for part in parts if n in part)) for n in names}
