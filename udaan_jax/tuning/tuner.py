"""Tuning: stabilise, descend within the margins, and judge on flights never seen."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import optax
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted
from udaan_jax._core import progress as progress_bar
from udaan_jax._core.atomic import FilePath
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.optimize.parameters import Values
from udaan_jax.planning.planner import planned_if_needed
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario, replace
from udaan_jax.tuning import cautions
from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.costs import Cost
from udaan_jax.tuning.evidence import Evidence
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.result import History, TuneResult
from udaan_jax.tuning.search import search
from udaan_jax.tuning.standard import Standard, with_settings
from udaan_jax.tuning.state import SearchState
from udaan_jax.tuning.verdict import Check, Verdict
from udaan_jax.tuning.watchlist import Watchlist

_HASTY_FLIGHTS = 64  # on which gains are judged after Ctrl-C
UNFINISHED = Check(
    "searches left unfinished", 1, 0, at_most=True, advice="Run it again to the end."
)


class Options(NamedTuple):
    """The arguments of `tune` that are no settings of the scenario."""

    seed: int
    optimizer: optax.GradientTransformation | None
    cost: Cost | None
    references: Sequence[Reference]
    checkpoint: FilePath | None
    progress: bool


class _Outcome(NamedTuple):
    values: Values
    before: Evidence
    after: Evidence
    verdict: Verdict
    corners: LoopFamily | None = None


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

    Check `result.success`, and read `result.verdict`. The start is kept if it ranks better, and
    gains that meet the requirements outrank gains that only track better.
    Ctrl-C ends the search early, and returns the best so far, which is no success.

    Args:
        seed: Chooses the flights. The same seed gives the same gains.
        optimizer: Any Optax optimiser, in place of SQP. It steps in the gains' logarithms.
        cost: `cost(scenario, sample)`, whose mean over a flight is added to the flight's cost.
        references: Further trajectories on which the gains must do well.
        checkpoint: A file in which progress is kept, and from which a killed run resumes.
        progress: Whether to show a progress bar.
        settings: Any field of `Tuning`, such as `disk_margin=0.6`, in place of the scenario's.

    Examples:
        ```python
        scenario = uj.replace(uj.load("quadrotor"), {"duration": 1.0, "uncertainty": {}})
        result = uj.tune(scenario, flights=8, evaluations=10)  # the defaults search for longer
        print(result.success, result.message)
        uj.save(result.scenario, "tuned.toml")
        ```
    """
    options = Options(seed, optimizer, cost, references, checkpoint, progress)
    scenario = planned_if_needed(with_settings(scenario, settings), seed=seed, progress=progress)
    return run(scenario, options, "tuning")


def run(
    scenario: Scenario, options: Options, title: str, hint: TuneResult | None = None
) -> TuneResult:
    """Tune. A `hint` is a result on the same flights, whose gains are a further start."""
    standard = Standard.of(scenario, options.seed, options.references, options.cost)
    problem = Problem.of(standard)
    if hint is not None:
        gains = {path: np.asarray(dotted.get(hint.scenario, path)) for path in problem.given}
        problem = dataclasses.replace(problem, hint=gains)
    identity = scenario, standard.seed, options.cost, standard.paths
    checkpoint = Checkpoint(options.checkpoint, identity)
    with (
        progress_bar.bar(title, scenario.tune.evaluations, shown=options.progress) as report,
        threadpool_limits(1),  # the matrices are small
    ):
        watchlist = Watchlist(standard, standard.conditions)
        state, interrupted = SearchState(watchlist, problem.training, checkpoint, report), False
        try:
            search(problem, state, options.optimizer)
            state.announce("judging on unseen flights")
            outcome = _judge(problem, standard, state.best)
        except KeyboardInterrupt:
            checkpoint.save()  # before a second Ctrl-C can end it all
            state.announce("interrupted: judging the best gains so far")
            standard, interrupted = _abridged(standard, state), True
            outcome = _judge_unfinished(problem, standard, state)
        finally:
            checkpoint.save()
        state.announce("interrupted" if interrupted else "done")

    tuned, unseen, verdict = replace(scenario, outcome.values), standard.unseen, outcome.verdict
    flown = dotted.put(tuned, "max_delay", unseen.batch.scenario.max_delay)
    return TuneResult(
        scenario=tuned,
        start=scenario,
        success=verdict.passed,
        message="Interrupted: these are the best gains so far. " * interrupted + verdict.message,
        before=outcome.before,
        after=outcome.after,
        required_delay_margin=standard.delay_margin,
        unseen=dotted.put(unseen.batch, "scenario", flown),
        key=unseen.key,
        history=_history(problem, state),
        interrupted=interrupted,
        verdict=verdict,
        seed=standard.seed,
        corners=outcome.corners,
    )


