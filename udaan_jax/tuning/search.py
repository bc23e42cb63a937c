"""The search for gains: find a stable start, then descend in rounds, checking after each."""

import math
from collections.abc import Callable

import numpy as np
import optax

from udaan_jax.optimize.descent import Enough, descend
from udaan_jax.tuning import starts
from udaan_jax.tuning.costs import Assessment
from udaan_jax.tuning.flights import Flights
from udaan_jax.tuning.objective import Evaluation, Objective
from udaan_jax.tuning.parameters import Values

_SPEEDS = (1.0, 0.5, 0.25, 0.1, 2.0)
_STABILISING_STEPS = 80
_FIRST_ROUND = 20  # evaluations: short, as it is still unknown which flights will bind
_PATIENCE = 12  # evaluations without a gain of _PROGRESS, after which a round of L-BFGS ends
_PROGRESS = 4e-3
_BRINK = 0.1  # in the logarithm of the gain that has moved most


class Search:
    """Holds the best point so far at every moment, so that it can be interrupted."""

    def __init__(
        self,
        objective: Objective,
        validation: Flights,
        optimizer: optax.GradientTransformation | None,
        report: Callable[[str], None],
    ) -> None:
        self.objective, self.validation, self.optimizer = objective, validation, optimizer
        self.parameters, self.stability = objective.parameters, objective.stability
        self.budget, self.report = self.stability.scenario.tune.evaluations, report
        self.best: np.ndarray | None = None  # on the watched and training flights
        self.checked: tuple[tuple, np.ndarray] | None = None  # on all of them, with its rank

    def run(self, computed: Values) -> None:
        """Search, starting from the given gains or from the `computed` ones."""
        if computed:
            self.objective.anchor = self.parameters.vector(computed)
        self.report("compiling and stabilising")
        margins = self.stability.delay_margin, self.stability.gain_margin
        if not (points := self._stable_points(computed)):
            # An untrained network, say, may have no hover to linearise about.
            self.stability.delay_margin, self.stability.gain_margin = margins
            self.objective.flies_unstable, points = True, [self.parameters.start]
        self.best = points[0]
        x = origin = min(map(self.objective, points[: self.budget]), key=_rank).x
        length, last_value = _FIRST_ROUND, math.inf
        while (left := self.budget - len(self.objective.history)) > 0:
            used = len(self.objective.history)
            x, value = self._round(x, min(length, left) if self.optimizer is None else left)
            self.report("checking")
            sound = self._check(x)
            if not sound and self.checked and len(self.objective.history) + 2 < self.budget:
                # From a flight that is out of control, the gradient is noise.
                x = min(map(self.objective, (x, self.checked[1])), key=lambda e: e.value).x
            stalled = value > last_value - _PROGRESS or len(self.objective.history) == used
            if stalled and (sound or len(self.objective.history) == used):
                break
            left = self.budget - len(self.objective.history)
            length, last_value = max(15, left * 2 // 3), value if sound else math.inf
        self._fall_back(x)
        self._step_back_from_the_brink(origin)

    def _stable_points(self, computed: Values) -> list[np.ndarray]:
        """Return up to three points that hold the margins, relaxing the margins if none does."""
        parameters, stability = self.parameters, self.stability
        origins = [parameters.values(parameters.start), *([computed] if computed else [])]
        trials = [starts.retimed(x, speed) for speed in _SPEEDS for x in origins]
        trials += starts.each_stiffened(origins[-1])
        points = list({x.tobytes(): x for x in map(parameters.vector, trials)}.values())
        stability.review(parameters.values(points[len(origins) - 1 if len(points) > 1 else 0]))
        asked = stability.delay_margin
        for share in (1.0, 0.5, 0.2, 0.0):
            stability.delay_margin = share * asked
            stability.gain_margin = stability.gain_margin if share == 1 else None
            damping = [stability.least_damping(parameters.values(x)) for x in points]
            if holding := [x for x, least in zip(points, damping, strict=True) if least > 0]:
                return holding[: len(origins) if damping[0] > 0 else 3]
            for k in np.argsort(damping, kind="stable")[::-1][:2]:
                if (x := self._stabilise(points[k])) is not None:
                    return [x]
            if not asked and not stability.gain_margin:
                break
        return []

    def _stabilise(self, x: np.ndarray) -> np.ndarray | None:
        """Descend on the linear loop alone until it holds its margins, and a little further."""
        parameters, stability = self.parameters, self.stability
        holding, calls = [], iter(range(_STABILISING_STEPS))

        def compute(x: np.ndarray) -> np.ndarray:
            penalty = stability.instability(parameters.values(x))
            gradient = parameters.gradient(x, penalty.gradient)
            return np.nan_to_num([penalty.value, penalty.holds, *gradient], posinf=0, neginf=0)

        def instability(x: np.ndarray) -> tuple[float, np.ndarray]:
            if len(holding) >= 4 or next(calls, None) is None:
                raise Enough
            setting = ("instability", x, stability.watched, stability.cases)
            record = self.objective.checkpoint.recall(setting, lambda: compute(x))
            if record[1]:
                holding.append((record[0], x.copy()))
            return record[0], record[2:]

        descend(instability, x, parameters.lower, parameters.upper)
        return min(holding, key=lambda pair: pair[0])[1] if holding else None

    def _round(self, x: np.ndarray, length: int) -> tuple[np.ndarray, float]:
        """Descend for up to `length` evaluations, and return the best point with its value."""
        history, best = self.objective.history, None
        end, mark, marked_at = len(history) + length, math.inf, len(history)

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best, mark, marked_at
            stuck = self.optimizer is None and len(history) - marked_at >= _PATIENCE
            if len(history) >= end or stuck:
                raise Enough
            now = self.objective(x)
            if now.value < mark - _PROGRESS:
                mark, marked_at = now.value, len(history)
            if best is None or _rank(now) < _rank(best):
                best = now
                self.best = now.x if now.holds else self.best
            self.report(f"cost {best.cost:.4g}")
            return now.value, now.gradient

        descend(function, x, self.parameters.lower, self.parameters.upper, self.optimizer)
        return (x, math.inf) if best is None else (best.x, best.value)

    def _check(self, x: np.ndarray) -> bool:
        """Try `x` on every corner and on many more flights. Those that fail join the descent."""
        objective = self.objective
        holds, flights = self.stability.review(self.parameters.values(x)), self._validate(x)
        rank = (int(flights.diverged.sum()), not holds, float(objective.costs.risk(flights.cost)))
        if self.checked is None or rank < self.checked[0]:
            self.checked = rank, x
        worst = np.argsort(-flights.cost, kind="stable")
        typical = np.quantile(np.abs(flights.cost), 0.9)
        hard = worst[flights.diverged[worst] | (flights.cost[worst] > 4 * typical)]
        if len(hard):
            objective.training.take_in(self.validation, hard)
        return holds and not len(hard)

    def _fall_back(self, x: np.ndarray) -> None:
        """If nothing has passed every check, try earlier and so more cautious points."""
        earlier = [e.x for e in self.objective.history if e.holds and not e.diverged]
        trials = [earlier[len(earlier) * k // 4] for k in (3, 2, 1, 0)] if earlier else []
        for point in [x, *trials] if self.checked is None else trials:
            if self.checked is None or self.checked[0][:2] != (0, False):
                self._check(point)
        self.best = self.checked[1] if self.checked else self.best

    def _step_back_from_the_brink(self, origin: np.ndarray) -> None:
        """Go back the way that the descent came, if a little further would lose a flight.

        A lost flight has no gradient, so the descent can end right at the edge of a cliff. There,
        the next thousand flights would hold one that falls.
        """
        if self.checked is None or self.checked[0][:2] != (0, False):
            return
        x = self.checked[1]
        stride = (x - origin) * _BRINK / max(np.abs(x - origin).max(), 4 * _BRINK)
        if not self._validate(x + stride).diverged.any():
            return
        for point in (x - stride, x - 2 * stride):
            holds = self.stability.review(self.parameters.values(point))
            if holds and not self._validate(point).diverged.any():
                self.best = point
                return

    def _validate(self, x: np.ndarray) -> Assessment:
        self.objective.flights += len(self.validation)
        return self.validation.assess(self.parameters.values(x), self.objective.costs)


def _rank(evaluation: Evaluation) -> tuple[bool, float]:
    return not evaluation.holds, evaluation.value
