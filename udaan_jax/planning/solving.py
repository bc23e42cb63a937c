"""From a first guess to a spline that keeps its limits between the samples too."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.optimize.interior_point import minimise
from udaan_jax.planning.demands import PLACE_LIMITS, Demands, Limit
from udaan_jax.planning.spline import Spline
from udaan_jax.planning.transcription import Course, Transcription

_SAMPLES, _CHECKS = 3, 48  # in each span: where limits are imposed, and where they are checked
_SPAN = 0.17  # s, of the first guess, which is about half as quick as the result
_FEWEST_SPANS, _MOST_SPANS = 36, 320
_MARGIN = 1e-3
_REFINEMENTS = 8
_DETOURS = [sign * 0.05 * 1.5**k for k in range(9) for sign in (1, -1)]  # of a leg's length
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


def solve(
    course: Course,
    demands: Demands,
    limits: list[tuple[int, Limit]],
    earlier: Solution | None,
    report: Callable[[float], object],
) -> Solution:
    """Return the best flight found, starting from an `earlier` one if there is any."""
    if earlier is None:
        problem, x = _first_guess(course, demands, limits)
    else:
        problem, x = _sampled(course, earlier.problem.spline, demands, limits, _SAMPLES), earlier.x
    fine = _sampled(course, problem.spline, demands, limits, _CHECKS)
    count = len(problem.values(x)[1]) + 1
    first, last = (1.0 if earlier is None else 0.3) / count, 2e-3 / count

    def run(problem: Transcription, x: np.ndarray, first: float, price: float) -> np.ndarray:
        return minimise(
            problem,
            x,
            (first, last),
            prices=(price, 10.0),
            iterations=420,
            report=lambda x: report(problem.unpacked(x)[1]),
        )

    x = run(problem, x, first, 30 / count)
    hopeless, safe = problem.values(x)[1].max() > _HOPELESS, []
    for _ in range(0 if hopeless else _REFINEMENTS):
        excess = fine.excess(fine.limited(x))
        if not (excess > 0).any():
            break
        safe += [y for y in [_slowed(fine, x)] if Solution(fine, y).holds]
        padded = np.pad(excess, ((1, 1), (0, 0)), constant_values=-np.inf)
        peaks = (excess > -_MARGIN / 2) & (excess >= padded[:-2]) & (excess >= padded[2:])
        added = fine.clock[peaks.any(axis=1)]
        problem = dataclasses.replace(
            problem,
            clock=np.concatenate([problem.clock, added]),
            quadrature=np.concatenate([problem.quadrature, 0 * added]),
        )
        x = _slowed(problem, x)
        x = run(problem, x, max(4 * last, min(excess.max(), 0.1) / count), 300 / count)
    if safe and not Solution(fine, x).holds:
        x = min(safe, key=lambda x: fine.values(x)[0])
    return Solution(fine, x)


def _slowed(problem: Transcription, x: np.ndarray) -> np.ndarray:
    """Return the same curve, flown a little slower if that brings it within its limits."""
    points, duration, passing = problem.unpacked(x)
    trials = [problem.packed(points, duration * (1 + k), passing) for k in _SLOWINGS]
    return min([x, *trials], key=lambda x: max(problem.values(x)[1].max(), -1e-6))


def _sampled(
    course: Course, spline: Spline, demands: Demands, limits: list[tuple[int, Limit]], each: int
) -> Transcription:
    """Return the problem sampled evenly, and on both sides of a knot if a demand jumps there."""
    jumps = spline.degree <= demands.order
    within = np.linspace(1e-9, 1 - 1e-9, each + 3) if jumps else np.arange(each) / each
    clock = (np.arange(spline.spans)[:, None] + within).ravel()
    weights = np.full(len(clock), 1 / len(clock))
    return Transcription(course, spline, demands, limits, clock, weights, _MARGIN)


def _first_guess(
    course: Course, demands: Demands, limits: list[tuple[int, Limit]]
) -> tuple[Transcription, np.ndarray]:
    """Return a smooth flight through the points, slow enough to be well within the limits."""
    degree = demands.order + 1 - demands.lags  # what the actuators deliver is continuous

    def guess(spans: int) -> tuple[Transcription, np.ndarray]:
        problem = _sampled(course, Spline(spans, degree), demands, limits, _SAMPLES)
        points, passing = _smooth_curve(course, problem.spline, min(demands.order, 4))
        points = _round_obstacles(problem, points, passing)
        duration = course.duration or _easy_duration(problem, points, passing)
        return problem, problem.packed(points, duration, passing)

    fewest = _FEWEST_SPANS + 4 * len(course.through)
    coarse, x = guess(fewest)  # for the duration, which sets the number of spans
    return guess(int(np.clip(coarse.unpacked(x)[1] / _SPAN, fewest, _MOST_SPANS)))


def _smooth_curve(course: Course, spline: Spline, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return control points that minimise a derivative, and the clock at each point passed."""
    stops = np.vstack([course.start, course.through, course.goal])
    lengths = np.linalg.norm(np.diff(stops, axis=0), axis=1)
    legs = np.sqrt(lengths + 0.05 * lengths.max() + 1e-3)
    legs[[0, -1]] *= 1.5
    passing = spline.spans * np.cumsum(legs)[:-1] / legs.sum()

    count = spline.spans + spline.degree
    points = np.where((np.arange(count) < spline.degree)[:, None], course.start, course.goal)
    points[spline.free] = 0
    smooth = [
        np.diff(np.eye(count), k, axis=0) * 3.0 ** (k - order) for k in (order, spline.degree)
    ]
    rows = np.vstack([*smooth, 100 * spline.matrix(passing, 0)])
    wanted = np.vstack([np.zeros((len(rows) - len(passing), 3)), 100 * course.through])
    points[spline.free] = np.linalg.lstsq(rows[:, spline.free], wanted - rows @ points)[0]
    # An obstacle that is dead ahead would push to neither side.
    bulge = np.sin(np.linspace(0, np.pi, count)[spline.free, None]) ** 8
    points[spline.free] += 1e-3 * bulge * [0.3, 0.5, 1.0]
    return points, passing


