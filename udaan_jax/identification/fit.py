"""Fitting in open loop, by replaying the logs' own commands in short windows."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import threadpoolctl

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.identification import confidence, diagnostics, held_out, solver, sources
from udaan_jax.identification.conclusion import Fit, conclude
from udaan_jax.identification.log import FlightLog
from udaan_jax.identification.loss import WindowLoss, window_losses
from udaan_jax.identification.result import Identification
from udaan_jax.identification.signals import windows_by_layout
from udaan_jax.identification.unknowns import Unknowns, choose
from udaan_jax.simulation import Scenario

_DOUBTFUL = 0.3  # the relative error that is added where the flight gives no ground for a small one


def fit_logs(
    scenario: Scenario, logs: Sequence[FlightLog], fit: str | Sequence[str], window: float = 0.25
) -> Identification:
    """Fit some of a scenario's numbers to logs in open loop. `identify` also reads files.

    Args:
        fit: Dotted paths or patterns, as for `identify`.
        window: The seconds for which the commands are replayed at a time.

    Examples:
        ```python
        log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
        guess = uj.replace(uj.load("quadrotor"), {"vehicle.mass": 1.2})
        print(uj.identification.fit_logs(guess, [log], "vehicle.mass"))
        ```
    """
    window = Static(float, "s").convert(window, "window")
    sources.check(scenario, logs)
    if not logs:
        raise InputError("logs is empty. Give one or more.")
    scenario, unknowns = choose(scenario, fit)
    unknowns = _with_plausible_thrust(scenario, logs, unknowns)
    gathered, notes = windows_by_layout(scenario, list(logs), unknowns, window)

    # Normal equations square the condition number, which float32 cannot afford. Their matrices are
    # small, and more threads would only wait for each other.
    with jax.enable_x64(True), threadpoolctl.threadpool_limits(1, "blas"):
        kept, held = zip(*map(held_out.split, gathered.values()), strict=True)
        groups = dict(zip(gathered, kept, strict=True))
        fitted = window_losses(_physics(scenario), unknowns, groups)
        low, high = unknowns.limits(next(iter(gathered)).reach * scenario.dt)
        theta, converged = solver.descend(fitted, low, high)
        own = slice(len(low))  # θ goes on with the sensors' mean biases
        found = Fit(unknowns, theta[own], confidence.covariance(fitted, theta)[own, own], converged)
        found, doubtful = _with_doubts(scenario, found, fitted, notes)
        unsettled = found.vague | doubtful
        if (unsettled & (np.abs(found.theta) > 0.02)).any() and not unsettled.all():
            # The others were fitted beside values that will not be kept.
            fitted = window_losses(_physics(scenario), unknowns, groups)
            limits = np.where(unsettled, 0.0, low), np.where(unsettled, 0.0, high)
            theta, converged = solver.descend(fitted, *limits)
            found = found.again(theta[own], unsettled, converged)
        predictions = held_out.predict(fitted, held, theta)

    inputs = dict.fromkeys(layout.input for layout in gathered)
    notes.append(f"The model was driven by the logged {' and '.join(inputs)}.")
    if (found.theta >= high).any():
        notes.append("The delay reached the end of its search. Run it again from this result.")
    seconds = sum(x.windows.place.max(axis=1).sum() for x in fitted) * scenario.dt
    result = conclude(scenario, found, unsettled, seconds, notes)
    notes = [*result.notes, *diagnostics.imbalance(result.scenario, logs, fitted)]
    notes += [f"{log.name}: {note}" for log in logs for note in log.notes]
    return dataclasses.replace(result, held_out=predictions, notes=tuple(notes))


def _with_doubts(
    scenario: Scenario, fit: Fit, fitted: list[WindowLoss], notes: list[str]
) -> tuple[Fit, np.ndarray]:
    """Widen the errors of the values that rest on feedback alone, and tell which those are."""
    unknowns = fit.unknowns
    found = dotted.put_all(scenario, unknowns.arrays(scenario, fit.values))
    if (doubtful := diagnostics.unexcited(found, unknowns, fitted)).any():
        notes.append(
            f"Distrust {', '.join(np.array(unknowns.labels)[doubtful])}: the vehicle was turned "
            f"mostly by disturbances and feedback. Errors are widened by {_DOUBTFUL:.0%}, and the "
            "miss may be larger. Log brisk, deliberate inputs about each axis. If you did, check "
            "rotor_order and the vehicle's rotors."
        )
    added = np.diag((doubtful * _DOUBTFUL * fit.sizes) ** 2)
    return fit._replace(covariance=fit.covariance + added), doubtful


def _physics(scenario: Scenario) -> Scenario:
    """Keep only what a replay depends on, so that nothing else compiles it anew."""
    spare = ["controller", "reference", "observer", "initial", "uncertainty", "tune", "name"]
    spare += ["duration", "max_delay", "control_period", "validation", "unsettled"]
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
