"""Keeping a result away from a cliff that the gradient cannot see."""

from collections.abc import Callable

import numpy as np

_STRIDE = 0.1  # in the entry that has moved most


def step_back(
    x: np.ndarray,
    origin: np.ndarray,
    falls: Callable[[np.ndarray], bool],
    allowed: Callable[[np.ndarray], bool],
) -> np.ndarray:
    """Return a point back towards `origin` if one a little beyond `x` `falls`, or else `x`."""
    stride = (x - origin) * _STRIDE / max(np.abs(x - origin).max(), 4 * _STRIDE)
    if not falls(x + stride):
        return x
    return next((y for y in (x - stride, x - 2 * stride) if allowed(y) and not falls(y)), x)