def _judge(problem: Problem, standard: Standard, x: np.ndarray | None) -> _Outcome:
    """Examine the start and the point `x`, and choose the better."""
    parameters, given = problem.parameters, problem.given
    x = parameters.start if x is None else x
    values, start = parameters.values(x), parameters.values(parameters.start)
    before, after = standard.examine(given), standard.examine(values)
    old, verdict = standard.verdict(before), standard.verdict(after)
    notes = []
    allowed = all(np.allclose(start[path], given[path], rtol=1e-5, atol=0) for path in given)
    if allowed and _rank(before.evidence, old) < _rank(after.evidence, verdict):
        x, values, after, verdict = parameters.start, given, before, old
        notes.append("Nothing better than the starting gains was found, so they are kept.")
    if not before.corners.stable.all():
        notes.append("With the starting gains, some or all of the linearised loops are unstable.")
    elif after.evidence.cost > before.evidence.cost and old.failures:
        missed = ", ".join(check.name for check in old.failures)
        notes.append(f"The starting gains track better, but fail on: {missed}.")
    if before.evidence.diverged < len(before.evidence.rmse) / 10:  # or its median means little
        medians = before.evidence.rmse_median, after.evidence.rmse_median
        notes += cautions.of_tracking(*medians, after.evidence.error_unit)
    notes += cautions.of_gains(given, values, parameters.at_bounds(x))
    verdict = Verdict(verdict.checks, (*notes, *verdict.cautions))
    return _Outcome(values, before.evidence, after.evidence, verdict, after.corners)


def _rank(evidence: Evidence, verdict: Verdict) -> tuple[float, ...]:
    """Compare by the verdict, then by flights lost, by how much is missed, and last by cost."""
    missed = round(sum(check.shortfall for check in verdict.checks), 1)
    return not verdict.passed, evidence.diverged, missed, np.nan_to_num(evidence.cost, nan=np.inf)


def _abridged(standard: Standard, state: SearchState) -> Standard:
    conditions = state.watchlist.conditions.take(state.watchlist.watched)
    return dataclasses.replace(
        standard, conditions=conditions, flights=_HASTY_FLIGHTS, thorough=False
    )


def _judge_unfinished(problem: Problem, standard: Standard, state: SearchState) -> _Outcome:
    if not state.history:  # there is nothing to judge, and nothing is compiled to do it with
        return _Outcome(
            problem.given, Evidence.missing(), Evidence.missing(), Verdict((UNFINISHED,))
        )
    outcome = _judge(problem, standard, state.best)
    checks, notes = outcome.verdict.checks, outcome.verdict.cautions
    return outcome._replace(verdict=Verdict((UNFINISHED, *checks), notes))


def _history(problem: Problem, state: SearchState) -> History:
    rows = state.history
    values = [problem.parameters.values(row.point.x) for row in rows]
    return History(
        cost=np.array([row.cost for row in rows]),
        holds_margins=np.array([row.holds for row in rows], bool),
        seconds=np.array([row.seconds for row in rows]),
        flights=np.array([row.flights for row in rows], int),
        values={path: np.array([x[path] for x in values]) for path in problem.given},
    )
