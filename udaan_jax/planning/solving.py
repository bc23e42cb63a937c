"""From a first guess to a spline that keeps its limits between the samples too."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.optimize.interior_point import minimise
from udaan_jax.planning.demands import Demands
from udaan_jax.planning.flat import Course, Limit
from udaan_jax.planning.guess import first_guess, sampled
from udaan_jax.planning.transcription import Transcription

_CHECKS = 48  # in each span
_REFINEMENTS = 8
_SLOWINGS = 0.002, 0.01, 0.03, 0.1
_HOPELESS = 0.02  # of a limit's scale: a miss at the samples that more samples would not mend


class Solution(NamedTuple):
    """The variables, and the same problem with samples close enough together to judge them."""

    problem: Transcription
    x: np.ndarray

    @property
    def holds(self) -> bool:
        problem, x = self
        within = problem.excess(problem.limited(x)) <= 0
        return bool(within.all() and (problem.misses(x) <= problem.course.radii).all())

    def stretched(self, factor: float) -> "Solution":
        """Return the same curve, flown for this many times as long."""
        points, duration, passing = self.problem.unpacked(self.x)
        return self._replace(x=self.problem.packed(points, factor * duration, passing))


def solve(
    course: Course,
    demands: Demands,
    limits: list[tuple[int, Limit]],
    earlier: Solution | None,
    report: Callable[[float], object],
) -> Solution:
    """Return the best flight found, starting from an `earlier` one if there is any."""
    if earlier is None:
        problem, x = first_guess(course, demands, limits)
    else:
        problem, x = sampled(course, earlier.problem.spline, demands, limits), earlier.x
    fine = sampled(course, problem.spline, demands, limits, _CHECKS)
    count = len(problem.values(x)[1]) + 1
    first, last = (1.0 if earlier is None else 0.3) / count, 2e-3 / count

    def run(problem: Transcription, x: np.ndarray, first: float, price: float) -> np.ndarray:
        return minimise(
            problem,
            x,
            (first, last),
            prices=(price, 10.0),
            iterations=420,
            report=lambda x: report(problem.times(x, np.array([problem.spline.spans]))[0]),
        )

    x = run(problem, x, first, 30 * course.firmness / count)
    hopeless, safe = problem.values(x)[1].max() > _HOPELESS, []
    for _ in range(0 if hopeless else _REFINEMENTS):
        excess = fine.excess(fine.limited(x))
        if not (excess > 0).any():
            break
        safe += [y for y in [_slowed(fine, x)] if Solution(fine, y).holds]
        padded = np.pad(excess, ((1, 1), (0, 0)), constant_values=-np.inf)
        peaks = (excess > -fine.margin / 2) & (excess >= padded[:-2]) & (excess >= padded[2:])
        added = fine.clock[peaks.any(axis=1)]
        problem = dataclasses.replace(
            problem,
            clock=np.concatenate([problem.clock, added]),
            quadrature=np.concatenate([problem.quadrature, 0 * added]),
        )
        x = _slowed(problem, x)
        x = run(
            problem, x, max(4 * last, min(excess.max(), 0.1) / count), 300 * course.firmness / count
        )
    if safe and not Solution(fine, x).holds:
        x = min(safe, key=lambda x: fine.values(x)[0])
    return Solution(fine, x)


def _slowed(problem: Transcription, x: np.ndarray) -> np.ndarray:
    """Return the same curve, flown a little slower if that brings it within its limits."""
    if problem.course.duration is not None:
        return x
    trials = [Solution(problem, x).stretched(1 + k).x for k in _SLOWINGS]
    return min([x, *trials], key=lambda x: max(problem.values(x)[1].max(), -1e-6))
