"""A first guess for a vehicle that cannot turn on the spot: arcs and lines (Dubins 1957)."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from udaan_jax.planning.flat import Sketch

_HEADINGS = 24  # tried at each point, beside those of its two legs
_SAMPLES = 1024


class _Leg(NamedTuple):
    """An arc, a line and an arc, as seen from above."""

    lengths: tuple[float, float, float]
    curvatures: tuple[float, float, float]


def sketch(
    points: np.ndarray, headings: np.ndarray, radius: float, slopes: tuple[float, float]
) -> tuple[Sketch, float]:
    """Return a short curve through the points, and its length.

    Args:
        headings: At the first point and at the last.
        radius: Of every turn.
        slopes: The steepest descent and climb, as tangents. A steeper leg gains whole circles.
    """
    spread, courses = np.arange(_HEADINGS) * math.tau / _HEADINGS, courses_of(points)
    choices = [[*spread, *pair] for pair in itertools.pairwise(courses)]
    best: list[tuple[float, float, list[_Leg]]] = [(0.0, headings[0], [])]
    for step, arrivals in zip(np.diff(points, axis=0), [*choices, headings[1:]], strict=True):
        least, reached = abs(step[2]) / slopes[int(step[2] > 0)], []
        for arrival in arrivals:
            ways = (
                (total + sum(leg.lengths), arrival, [*legs, leg])
                for total, leaving, legs in best
                for leg in [_shortest(step, leaving, arrival, radius, least)]
            )
            reached.append(min(ways, key=lambda way: way[0]))
        best = reached

    ((_, _, legs),) = best
    lengths, curvatures = np.transpose(legs, (1, 0, 2)).reshape(2, -1)
    joins = np.append(0.0, np.cumsum(lengths))
    s, at_points = np.linspace(0, joins[-1], 16 * _SAMPLES), joins[::3]
    course = np.interp(s, joins, headings[0] + np.append(0.0, np.cumsum(lengths * curvatures)))
    middle = (course[1:] + course[:-1]) / 2
    level = np.cumsum(np.append(0.0, np.exp(1j * middle)) * s[1])
    z = np.interp(s, at_points, points[:, 2])
    places = np.column_stack([points[0, 0] + level.real, points[0, 1] + level.imag, z])

    along = np.append(0.0, np.cumsum(np.hypot(s[1], np.diff(z))))
    even = np.linspace(0, along[-1], _SAMPLES)
    places = np.column_stack([np.interp(even, along, x) for x in places.T])
    return Sketch(places, np.interp(at_points[1:-1], s, along) / along[-1]), along[-1]


def courses_of(points: np.ndarray) -> np.ndarray:
    """Return the heading of each leg."""
    x, y, _ = np.diff(points, axis=0).T
    return np.arctan2(y, x)


def _shortest(step: np.ndarray, leaving: float, arrival: float, r: float, least: float) -> _Leg:
    """Return the shortest way that turns, goes straight and turns, and is at `least` this long."""
    found = []
    for first, last in itertools.product((1, -1), repeat=2):  # to the left, or to the right
        # From the centre of the first turn to that of the last.
        x = step[0] - r * (last * math.sin(arrival) - first * math.sin(leaving))
        y = step[1] + r * (last * math.cos(arrival) - first * math.cos(leaving))
        if (squared := x * x + y * y - (r * (first - last)) ** 2) >= 0:
            line = math.sqrt(squared)
            course = math.atan2(y, x) + math.atan2(r * (first - last), line)
            turns = first * (course - leaving), last * (arrival - course)
            a, b = (r * max((turn + 1e-6) % math.tau - 1e-6, 0) for turn in turns)
            a += math.tau * r * max(math.ceil((least - a - line - b) / (math.tau * r)), 0)
            found.append(_Leg((a, line, b), (first / r, 0.0, last / r)))
    return min(found, key=lambda leg: sum(leg.lengths))
