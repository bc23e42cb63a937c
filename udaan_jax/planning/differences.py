"""First and second derivatives of a function of rows, by differences in float64.

Autodiff would need a second program, which takes longer to compile than a whole plan to solve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STEP = 1e-5  # of a unit. It leaves some 10 digits in a slope, and 5 in a curvature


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
        if len(i):
            both = np.einsum("psv,sv->sp", moved(steps[i] + steps[j]) - values, weights)
            hessians[:, i, j] = hessians[:, j, i] = both - rise[:, i] - rise[:, j]
        return np.nan_to_num(hessians) / np.outer(h, h)

    return Expansion(values, slopes, curvature)
