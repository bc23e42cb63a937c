"""The numbers being tuned, as one vector free of units.

Gains and other positive quantities enter by their logarithms, so that a step is a ratio and none
can turn negative. Anything else, such as a waypoint or a network's weight, enters as it is.
"""

import math
from collections.abc import Iterable

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import NonNegative
from udaan_jax.control import Controller, Gains
from udaan_jax.simulation import Scenario

_REACH = math.log(1e5)  # how far a logarithm may move from its start
_AXES = ("x", "y", "z")

Values = dict[str, np.ndarray]


class Parameters:
    """Maps `{path: array}` to the optimiser's vector, with bounds, ties and frozen parts."""

    def __init__(self, scenario: Scenario, fallback: Values) -> None:
        """A `kp` or `kd` of zero counts as missing, and starts from `fallback`."""
        settings = scenario.tune
        self.given = _select(
            scenario, settings.parameters or _default_patterns(scenario), "parameters"
        )
        self._dtype = next(iter(self.given.values())).dtype
        if varied := [path for path in self.given if path in scenario.uncertainty]:
            raise InputError(f"tune.parameters: {varied[0]} is uncertain, so it cannot be tuned.")
        low, high = self._limits(scenario)
        frozen = self._components(scenario, settings.frozen, "frozen")
        start = self._flat(
            {
                p: np.where(x == 0, fallback.get(p, x), x) if p.endswith((".kp", ".kd")) else x
                for p, x in self.given.items()
            }
        )
        self._base = np.where(frozen, self._flat(self.given), np.clip(start, low, high))
        self._low, self._high = low, high
        self._log = (
            self._flat(
                {p: np.full(x.shape, _is_positive(scenario, p)) for p, x in self.given.items()}
            )
            > 0
        )
        self._free = ~frozen & (low < high) & ~(self._log & (self._base == 0))
        if not self._free.any():
            raise InputError(
                "has nothing to change: every parameter is frozen or zero.", path="tune"
            )

        # Each free component reads one entry of the vector, and a tied y reads that of its x.
        entry = np.arange(len(self._base))
        tied = (
            self._components(scenario, settings.tied, "tied", axis="y")
            & self._free
            & np.roll(self._free, 1)
        )
        entry[tied] -= 1
        self._entry = np.unique(entry[self._free], return_inverse=True)[1]
        lower, upper = self._encode(low), self._encode(high)
        self.lower, self.upper = np.full((2, self._entry.max() + 1), [[-np.inf], [np.inf]])
        np.maximum.at(self.lower, self._entry, lower)
        np.minimum.at(self.upper, self._entry, upper)
        self.start = self.vector(self._shaped(self._base))
        self.logarithmic = np.bincount(self._entry, self._log[self._free]) > 0
        self._stated = self.lower.copy(), self.upper.copy()
        reach = np.where(self.logarithmic, _REACH, np.inf)
        self.lower, self.upper = (
            np.maximum(self.lower, self.start - reach),
            np.minimum(self.upper, self.start + reach),
        )

    def vector(self, values: Values) -> np.ndarray:
        """Return the vector nearest to `values`, where those left out are at their start."""
        flat = self._flat(
            self._shaped(self._base) | {p: x for p, x in values.items() if p in self.given}
        )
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
        """Return the paths with a component on a bound that the user or the firmware set."""
        held = np.zeros(len(self._base), bool)
        held[self._free] = ((x < self._stated[0] + 1e-3) | (x > self._stated[1] - 1e-3))[
            self._entry
        ]
        return [path for path, flags in self._shaped(held).items() if flags.any()]

    def _encode(self, flat: np.ndarray) -> np.ndarray:
        return np.where(self._log, np.log(np.maximum(flat, 1e-300)), flat)[self._free]

    def _flat(self, values: Values) -> np.ndarray:
        return np.concatenate([np.ravel(values[path]) for path in self.given], dtype=float)

    def _shaped(self, flat: np.ndarray) -> Values:
        pieces = np.split(flat, np.cumsum([x.size for x in self.given.values()])[:-1])
        return {
            p: piece.reshape(x.shape)
            for (p, x), piece in zip(self.given.items(), pieces, strict=True)
        }

    def _limits(self, scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
        low = {path: np.full(x.shape, -np.inf) for path, x in self.given.items()}
        high = {path: np.full(x.shape, np.inf) for path, x in self.given.items()}
        own = {f"controller.{path}": pair for path, pair in scenario.controller.bounds().items()}
        for pattern, pair in (*own.items(), *scenario.tune.bounds.items()):
            for path in _select(scenario, [pattern], "bounds").keys() & low.keys():
                least, most = np.asarray(pair, self._dtype)
                if least.shape not in ((), low[path].shape):
                    raise InputError(
                        f"tune.bounds: {pattern} needs limits of shape {low[path].shape}, "
                        f"got {least.shape}."
                    )
                low[path], high[path] = np.maximum(low[path], least), np.minimum(high[path], most)
                if np.any(low[path] > high[path]):
                    raise InputError(f"leave no value for {path}. Widen them.", path="tune.bounds")
        return self._flat(low), self._flat(high)

    def _components(
        self, scenario: Scenario, patterns: Iterable[str], name: str, axis: str | None = None
    ) -> np.ndarray:
        """Mark the components that `patterns` name, or only those on one `axis`."""
        marks = {path: np.zeros(x.shape, bool) for path, x in self.given.items()}
        for pattern in patterns:
            head, _, last = pattern.rpartition(".")
            pattern, only = (head, last) if last in _AXES else (pattern, axis)
            for path in _select(scenario, [pattern], name).keys() & marks.keys():
                if only is None:
                    marks[path][...] = True
                elif marks[path].shape[-1:] == (3,):
                    marks[path][..., _AXES.index(only)] = True
        return self._flat(marks) > 0


def _select(scenario: Scenario, patterns: Iterable[str], name: str) -> Values:
    try:
        return {path: np.asarray(x) for path, x in dotted.arrays(scenario, patterns).items()}
    except ValueError as error:
        raise reworded(f"tune.{name}: {error}", error) from None


def _default_patterns(scenario: Scenario) -> list[str]:
    controller: Controller = scenario.controller
    if own := controller.tunable():
        return [f"controller.{path}" for path in own]
    nodes = {p: x for p, x in dotted.walk(controller, "controller.") if ".model." not in f"{p}."}
    patterns = [path for path, node in nodes.items() if isinstance(node, Gains)]
    patterns = patterns or [
        p for p, x in nodes.items() if getattr(x, "dtype", None) in (np.float32, np.float64)
    ]
    if not patterns:
        raise InputError(
            "holds no floats to tune. Name others in tune.parameters.", path="controller"
        )
    return patterns


def _is_positive(scenario: Scenario, path: str) -> bool:
    """Go by the declared range or, in a user's controller, take positive vectors as gains."""
    if (quantity := dotted.quantity_at(scenario, path)) is not None:
        return isinstance(quantity, NonNegative)
    value = np.asarray(dotted.get(scenario, path))
    return (
        path.startswith("controller.")
        and value.ndim < 2
        and not path.endswith("bias")
        and bool(np.all(value > 0))
    )
