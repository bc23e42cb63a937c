"""Named arrays as one vector free of units, which any solver can step in.

Gains and other positive quantities enter by their logarithms, so that a step is a ratio and none
can turn negative. Anything else, such as a waypoint or a network's weight, enters as it is.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

_REACH = math.log(1e5)  # how far a logarithm may move from its start

Values = dict[str, np.ndarray]


class Parameter(NamedTuple):
    """One array and how it may move. Each field has the array's shape."""

    start: np.ndarray  # within the limits, where it is not frozen
    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray
    frozen: np.ndarray
    tied: np.ndarray  # how many components back its twin lies, among all the arrays; 0 for none

    @property
    def free(self) -> np.ndarray:
        """Which components can move. A logarithm cannot leave zero."""
        return ~self.frozen & (self.low < self.high) & ~(self.logarithmic & (self.start == 0))


class ParameterVector:
    """Maps `{path: array}` to a solver's vector, with bounds, ties and frozen parts."""

    def __init__(self, parameters: Mapping[str, Parameter], dtype: np.dtype) -> None:
        self._shapes, self._dtype = {p: x.start.shape for p, x in parameters.items()}, dtype
        columns = zip(*parameters.values(), strict=True)
        flat = Parameter(*(np.concatenate([np.ravel(x) for x in column]) for column in columns))
        self._base, self._low, self._high = (x.astype(float) for x in flat[:3])
        self._log, self._free = flat.logarithmic, flat.free

        # Each free component reads one entry of the vector, and a tied one reads its twin's.
        own = np.arange(len(self._base))
        entry = np.where(self._free[own - flat.tied], own - flat.tied, own)
        self._entry = np.unique(entry[self._free], return_inverse=True)[1]
        self.lower, self.upper = np.full((2, self._entry.max() + 1), [[-np.inf], [np.inf]])
        np.maximum.at(self.lower, self._entry, self._encode(self._low))
        np.minimum.at(self.upper, self._entry, self._encode(self._high))
        self.start = self.vector({})
        self.logarithmic = np.bincount(self._entry, self._log[self._free]) > 0
        self._stated = self.lower, self.upper
        reach = np.where(self.logarithmic, _REACH, np.inf)
        self.lower = np.maximum(self.lower, self.start - reach)
        self.upper = np.minimum(self.upper, self.start + reach)

    def vector(self, values: Values) -> np.ndarray:
        """Return the vector nearest to `values`, where those left out are at their start."""
        flat = self._flat(self._shaped(self._base) | values)
        mean = np.bincount(self._entry, self._encode(flat)) / np.bincount(self._entry)
        return np.clip(mean, self.lower, self.upper)

    def values(self, x: np.ndarray) -> Values:
        """Return the arrays for the vector `x`."""
        flat, free = self._base.copy(), self._free
        own, log = x[self._entry], self._log[free]
        flat[free] = np.clip(
            np.where(log, np.exp(own * log), own), self._low[free], self._high[free]
        )
        return self._shaped(flat.astype(self._dtype))

    def gradient(self, x: np.ndarray, slopes: Values) -> np.ndarray:
        """Return the gradient in `x`, from that in the arrays."""
        chain = np.where(self._log, self._flat(self.values(x)), 1.0)
        return np.bincount(self._entry, (self._flat(slopes) * chain)[self._free])

    def at_bounds(self, x: np.ndarray) -> list[str]:
        """Return the paths with a component on one of its stated limits."""
        held, (lower, upper) = np.zeros(len(self._base), bool), self._stated
        held[self._free] = ((x < lower + 1e-3) | (x > upper - 1e-3))[self._entry]
        return [path for path, flags in self._shaped(held).items() if flags.any()]

    def _encode(self, flat: np.ndarray) -> np.ndarray:
        return np.where(self._log, np.log(np.maximum(flat, 1e-300)), flat)[self._free]

    def _flat(self, values: Values) -> np.ndarray:
        return np.concatenate([np.ravel(values[path]) for path in self._shapes], dtype=float)

    def _shaped(self, flat: np.ndarray) -> Values:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        pieces = zip(self._shapes.items(), np.split(flat, ends[:-1]), strict=True)
        return {path: piece.reshape(shape) for (path, shape), piece in pieces}
