"""Fitting the whole closed loop to ordinary flights, each under its own gains."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import threadpoolctl

from udaan_jax._core import dotted
from udaan_jax.identification import conclusion, validation
from udaan_jax.identification.closed_loop import descent
from udaan_jax.identification.closed_loop.flights import Trial
from udaan_jax.identification.closed_loop.mismatch import Mismatch
from udaan_jax.identification.conclusion import Fit
from udaan_jax.identification.result import Identification
from udaan_jax.identification.unknowns import Unknowns
from udaan_jax.simulation import Scenario


def fit_trials(scenario: Scenario, unknowns: Unknowns, trials: Sequence[Trial]) -> Identification:
    """Fit the `unknowns` to what the flights did, and check the result on them."""
    with threadpoolctl.threadpool_limits(1, "blas"):  # the matrices are small
        mismatch = Mismatch(scenario, unknowns, trials)
        low, high = unknowns.limits(0.95 * mismatch.longest_delay)
        fit = Fit(unknowns, *descent.descend(mismatch, low, high, np.zeros(len(low))))
        unsettled = fit.to_hold(fit.theta >= high)
        if (unsettled & (np.abs(fit.theta) > 0.02)).any() and not unsettled.all():
            limits = np.where(unsettled, 0.0, low), np.where(unsettled, 0.0, high)
            held = descent.descend(mismatch, *limits, fit.theta, descent.STAGES[-1:])
            fit = fit.again(held.theta, unsettled, held.converged)

    count = sum(trial.outcome == "oscillating" for trial in trials)
    notes = [f"The closed loop was fitted to {len(trials)} flights, of which {count} oscillated."]
    notes += [note for trial in trials for note in trial.notes]
    seconds = sum(float(trial.time[-1] - trial.time[0]) for trial in trials)
    result = conclusion.conclude(scenario, fit, unsettled, seconds, notes)

    flown = with_values(trials, conclusion.adopted(scenario, fit, unsettled))
    checked = validation.compare(result.scenario, flown, fitted=True)
    return dataclasses.replace(result, scenario=checked.scenario, validation=checked)


def with_values(trials: Sequence[Trial], values: dict[str, np.ndarray]) -> list[Trial]:
    """Return the trials with these values in their model. Their controllers stay as flown."""
    arrays = dotted.with_float_arrays(values)
    longest = {"max_delay": float(values["delay"])} if "delay" in values else {}
    return [x._replace(scenario=dotted.put_all(x.scenario, arrays | longest)) for x in trials]
