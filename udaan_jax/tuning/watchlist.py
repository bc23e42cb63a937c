"""The few corners nearest to missing a requirement, which stand for all during a descent."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax.analysis.linearise import GROUP, Linearisation, linear_loops
from udaan_jax.analysis.loops import LinearLoop
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.requirements import Requirement

_NO_HOVER = 1e4  # the penalty, which has no slope, for a flight with no equilibrium
_NEWCOMERS = 6  # corners taken on at each review


class TotalPenalty(NamedTuple):
    """How near the watched corners are to missing a requirement."""

    value: float
    gradient: Values
    stable: bool  # as flown
    holds: bool  # every requirement


@dataclasses.dataclass(frozen=True)
class Watchlist:
    """Requirements, the corners at which they must hold, and those of them that are `watched`."""

    scenario: Scenario
    rows: Values
    size: int
    requirements: tuple[Requirement, ...]
    watched: tuple[int, ...] = (0,)

    def reviewed(self, values: Values) -> tuple["Watchlist", bool]:
        """Return the list with the corners nearest to failing on it, and whether all hold."""
        loops = linear_loops(dotted.put_all(self.scenario, values), self.rows, self.size)
        margins = np.array([self._margin(loop) for loop in loops])
        watched = {*self.watched, *np.argsort(margins, kind="stable")[:_NEWCOMERS].tolist()}
        watched = sorted(watched, key=lambda k: (margins[k], k))[: GROUP * 3 // 4]
        return dataclasses.replace(self, watched=tuple(watched)), bool(margins.min() > 0)

    def margin(self, values: Values) -> float:
        """Return the least margin of the watched corners: positive if they hold."""
        return min(map(self._margin, self._linearise(values).loops))

    def barrier(self, values: Values) -> TotalPenalty:
        """Return a penalty that is zero well inside the requirements, and steep at their edge."""
        return self._penalty(values, restoring=False)

    def instability(self, values: Values) -> TotalPenalty:
        """Return the logarithm of a smooth sum of the rates at which poles grow."""
        total = self._penalty(values, restoring=True)
        value = total.value + 1e-9
        gradient = {path: x / value for path, x in total.gradient.items()}
        return total._replace(value=math.log(value), gradient=gradient)

    def weakest(self, values: Values) -> str:
        """Describe the motion that is nearest to missing a requirement."""
        linear = self._linearise(values)
        index = int(np.argmin([self._margin(loop) for loop in linear.loops]))
        loop, corner = linear.loops[index], self.watched[index]
        draws = [f"{path} = {numbers(x[corner])}" for path, x in self.rows.items()]
        where = f" where {'; '.join(draws)}" if draws else ""
        if not loop.hovers:
            return f"the lack of a steady hover within the actuators' limits{where}"
        binding = min(self.requirements, key=lambda requirement: requirement.margin(loop))
        return binding.description(loop, linear.labels) + where

    def _margin(self, loop: LinearLoop) -> float:
        return min(x.margin(loop) for x in self.requirements) if loop.hovers else -2.0

    def _linearise(self, values: Values) -> Linearisation:
        rows = {path: x[list(self.watched)] for path, x in self.rows.items()}
        return Linearisation(dotted.put_all(self.scenario, values), rows, len(self.watched))

    def _penalty(self, values: Values, *, restoring: bool) -> TotalPenalty:
        """Return the mean over the watched corners of the requirements' penalties."""
        linear, total, slopes = self._linearise(values), 0.0, []
        least = np.ones(len(self.requirements))
        for loop in linear.loops:
            slopes.append([np.zeros_like(x) for x in (loop.A, loop.B, loop.C)])
            if not loop.hovers:
                total, least = total + _NO_HOVER, -np.ones_like(least)
                continue
            for k, requirement in enumerate(self.requirements):
                penalty = requirement.penalty(loop, restoring=restoring)
                total, least[k] = total + penalty.value, min(least[k], penalty.margin)
                slopes[-1] = [a + b for a, b in zip(slopes[-1], penalty.slopes, strict=True)]
        count = len(linear.loops)
        gradient = {path: x / count for path, x in linear.gradient(values, slopes).items()}
        return TotalPenalty(total / count, gradient, bool(least[0] > 0), bool(least.min() > 0))
