"""First and second derivatives of a function of rows, by differences in float64.

Differences of values need no second program, which takes seconds to compile. But their number
grows as the square of the inputs, so for many inputs the gradient's program is the quicker.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CACHED = 4096  # rows at a time, which stay in the processor's cache
_GRADIENT_STEP = 1e-7
_STEP = 1e-6  # of a unit. It leaves some 9 digits in a slope, and 4 in a curvature


class Expansion(NamedTuple):
    """Of each row."""

    values: np.ndarray
    slopes: np.ndarray  # by value, and then by input
    curvature: Callable[[np.ndarray], np.ndarray]  # the Hessian of its values, with these weights


def expand(
    function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, units: np.ndarray
) -> Expansion:
    """Expand about each row. An input changes by one of its `units` when it changes by much."""
    (count, size), h = rows.shape, _STEP * units
    steps = np.diag(h)

    def moved(by: np.ndarray) -> np.ndarray:
        return function((rows + by[:, None]).reshape(-1, size)).reshape(len(by), count, -1)

    along = moved(np.vstack([0 * h, steps, -steps]))
    values = along[0]
    up, down = along[1 : size + 1] - values, along[size + 1 :] - values
    slopes = ((up - down) / (2 * h[:, None, None])).transpose(1, 2, 0)

    def curvature(weights: np.ndarray) -> np.ndarray:
        rise, fall = (np.einsum("zsv,sv->sz", x, weights) for x in (up, down))
        hessians, every = np.zeros((count, size, size)), np.arange(size)
        hessians[:, every, every] = rise + fall
        felt = np.flatnonzero(up.any(axis=(1, 2)))
        i, j = (felt[x] for x in np.triu_indices(len(felt), 1))
        each = max(_CACHED // count, 1)
        for a, b in ((i[k : k + each], j[k : k + each]) for k in range(0, len(i), each)):
            both = np.einsum("psv,sv->sp", moved(steps[a] + steps[b]) - values, weights)
            hessians[:, a, b] = hessians[:, b, a] = both - rise[:, a] - rise[:, b]
        return np.nan_to_num(hessians) / np.outer(h, h)

    return Expansion(values, slopes, curvature)


def expand_by_gradient(
    gradient: Callable[[np.ndarray, np.ndarray], np.ndarray],
    values: np.ndarray,
    rows: np.ndarray,
    units: np.ndarray,
) -> Expansion:
    """Do as `expand`, given the `gradient` in each row of a weighted sum of its `values`."""
    (count, width), size, h = values.shape, rows.shape[1], _GRADIENT_STEP * units
    each = np.tile(np.eye(width), (count, 1))
    slopes = gradient(rows.repeat(width, axis=0), each).reshape(count, width, size)

    def curvature(weights: np.ndarray) -> np.ndarray:
        felt, hessians = slopes.any(axis=(0, 1)), np.zeros((count, size, size))
        moved = (rows[:, None] + np.diag(h)[felt]).reshape(-1, size)
        there = gradient(moved, weights.repeat(felt.sum(), axis=0)).reshape(count, -1, size)
        hessians[:, felt] = np.nan_to_num(there - weights[:, None] @ slopes) / h[felt, None]
        return (hessians + hessians.mT) / 2

    return Expansion(values, slopes, curvature)