def _round_obstacles(problem: Transcription, points: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """Bend each leg that meets an obstacle to the nearest side that is clear, if there is one.

    Deep inside a solid, the slope of the distance may lead along the path and not out of it.
    """
    spline, solid = problem.spline, [x.name in PLACE_LIMITS for _, x in problem.limits]
    places = np.arange(len(points)) - (spline.degree - 1) / 2  # of the control points, on the clock

    def is_blocked(points: np.ndarray, first: float, last: float) -> bool:
        excess = problem.excess(problem.limited(problem.packed(points, 1e5, passing)))[:, solid]
        return bool((excess[(first <= problem.clock) & (problem.clock <= last)] > 0).any())

    stops = np.vstack([problem.course.start, problem.course.through, problem.course.goal])
    legs = zip(itertools.pairwise([0, *passing, spline.spans]), np.diff(stops, axis=0), strict=True)
    for (first, last), leg in legs:
        if is_blocked(points, first, last):
            bulge = np.sin(np.pi * np.clip((places - first) / (last - first), 0, 1)) ** 2
            sides = np.linalg.norm(leg) * np.linalg.svd(leg[None])[2][1:]
            bent = (points + np.outer(size * bulge, side) for size in _DETOURS for side in sides)
            points = next((x for x in bent if not is_blocked(x, first, last)), points)
    return points


def _easy_duration(problem: Transcription, points: np.ndarray, passing: np.ndarray) -> float:
    """Return a duration in which each limit keeps some of the room that it has at a crawl."""

    def excess(duration: float) -> np.ndarray:
        limited = problem.limited(problem.packed(points, duration, passing))
        moving = [limit.name not in PLACE_LIMITS for _, limit in problem.limits]
        return problem.excess(limited).max(axis=0)[moving]

    crawling, low, high = excess(1e5), 0.05, 1e4
    allowed = np.where(crawling < 0, 0.2 * crawling, crawling + 0.1)
    for _ in range(10):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if (excess(middle) <= allowed).all() else (middle, high)
    return high
