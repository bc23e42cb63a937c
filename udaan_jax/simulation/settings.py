"""What a scenario asks of the tuner. It lives here, as data, so that a file can hold it."""

import math
import re
from collections.abc import Callable, Mapping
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
            raise InputError(f"must be a list of dotted paths, got {value!r}.", path=name)
        return tuple(paths)


class _Bounds(Converter[dict[str, jax.Array]]):
    def convert(self, value: object, name: str) -> dict[str, jax.Array]:
        if not isinstance(value, dict):
            raise InputError(f"must map each dotted path to [low, high], got {value!r}.", path=name)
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


class _Margin(Converter[float]):
    """A number, or text with the unit that engineers use for it, such as "45 deg" or "6 dB"."""

    def __init__(self, example: str, units: Mapping[str, Callable[[float], float]]) -> None:
        self.example, self.units = example, units

    def convert(self, value: object, name: str) -> float:
        if not isinstance(value, str):
            return Static(float, zero=True).convert(value, name)
        match = re.fullmatch(r"(\d{1,3}(?:\.\d*)?) *(\D+)", value.strip().lower())
        if match is None or match[2] not in self.units:
            raise InputError(
                f"must be a number, or text such as {self.example!r}, got {value!r:.80}.", path=name
            )
        return self.units[match[2]](float(match[1]))


_ANGLE = _Margin("45 deg", dict.fromkeys(("deg", "degrees", "°"), math.radians) | {"rad": float})
_FACTOR = _Margin("6 dB", {"db": lambda decibels: 10 ** (decibels / 20)})


class Tuning(Part):
    """Settings for `tune`, all optional.

    Attributes:
        delay_margin: Seconds of further delay that the loop must survive. By default, a third of
            the loop's delay and actuator lag together, and at least two control steps.
        disk_margin: Held in every loop of the nominal vehicle, and half of it at every corner of
            the uncertainty. The default of 0.5 allows 4.4 dB or 28°, and 0.667 allows 6 dB or 37°.
            0 asks for none, as does `delay_margin=0` in an ideal loop, with no delay and no lag.
        gain_margin: A factor up or down, or text such as "6 dB", that each loop of the nominal
            vehicle must survive, and all actuators at once at every corner.
        phase_margin: Radians, or text such as "45 deg", held as the disk margin is.
        motor_noise: The most that sensor noise may move an actuator's command, as a root mean
            square and a share of its range. 0 sets no limit.
        parameters: Dotted paths or patterns to tune, in place of the controller's gains.
        frozen: Dotted paths or patterns to leave alone. End one in ".x", ".y" or ".z" for one axis.
        tied: Dotted paths or patterns whose x and y, or roll and pitch, stay equal.
        bounds: `[low, high]` for a dotted path or pattern, each one number or one for each
            component.
        costs: Weights for "tracking" (1 unless given), "attitude", "effort", "smoothness", "swing",
            "saturation" and "slack": the metres of RMSE that one unit of each is worth.
        risk: "mean" for the mean cost over flights, or "cvar" for that of the worst `tail`.
        tail: The share of the flights that "cvar" averages over, up to 1.
        flights: How many flights to tune on.
        evaluations: The most evaluations of the cost and its gradient.

    Examples:
        ```python
        settings = uj.Tuning(phase_margin="45 deg", tied="controller.position", costs={"effort": 1})
        scenario = uj.replace(uj.load("quadrotor"), {"tune": settings})  # ready for uj.tune
        ```
    """

    _: KW_ONLY
    delay_margin: float | None = field(
        default=None, converter=Optional(Static(float, "s", zero=True)), static=True
    )
    disk_margin: float | None = field(
        default=None, converter=Optional(Static(float, zero=True)), static=True
    )
    gain_margin: float | None = field(default=None, converter=Optional(_FACTOR), static=True)
    phase_margin: float | None = field(default=None, converter=Optional(_ANGLE), static=True)
    motor_noise: float = field(default=0.05, converter=Static(float, zero=True), static=True)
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
        if self.disk_margin is not None and self.disk_margin >= 2:
            raise InputError(
                f"must be below 2, got {self.disk_margin:g}. 0.667 allows 6 dB or 37°.",
                path="disk_margin",
            )
        if self.phase_margin is not None and self.phase_margin > math.pi / 2:
            raise InputError(
                f"is in radians, at most π/2, got {self.phase_margin:g}. "
                'For degrees, write text such as "45 deg".',
                path="phase_margin",
            )
        if self.motor_noise >= 1:
            raise InputError(
                f"is a share of an actuator's range, got {self.motor_noise:g}. Write 5% as 0.05.",
                path="motor_noise",
            )
        if self.flights > 65_536:
            raise InputError(f"must be at most 65,536, got {self.flights:,}.", path="flights")
