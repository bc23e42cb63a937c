"""The identifier's front door, which takes logs or the names of their files."""

import dataclasses
from collections.abc import Sequence

from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Flag, Optional
from udaan_jax.identification import sources
from udaan_jax.identification.closed_loop.flights import LoggedFlight, Trial, prepare
from udaan_jax.identification.fit import fit_logs
from udaan_jax.identification.fit_closed_loop import fit_trials
from udaan_jax.identification.result import Identification
from udaan_jax.identification.sources import Log, Logs
from udaan_jax.identification.unknowns import Unknowns, choose
from udaan_jax.identification.validation import compare, turning_failures
from udaan_jax.simulation import Scenario

_OF_STABILITY = "delay", "time_constant", "inertia"
_LONGEST_CHECK = 600  # s of flight


def identify(
    scenario: Scenario,
    logs: Logs,
    fit: str | Sequence[str],
    *,
    window: float = 0.25,
    closed_loop: bool | None = None,
) -> Identification:
    """Fit some of a scenario's numbers to flight logs, starting from the values that it has.

    In open loop, each log's commands are replayed through the vehicle in short windows, which needs
    brisk flying. In closed loop, each flight is flown again under its own gains, which makes do
    with smooth flights if their gains differ. A value that the logs cannot settle keeps its guess.

    Args:
        logs: One or several, each a `FlightLog`, a `LoggedFlight`, the file of a log or that of a
            table of flights.
        fit: Dotted paths or patterns under `vehicle`, `observer` or `environment`, or "delay". End
            one in ".x", ".y" or ".z" for one axis. Of an inertia, the diagonal is fitted.
        window: Seconds, in open loop. Longer ones see slow effects better, and a model's errors
            grow in them.
        closed_loop: By default it is chosen for a `LoggedFlight`, a table or a value under
            `observer`, and tried where the open loop leaves values unsettled, or gives a
            model that is wrong about which flights were stable, or about how they turned.

    Examples:
        ```python
        log = uj.FlightLog.from_flight(uj.rollout(uj.load("quadrotor")))
        guess = uj.replace(uj.load("quadrotor"), {"vehicle.mass": 1.2})
        result = uj.identify(guess, log, fit="vehicle.mass")
        print(result.values["vehicle.mass"])  # about 0.9 kg
        ```
    """
    closed_loop = Optional(Flag()).convert(closed_loop, "closed_loop")
    found = sources.gather(scenario, logs)
    guess, unknowns = choose(scenario, fit)
    observed = [u.path for u in unknowns.layout if u.path.startswith("observer.")]
    if closed_loop is False and observed:
        raise InputError("has no effect on replayed commands. Fit it in closed loop.", observed[0])
    described = any(isinstance(log, LoggedFlight) for log in found)
    if closed_loop or (closed_loop is None and (described or observed)):
        return fit_trials(guess, unknowns, _trials(guess, unknowns, found))

    result = fit_logs(scenario, list(map(sources.bare, found)), fit, window)
    return result if closed_loop is False else _second_opinion(result, guess, unknowns, found)


def _second_opinion(
    result: Identification, guess: Scenario, unknowns: Unknowns, logs: Sequence[Log]
) -> Identification:
    """Fit in closed loop too, if the open loop left values unsettled or misjudges the flights.

    Under feedback a smooth flight can give a wrong lag with a small error, which the flights'
    stability or their response to a moment then shows.
    """
    decisive = any(x.path.rpartition(".")[2] in _OF_STABILITY for x in unknowns.layout)
    is_checked = decisive and not result.unsettled and result.seconds <= _LONGEST_CHECK
    if not (is_checked or (result.unsettled and len(logs) > 1)):
        return result
    try:
        trials = _trials(guess, unknowns, logs)
        if not all(trial.gains_known for trial in trials):
            return result
        checked = None
        if is_checked:
            again = _trials(result.scenario, unknowns, logs)
            checked = compare(result.scenario, again, fitted=True)
    except InputError:  # these logs cannot be flown again, so the open loop's result stands
        return result
    if checked is None:
        second = fit_trials(guess, unknowns, trials)
        return second if len(second.unsettled) < len(result.unsettled) else result
    is_contradicted = any(x.wrong for x in checked.flights) or turning_failures(checked.flights)
    if checked.agrees or not is_contradicted:
        return result
    if len(logs) > 1 and (second := fit_trials(guess, unknowns, trials)).success:
        return second
    return dataclasses.replace(result, scenario=checked.scenario, validation=checked)


def _trials(scenario: Scenario, unknowns: Unknowns, logs: Sequence[Log]) -> list[Trial]:
    fitted = [unknown.path for unknown in unknowns.layout]
    return [prepare(scenario, x, fitted) for x in sources.with_own_gains(scenario, logs)]
