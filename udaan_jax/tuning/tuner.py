"""Tuning: stabilise, descend within the margins, and judge on flights never seen."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np
import optax
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, Static, nearest
from udaan_jax.control import UnstableWarning
from udaan_jax.optimize.parameters import Values
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario, Tuning, replace
from udaan_jax.tuning import evidence, verdict
from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.costs import Cost
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.result import History, TuneResult
from udaan_jax.tuning.search import search
from udaan_jax.tuning.state import SearchState

with warnings.catch_warnings(action="ignore"):  # in a notebook without widgets, it draws in text
    from tqdm.auto import tqdm

# With no estimate of the time left, which compiling would make absurd.
_BAR = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"


def tune(
    scenario: Scenario,
    *,
    seed: int = 0,
    optimizer: optax.GradientTransformation | None = None,
    cost: Cost | None = None,
    references: Sequence[Reference] = (),
    checkpoint: FilePath | None = None,
    progress: bool = True,
    **settings: object,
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
        settings: object field of `Tuning`, such as `delay_margin=0.01`, in place of the scenario's.
    """
    scenario = _with_settings(Instance(Scenario).convert(scenario, "scenario"), settings)
    seed = Static(int, zero=True).convert(seed, "seed")
    paths = [
        replace(scenario, {"reference": x}).reference for x in (scenario.reference, *references)
    ]
    problem = Problem.of(scenario, paths, cost, seed)
    record = Checkpoint(checkpoint, (scenario, seed, cost, paths))
    state, unseen = SearchState(problem.watchlist, problem.training, record), problem.unseen
    margins = problem.delay_margin, scenario.tune.gain_margin

    bar = tqdm(
        total=scenario.tune.evaluations,
        desc="tuning",
        disable=not progress,
        mininterval=0.5,
        bar_format=_BAR,
    )

    def report(stage: str) -> None:
        bar.update(len(state.history) - bar.n)
        bar.set_postfix_str(stage, refresh=not stage.startswith("cost"))

    interrupted = False
    with bar, threadpool_limits(1):  # the matrices are small
        for attempt in ("first", "after Ctrl-C"):
            try:
                if attempt == "first":
                    search(problem, state, optimizer, report)
                report("judging on unseen flights")
                values, before, after, message = _judge(problem, state, margins)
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
        history=_history(problem, state),
        interrupted=interrupted,
    )


def _judge(
    problem: Problem, state: SearchState, margins: tuple[float, float | None]
) -> tuple[Values, evidence.Evidence, evidence.Evidence, str]:
    parameters = problem.parameters
    x = parameters.start if state.best is None else state.best
    values = parameters.values(x)
    before, after = (
        evidence.gather(problem.scenario, v, problem.unseen, problem.costs)
        for v in (problem.given, values)
    )
    start = parameters.values(parameters.start)
    allowed = all(
        np.allclose(start[path], given, rtol=1e-5, atol=0) for path, given in problem.given.items()
    )
    kept = ""
    if allowed and verdict.is_worse(after, before, *margins):
        x, values, after = parameters.start, problem.given, before
        kept = "Nothing better than the starting gains was found, so they are kept. "
    asked = dataclasses.replace(state.watchlist, requirements=problem.watchlist.requirements)
    limit = asked.reviewed(values)[0].weakest(values)
    if held := parameters.at_bounds(x):
        limit += f", with {', '.join(held)} on a bound"
    return values, before, after, kept + verdict.describe(after, before, *margins, limit)


def _with_settings(scenario: Scenario, settings: dict[str, object]) -> Scenario:
    names = [field.name for field in dataclasses.fields(Tuning)]
    if unknown := [name for name in settings if name not in names]:
        raise InputError(f"{unknown[0]} is not a setting of tune. {nearest(unknown[0], names)}")
    with warnings.catch_warnings(action="ignore", category=UnstableWarning):  # no news here
        return replace(scenario, {f"tune.{name}": value for name, value in settings.items()})


def _history(problem: Problem, state: SearchState) -> History:
    rows, parameters = state.history, problem.parameters
    values = [parameters.values(row.x) for row in rows]
    return History(
        cost=np.array([row.cost for row in rows]),
        holds_margins=np.array([row.holds for row in rows], bool),
        seconds=np.array([row.seconds for row in rows]),
        flights=np.array([row.flights for row in rows], int),
        values={path: np.array([x[path] for x in values]) for path in problem.given},
    )
