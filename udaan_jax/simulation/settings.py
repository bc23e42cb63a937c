"""What a scenario asks of the tuner. It lives here, as data, so that a file can hold it."""

from dataclasses import KW_ONLY

import jax
import numpy as np
from equinox import field

from udaan_jax._core.arrays import is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Choice, Converter, Optional, Real, Static, nearest

COSTS = ("tracking", "attitude", "effort", "smoothness", "swing", "saturation", "slack")


class _Paths(Converter[tuple[str, ...]]):
    def convert(self, value: object, name: str) -> tuple[str, ...]:
        paths = (value,) if isinstance(value, str) else value
        if not isinstance(paths, list | tuple) or not all(isinstance(p, str) for p in paths):
            raise InputError(f"must be a list of paths, got {value!r}.", path=name)
        return tuple(paths)


class _Bounds(Converter[dict[str, jax.Array]]):
    def convert(self, value: object, name: str) -> dict[str, jax.Array]:
        if not isinstance(value, dict):
            raise InputError(f"must map each path to [low, high], got {value!r}.", path=name)
        bounds = {path: Real("", None).convert(x, f"{name}: {path}") for path, x in value.items()}
        for path, pair in bounds.items():
            if pair.shape[:1] != (2,) or (
                is_concrete(pair) and np.any(np.diff(np.asarray(pair), axis=0) < 0)
            ):
                raise InputError(f"must be [low, high], got {value[path]}.", f"{name}: {path}")
        return bounds


class _Weights(Converter[tuple[tuple[str, float], ...]]):
    def convert(self, value: object, name: str) -> tuple[tuple[str, float], ...]:
        if not isinstance(value, dict | tuple):
            raise InputError(f"must map names to weights, got {value!r}.", path=name)
        weights = {str(cost).lower(): x for cost, x in dict(value).items()}
        if len(weights) < len(dict(value)):
            raise InputError("gives a cost twice, in different letter case. Keep one.", path=name)
        for cost in weights:
            if cost not in COSTS:
                raise InputError(f"is not a cost. {nearest(cost, COSTS)}", path=f"{name}.{cost}")
        weight = Static(float, zero=True)
        return tuple((cost, weight.convert(x, f"{name}.{cost}")) for cost, x in weights.items())


class Tuning(Part):
    """Settings for `tune`, all optional.

    Attributes:
        delay_margin: Seconds of further delay that the loop must survive. By default, a third of
            the loop's delay and actuator lag together, and at least two control steps.
        gain_margin: A factor on the actuators' authority, up or down, that it must survive too.
        parameters: Paths or patterns to tune, in place of the controller's gains.
        frozen: Paths or patterns to leave alone. End one in ".x", ".y" or ".z" for one axis.
        tied: Paths or patterns whose x and y stay equal.
        bounds: `[low, high]` for a path or pattern, each one number or one for each component.
        costs: Weights for "tracking" (1 unless given), "attitude", "effort", "smoothness",
            "swing", "saturation" and "slack": the metres of RMSE that one unit of each is worth.
        risk: "mean" for the mean cost over flights, or "cvar" for that of the worst `tail`.
        flights: How many flights to tune on.
        evaluations: The most evaluations of the cost and its gradient.
    """

    _: KW_ONLY
    delay_margin: float | None = field(
        default=None, converter=Optional(Static(float, "s", zero=True)), static=True
    )
    gain_margin: float | None = field(default=None, converter=Optional(Static(float)), static=True)
    parameters: tuple[str, ...] = field(default=(), converter=_Paths(), static=True)
    frozen: tuple[str, ...] = field(default=(), converter=_Paths(), static=True)
    tied: tuple[str, ...] = field(default=(), converter=_Paths(), static=True)
    bounds: dict[str, jax.Array] = field(default_factory=dict, converter=_Bounds())
    costs: tuple[tuple[str, float], ...] = field(default=(), converter=_Weights(), static=True)
    risk: str = field(default="mean", converter=Choice("mean", "cvar"), static=True)
    tail: float = field(default=0.1, converter=Static(float), static=True)
    flights: int = field(default=64, converter=Static(int), static=True)
    evaluations: int = field(default=120, converter=Static(int), static=True)

    def __check_init__(self) -> None:
        if self.tail > 1:
            raise InputError(
                f"is a fraction of the flights, at most 1, got {self.tail:g}.", path="tail"
            )
        if self.gain_margin is not None and self.gain_margin < 1:
            raise InputError(
                f"is a factor of 1 or more, got {self.gain_margin:g}.", path="gain_margin"
            )
        if self.flights > 65_536:
            raise InputError(f"must be at most 65,536, got {self.flights:,}.", path="flights")
