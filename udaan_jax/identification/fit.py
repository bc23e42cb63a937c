"""From logs and a first guess to an `Identification`."""

from collections.abc import Sequence

import jax
import numpy as np
import threadpoolctl

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.identification import confidence, diagnostics, held_out, result, solver
from udaan_jax.identification.log import FlightLog
from udaan_jax.identification.loss import window_losses
from udaan_jax.identification.result import Estimate, Identification
from udaan_jax.identification.signals import windows_by_layout
from udaan_jax.identification.unknowns import Unknowns, airframe, choose
from udaan_jax.simulation import Scenario

MAX_SECONDS = 3600  # of flight, in all the logs together
_NO_IDEA = 0.5  # a relative standard error, past which it gives no range to tune over
_DOUBTFUL = 0.3  # the relative error that is added where the flight gives no ground for a small one


def fit_logs(
    scenario: Scenario, logs: Sequence[FlightLog], fit: str | Sequence[str], window: float = 0.25
) -> Identification:
    """Fit the paths in `fit` to `logs`. See `udaan_jax.identify`, which also reads files."""
    window = Static(float, "s").convert(window, "window")
    _check(scenario, logs)
    scenario, unknowns = choose(scenario, fit)
    unknowns = _with_plausible_thrust(scenario, logs, unknowns)
    gathered, notes = windows_by_layout(scenario, list(logs), unknowns, window)

    # Normal equations square the condition number, which float32 cannot afford. Their matrices are
    # small, and more threads would only wait for each other.
    with jax.enable_x64(True), threadpoolctl.threadpool_limits(1, "blas"):
        kept, held = zip(*map(held_out.split, gathered.values()), strict=True)
        fitted = window_losses(_physics(scenario), unknowns, dict(zip(gathered, kept, strict=True)))
        low, high = unknowns.limits(next(iter(gathered)).reach * scenario.dt)
        theta, converged = solver.descend(fitted, low, high)
        covariance = confidence.covariance(fitted, theta)[: len(low), : len(low)]
        predictions = held_out.predict(fitted, held, theta)

    theta = theta[: len(low)]
    values, slopes = np.where(theta <= low, 0.0, unknowns.values(theta)), unknowns.slopes(theta)
    sizes = np.maximum(np.abs(values) / slopes, 1.0)  # in θ, of a value that has outgrown its scale
    found = dotted.put_all(scenario, unknowns.arrays(scenario, values))
    if (doubtful := diagnostics.unexcited(found, unknowns, fitted)).any():
        covariance = covariance + np.diag((doubtful * _DOUBTFUL * sizes) ** 2)
        notes.append(
            f"Distrust {', '.join(np.array(unknowns.labels)[doubtful])}: the vehicle was turned "
            f"mostly by disturbances and feedback. Errors are widened by {_DOUBTFUL:.0%}, and the "
            "miss may be larger. Log brisk, deliberate inputs about each axis. If you did, check "
            "rotor_order and the vehicle's rotors."
        )
    errors = slopes * np.sqrt(np.diag(covariance))
    groups = confidence.undetermined(covariance / np.outer(sizes, sizes))
    vague = np.sqrt(np.diag(covariance)) > _NO_IDEA * sizes
    inputs = dict.fromkeys(layout.input for layout in gathered)
    notes.append(f"The model was driven by the logged {' and '.join(inputs)}.")
    if not converged:
        notes.append("The fit had not settled when it stopped. Run it again from this result.")
    if (theta >= high).any():
        notes.append("The delay reached the end of its search. Run it again from this result.")
    new = result.fitted_scenario(scenario, unknowns, values, errors, vague)
    notes += diagnostics.imbalance(new, logs, fitted)
    columns = unknowns.labels, *(x.tolist() for x in (unknowns.each("unit"), unknowns.guess))
    return Identification(
        scenario=new,
        values=result.by_path(scenario, unknowns, values, fill=True),
        errors=result.by_path(scenario, unknowns, errors, fill=False),
        estimates=tuple(map(Estimate, *columns, values.tolist(), errors.tolist())),
        covariance=covariance * np.outer(slopes, slopes),
        undetermined=tuple(tuple(unknowns.labels[k] for k in group) for group in groups),
        held_out=predictions,
        converged=converged,
        seconds=sum(x.windows.place.max(axis=1).sum() for x in fitted) * scenario.dt,
        notes=(*notes, *(f"{log.name}: {note}" for log in logs for note in log.notes)),
    )


def _check(scenario: Scenario, logs: Sequence[FlightLog]) -> None:
    if not isinstance(scenario, Scenario):
        raise TypeError(f"Expected a Scenario, got {type(scenario).__name__}. See uj.load.")
    airframe(scenario)
    if not logs:
        raise InputError("logs is empty. Give one or more.")
    seconds = sum(np.minimum(np.diff(log.time), 0.5).sum() for log in logs)
    if seconds > MAX_SECONDS:
        raise InputError(
            f"The logs hold {seconds:,.0f} s of flight, over the limit of {MAX_SECONDS:,}. "
            "Choose the lively parts with start and end."
        )


def _physics(scenario: Scenario) -> Scenario:
    """Keep only what a replay depends on, so that nothing else compiles it anew."""
    spare = ["controller", "reference", "observer", "initial", "uncertainty", "tune", "name"]
    spare += ["duration", "max_delay", "control_period", "validation"]
    return dotted.with_float_arrays(dotted.put_all(scenario, dict.fromkeys(spare)))


def _with_plausible_thrust(
    scenario: Scenario, logs: Sequence[FlightLog], unknowns: Unknowns
) -> Unknowns:
    """Replace a thrust coefficient that is far from carrying the vehicle, such as the default."""
    chosen = unknowns.each("path") == diagnostics.COEFFICIENT
    count = dotted.get(scenario, "vehicle.rotors").count if chosen.any() else None
    spun = [x for x in logs if x.rotor_speeds is not None and x.rotor_speeds.shape[1] == count]
    lift = diagnostics.lift(scenario, spun[0], "rotor_speeds") if spun else 1.0
    if not lift or 0.2 < abs(lift) < 5:
        return unknowns
    guess = np.where(chosen, unknowns.guess / abs(lift), unknowns.guess)
    return unknowns._replace(guess=guess, scale=np.where(chosen, guess, unknowns.scale))
