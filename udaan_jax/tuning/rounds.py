"""One round of descent, on the watched corners and the training flights as they stand."""

import contextlib
import math
from typing import NamedTuple

import numpy as np
import optax

from udaan_jax.optimize import sqp
from udaan_jax.optimize.descent import StopDescent, descend
from udaan_jax.tuning import objective
from udaan_jax.tuning.problem import Problem
from udaan_jax.tuning.state import Evaluation, SearchState

_MOST_FOR_SQP = 64  # values; beyond, the gradient of each constraint costs a pass of its own
_PROGRESS = 6e-3  # in log(cost)
_PATIENCE, _LBFGS_PATIENCE = 6, 12  # evaluations without such progress, after which a round ends


class Solver(NamedTuple):
    """SQP with its model, or else a descent on a penalty: by an Optax optimiser or by L-BFGS."""

    model: sqp.Model | None
    optimizer: optax.GradientTransformation | None

    @staticmethod
    def of(problem: Problem, optimizer: optax.GradientTransformation | None) -> "Solver":
        """Return a fresh solver that suits the problem's size."""
        few = sum(x.size for x in problem.given.values()) <= _MOST_FOR_SQP
        constrained = few and optimizer is None
        return Solver(sqp.Model.blank(len(problem.anchor)) if constrained else None, optimizer)

    def evaluate(
        self, problem: Problem, state: SearchState, x: np.ndarray, *, fly: bool = True
    ) -> Evaluation:
        """Return the objective at `x` in the form that this solver takes."""
        return objective.evaluate(problem, state, x, penalised=self.model is None, fly=fly)

    def merit(self, evaluation: Evaluation) -> float:
        """Return the objective together with the penalty for missing a margin."""
        return self.model.merit(evaluation.point) if self.model else evaluation.point.value


class Round(NamedTuple):
    """How a round ended."""

    best: Evaluation  # of those that hold the margins, if any does
    last: Evaluation  # the one with the least merit, from which to go on
    converged: bool


def run_round(
    problem: Problem, state: SearchState, solver: Solver, x: np.ndarray, length: int, *, fly: bool
) -> Round:
    """Descend for up to `length` evaluations. Without `fly`, only until the margins hold."""
    seen: dict[int, Evaluation] = {}
    mark, stalled = math.inf, 0
    patience = math.inf if solver.optimizer else _PATIENCE if solver.model else _LBFGS_PATIENCE
    used = len(state.history)

    def spent() -> bool:
        return (len(state.history) - used if fly else len(seen)) >= length

    def best() -> Evaluation:
        return min(seen.values(), key=lambda e: (not e.holds, solver.merit(e)))

    def function(x: np.ndarray) -> sqp.Point:
        nonlocal mark, stalled
        if seen and (spent() or stalled >= patience or (not fly and best().holds)):
            raise StopDescent
        now = solver.evaluate(problem, state, x, fly=fly)
        seen[id(now)] = now
        progress = solver.merit(now) < mark - _PROGRESS
        mark, stalled = (solver.merit(now), 0) if progress else (mark, stalled + 1)
        if fly:
            state.best = best().point.x if best().holds or not state.checked else state.best
            state.announce(
                f"cost {best().cost:.4g}" + ", short of the margins" * (not best().holds)
            )
        return now.point

    bounds = problem.parameters.lower, problem.parameters.upper
    if solver.model is None:
        descend(lambda x: function(x)[1:3], x, *bounds, solver.optimizer)
    else:
        with contextlib.suppress(StopDescent):
            sqp.minimise(function, x, *bounds, solver.model)
    return Round(best(), min(seen.values(), key=solver.merit), not spent())
