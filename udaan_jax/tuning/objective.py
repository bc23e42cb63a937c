"""What the descent minimises, and the record of each evaluation."""

import math
import time
from typing import NamedTuple

import numpy as np

from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.costs import Costs
from udaan_jax.tuning.flights import Flights
from udaan_jax.tuning.parameters import Parameters
from udaan_jax.tuning.stability import Stability

_ANCHOR_WEIGHT = 0.003
_UNSTABLE = 1e3  # above the barrier of any stable loop


class Evaluation(NamedTuple):
    """The objective at one point."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    cost: float  # NaN where the loop was unstable, and so was not flown
    diverged: int
    holds: bool  # its margins, on the watched flights
    seconds: float  # since the tuning began
    flights: int  # simulated so far


class Objective:
    """log(cost) + a barrier on the margins + a weak pull towards the `anchor`.

    The logarithm frees it of units. The pull keeps gains that the path does not excite sensible.
    """

    def __init__(
        self,
        parameters: Parameters,
        training: Flights,
        costs: Costs,
        stability: Stability,
        checkpoint: Checkpoint,
    ) -> None:
        self.parameters, self.training, self.costs = parameters, training, costs
        self.stability, self.checkpoint = stability, checkpoint
        self.anchor = parameters.start
        self.history: list[Evaluation] = []
        self.flights = 0
        self.flies_unstable = False  # a last resort, where the linear loop shows no way
        self._began, self._seen = time.monotonic(), {}

    def __call__(self, x: np.ndarray) -> Evaluation:
        stability = self.stability
        setting = (x, stability.watched, stability.cases, self.training.batch.values)
        record = self.checkpoint.recall(("objective", setting), lambda: self._compute(x))
        if id(record) in self._seen:
            return self._seen[id(record)]
        value, cost, diverged, holds = record[:4]
        distance = np.where(self.parameters.logarithmic, x - self.anchor, 0)
        pull = _ANCHOR_WEIGHT * np.hypot(1, distance)  # quadratic nearby, linear far away
        value, gradient = (
            value + np.sum(pull - _ANCHOR_WEIGHT),
            record[4:] + distance * _ANCHOR_WEIGHT**2 / pull,
        )
        self.flights += 0 if math.isnan(cost) else len(self.training)
        elapsed = time.monotonic() - self._began
        evaluation = Evaluation(
            x.copy(), value, gradient, cost, int(diverged), bool(holds), elapsed, self.flights
        )
        self._seen[id(record)] = evaluation
        self.history.append(evaluation)
        return evaluation

    def _compute(self, x: np.ndarray) -> np.ndarray:
        values = self.parameters.values(x)
        barrier = self.stability.barrier(values)
        gradient = self.parameters.gradient(x, barrier.gradient)
        if self.flies_unstable and not barrier.stable:  # let the flights alone lead the way
            barrier, gradient = barrier._replace(value=_UNSTABLE), 0 * gradient
        cost, diverged, log_cost = (
            math.nan,
            0,
            math.log(2 * float(self.stability.scenario.max_error)),
        )
        # An unstable loop's flights are chaotic, and their gradient is noise.
        if barrier.stable or self.flies_unstable:
            cost, diverged, slopes = self.training.risk_and_gradient(values, self.costs)
            # asinh is the logarithm for any cost that matters, and also takes zero or less.
            floor = 1e-6
            log_cost = math.asinh(cost / (2 * floor)) + math.log(floor)
            slope = self.parameters.gradient(x, slopes) / math.hypot(cost, 2 * floor)
            gradient = gradient + (slope if np.isfinite(slope).all() else 0)
        figures = [log_cost + barrier.value, cost, diverged, barrier.holds]
        return np.concatenate([figures, np.where(np.isfinite(gradient), gradient, 0)])
