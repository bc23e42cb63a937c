"""Tuning: stabilise, descend within the margins, and judge on flights never seen."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import optax
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static, nearest
from udaan_jax.control import UnstableWarning
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario, Tuning, replace
from udaan_jax.tuning import evidence, starts, verdict
from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.costs import Cost, Costs
from udaan_jax.tuning.flights import Flights, corners
from udaan_jax.tuning.objective import Objective
from udaan_jax.tuning.parameters import Parameters, Values
from udaan_jax.tuning.result import History, TuneResult
from udaan_jax.tuning.search import Search
from udaan_jax.tuning.stability import Stability

with warnings.catch_warnings(action="ignore"):  # in a notebook without widgets, it draws in text
    from tqdm.auto import tqdm

UNSEEN_FLIGHTS = 1024
# With no estimate of the time left, which compiling would make absurd.
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"
_STREAM = (
    0x74756E65  # keeps the tuner's flights apart from any that a user draws with the same seed
)


def tune(
    scenario: Scenario,
    *,
    seed: int = 0,
    optimizer: optax.GradientTransformation | None = None,
    cost: Cost | None = None,
    references: Sequence[Reference] = (),
    checkpoint: FilePath | None = None,
    progress: bool = True,
    **settings: Any,
) -> TuneResult:
    """Return better gains that hold their margins over the whole uncertainty, with the evidence.

    Check `result.success`, and read `result.message`. The gains are never worse than the start.
    Ctrl-C ends the search early, and returns the best so far.

    Args:
        seed: Chooses the flights. The same seed gives the same gains.
        optimizer: Any Optax optimiser, in place of L-BFGS. It steps in the gains' logarithms.
        cost: `cost(scenario, sample)`, whose mean over a flight is added to the flight's cost.
        references: Further paths on which the gains must do well.
        checkpoint: A file in which progress is kept, and from which a killed run resumes.
        progress: Whether to show a progress bar.
        settings: Any field of `Tuning`, such as `delay_margin=0.01`, in place of the scenario's.
    """
    scenario = _with_settings(Instance(Scenario).convert(scenario, "scenario"), settings)
    seed = Static(int, zero=True).convert(seed, "seed")
    paths = [
        replace(scenario, {"reference": x}).reference for x in (scenario.reference, *references)
    ]
    computed = starts.computed_gains(scenario)
    parameters, costs = Parameters(scenario, computed), Costs.of(scenario.tune, cost)
    margins = _delay_margin(scenario), scenario.tune.gain_margin
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed % 2**31), _STREAM), 3)
    count = scenario.tune.flights
    training = Flights(scenario, paths, count, keys[0], guards=count // 4)
    validation, unseen = (Flights(scenario, paths, UNSEEN_FLIGHTS, key) for key in keys[1:])
    record = Checkpoint(checkpoint, (scenario, seed, cost, paths))
    stability = Stability(scenario, *corners(scenario), margins[0])
    objective = Objective(parameters, training, costs, stability, record)

    bar = tqdm(
        total=scenario.tune.evaluations,
        desc="tuning",
        disable=not progress,
        mininterval=0.5,
        bar_format=_BAR,
    )

    def report(stage: str) -> None:
        bar.update(len(objective.history) - bar.n)
        bar.set_postfix_str(stage, refresh=not stage.startswith("cost"))

    search, interrupted = Search(objective, validation, optimizer, report), False
    with bar, threadpool_limits(1):  # the matrices are small
        for attempt in ("first", "after Ctrl-C"):
            try:
                if attempt == "first":
                    search.run(
                        {path: x for path, x in computed.items() if path in parameters.given}
                    )
                report("judging on unseen flights")
                values, before, after, message = _judge(search, unseen, margins)
                break
            except KeyboardInterrupt:
                if interrupted:
                    raise
                interrupted = True
            finally:
                record.save()
        else:
            raise KeyboardInterrupt
        bar.total = bar.n

    tuned = replace(scenario, values)
    return TuneResult(
        scenario=tuned,
        start=scenario,
        success=verdict.meets_margins(after, *margins) and not after.diverged,
        message=f"Interrupted: these are the best gains so far. {message}"
        if interrupted
        else message,
        before=before,
        after=after,
        required_delay_margin=margins[0],
        unseen=dotted.put(
            unseen.batch,
            "scenario",
            dotted.put(tuned, "max_delay", unseen.batch.scenario.max_delay),
        ),
        key=unseen.key,
        history=_history(objective),
        interrupted=interrupted,
    )


def _judge(
    search: Search, unseen: Flights, margins: tuple[float, float | None]
) -> tuple[Values, evidence.Evidence, evidence.Evidence, str]:
    parameters, stability, costs = search.parameters, search.stability, search.objective.costs
    x = parameters.start if search.best is None else search.best
    values = parameters.values(x)
    before, after = (
        evidence.gather(stability.scenario, v, unseen, costs) for v in (parameters.given, values)
    )
    start = parameters.values(parameters.start)
    allowed = all(
        np.allclose(start[path], given, rtol=1e-5, atol=0)
        for path, given in parameters.given.items()
    )
    kept = ""
    if allowed and verdict.is_worse(after, before, *margins):
        x, values, after = parameters.start, parameters.given, before
        kept = "Nothing better than the starting gains was found, so they are kept. "
    stability.delay_margin, stability.gain_margin = margins
    stability.review(values)
    limit = stability.weakest(values)
    if held := parameters.at_bounds(x):
        limit += f", with {', '.join(held)} on a bound"
    return values, before, after, kept + verdict.describe(after, before, *margins, limit)


def _with_settings(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    names = [field.name for field in dataclasses.fields(Tuning)]
    if unknown := [name for name in settings if name not in names]:
        raise InputError(f"{unknown[0]} is not a setting of tune. {nearest(unknown[0], names)}")
    with warnings.catch_warnings(action="ignore", category=UnstableWarning):  # no news here
        return replace(scenario, {f"tune.{name}": value for name, value in settings.items()})


def _delay_margin(scenario: Scenario) -> float:
    if scenario.tune.delay_margin is not None:
        return scenario.tune.delay_margin
    lags = [
        np.max(np.asarray(x))
        for p, x in dotted.walk(scenario.vehicle)
        if p.endswith("time_constant")
    ]
    lateness = float(scenario.delay) + float(max(lags, default=0.0))
    return round(max(lateness / 3, 2 * scenario.control_steps * scenario.dt), 6)


def _history(objective: Objective) -> History:
    rows, parameters = objective.history, objective.parameters
    values = [parameters.values(row.x) for row in rows]
    return History(
        cost=np.array([row.cost for row in rows]),
        holds_margins=np.array([row.holds for row in rows], bool),
        seconds=np.array([row.seconds for row in rows]),
        flights=np.array([row.flights for row in rows], int),
        values={path: np.array([x[path] for x in values]) for path in parameters.given},
    )
