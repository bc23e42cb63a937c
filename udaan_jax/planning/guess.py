"""Where the optimisation starts: a smooth, slow flight that goes round the obstacles."""

import itertools

import numpy as np

from udaan_jax.planning.demands import Demands
from udaan_jax.planning.flat import PLACE_LIMITS, Course, Limit
from udaan_jax.planning.spline import Spline
from udaan_jax.planning.transcription import Transcription

_SAMPLES = 3  # in each span, at which the limits are first imposed
_SPAN = 1.7  # times the quickest motion, in a guess that is about half as quick as the result
_FEWEST_SPANS, _MOST_SPANS = 36, 320
_BATCH = 16  # spans, so that like courses have as many, and their flights share a compiled program
_MARGIN = 1e-3
_DETOURS = [sign * 0.05 * 1.5**k for k in range(9) for sign in (1, -1)]  # of a leg's length


def sampled(
    course: Course,
    spline: Spline,
    demands: Demands,
    limits: list[tuple[int, Limit]],
    each: int = _SAMPLES,
) -> Transcription:
    """Return the problem sampled evenly, and on both sides of a knot if a demand jumps there."""
    jumps = spline.degree <= demands.order
    within = np.linspace(1e-9, 1 - 1e-9, each + 3) if jumps else np.arange(each) / each
    clock = (np.arange(spline.spans)[:, None] + within).ravel()
    weights = np.full(len(clock), 1 / len(clock))
    return Transcription(course, spline, demands, limits, clock, weights, _MARGIN)


def first_guess(
    course: Course, demands: Demands, limits: list[tuple[int, Limit]]
) -> tuple[Transcription, np.ndarray]:
    """Return a smooth flight through the points, slow enough to be well within the limits."""
    degree = demands.order + 1 - demands.flat.lags  # what the actuators deliver is continuous

    def guess(spans: int) -> tuple[Transcription, np.ndarray]:
        problem = sampled(course, Spline(spans, degree), demands, limits)
        points, passing = _smooth_curve(course, problem.spline, min(demands.order, 4))
        points = _round_obstacles(problem, points, passing)
        duration = course.duration or _easy_duration(problem, points, passing)
        return problem, problem.packed(points, duration, passing)

    fewest = _FEWEST_SPANS + 4 * len(course.through)
    coarse, x = guess(fewest)  # for the duration, which sets the number of spans
    spans = _BATCH * round(coarse.unpacked(x)[1] / (_SPAN * course.quickest * _BATCH))
    spans = int(np.clip(spans, fewest, _MOST_SPANS))
    return (coarse, x) if spans == fewest else guess(spans)


def _smooth_curve(course: Course, spline: Spline, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return control points that minimise a derivative, and the clock at each point passed."""
    if (sketch := course.sketch) is None:
        lengths = np.linalg.norm(np.diff(course.stops, axis=0), axis=1)
        legs = np.sqrt(lengths + 0.05 * lengths.max() + 1e-3)
        legs[[0, -1]] *= 1.5
        passing = spline.spans * np.cumsum(legs)[:-1] / legs.sum()
        clock, places, weight = passing, course.stops[1:-1], 100.0
    else:
        passing, places = spline.spans * sketch.passing, sketch.places
        clock = np.linspace(0, spline.spans, len(places))
        weight = 0.3 * (spline.spans / len(places)) ** 0.5

    count, axes = spline.spans + spline.degree, course.stops.shape[1]
    first, last = course.end_points(spline)
    points = np.vstack([first, np.zeros((count - 2 * spline.degree, axes)), last])
    smooth = [
        np.diff(np.eye(count), k, axis=0) * 3.0 ** (k - order) for k in (order, spline.degree)
    ]
    rows = np.vstack([*smooth, weight * spline.matrix(clock, 0)])
    wanted = np.vstack([np.zeros((len(rows) - len(clock), axes)), weight * places])
    points[spline.free] = np.linalg.lstsq(rows[:, spline.free], wanted - rows @ points)[0]
    # An obstacle that is dead ahead would push to neither side.
    bulge = np.sin(np.linspace(0, np.pi, count)[spline.free, None]) ** 8
    points[spline.free] += 1e-3 * course.length * bulge * np.resize([0.3, 0.5, 1.0], axes)
    return points, passing


def _round_obstacles(problem: Transcription, points: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """Bend each leg that meets an obstacle to the nearest side that is clear, if there is one.

    Deep inside a solid, the slope of the distance may lead along the trajectory and not out of it.
    """
    spline, solid = problem.spline, [x.name in PLACE_LIMITS for _, x in problem.limits]
    places = np.arange(len(points)) - (spline.degree - 1) / 2  # of the control points, on the clock

    def is_blocked(points: np.ndarray, first: float, last: float) -> bool:
        excess = problem.excess(problem.limited(problem.packed(points, 1e5, passing)))[:, solid]
        return bool((excess[(first <= problem.clock) & (problem.clock <= last)] > 0).any())

    legs = np.diff(problem.course.stops, axis=0)
    for (first, last), leg in zip(
        itertools.pairwise([0, *passing, spline.spans]), legs, strict=True
    ):
        if is_blocked(points, first, last):
            bulge = np.sin(np.pi * np.clip((places - first) / (last - first), 0, 1)) ** 2
            sides = problem.demands.flat.detours(leg)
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
