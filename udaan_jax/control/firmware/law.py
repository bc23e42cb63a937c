"""What the control laws of real autopilots share: named parameters, ranges and loop rates."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive, Real, Static
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.firmware.onboard import Onboard
from udaan_jax.vehicles import Capability, Quadrotor, Rotors, Vehicle

Held = TypeVar("Held")
UNLIMITED = 3.4e38  # where a firmware sets no limit, a float32 still does
_ROUNDING = 1e-5  # a tuned gain may miss its bound by this share, through exp(log(x)) in float32
_RATE_TOLERANCE = 0.1  # the share by which a loop may miss its rate without a warning

# The loops of a cascade, as `analyze` names them.
RATE_LOOPS = ("roll_rate", "pitch_rate", "yaw_rate")
ATTITUDE_LOOPS = ("roll_attitude", "pitch_attitude", "yaw_attitude")
VELOCITY_LOOPS = ("x_velocity", "y_velocity", "z_velocity")
POSITION_LOOPS = ("x_position", "y_position", "z_position")


def parameter(
    default: float | None, unit: str, low: float = 0, high: float = UNLIMITED, *, gain: bool = False
) -> Any:
    """Declare a firmware parameter with its range. `tune` changes those marked as a `gain`."""
    converter = Real(unit) if low < 0 else NonNegative(unit)
    converter = Optional(Positive(unit)) if default is None else converter
    metadata = {"range": (low, high), "gain": gain}
    return field(default=default, converter=converter, metadata=metadata)


def switch(default: float | None, unit: str, low: float = 0, high: float = UNLIMITED) -> Any:
    """Declare a parameter that shapes the compiled law, so that a term left off costs nothing.

    It is a whole number unless its default is a float.
    """
    converter = Static(float if isinstance(default, float) else int, unit, zero=True)
    converter = Optional(converter) if default is None else converter
    return field(default=default, converter=converter, static=True, metadata={"range": (low, high)})


class FirmwareController(Controller):
    """An autopilot's law. Its fields have the names and units of the firmware's parameters.

    The firmware knows nothing of a load. Where the `model` has one, the reference is the load's,
    and the airframe is aimed one cable length above it.

    Attributes:
        model: The multirotor, as the law takes it to be.
        onboard: What the vehicle flies today, if the controller came from a parameter file.
    """

    feeds_trim_forward = False

    model: Quadrotor
    onboard: Onboard | None = field(
        default=None, converter=Optional(Instance(Onboard, build=True)), kw_only=True
    )

    firmware: ClassVar[str]  # the version whose law this is

    def __check_init__(self) -> None:
        require(self.model, has(self.model, Capability.MULTIROTOR), "model", self, "one multirotor")

    @classmethod
    def ranges(cls) -> dict[str, tuple[float, float]]:
        """Return the least and greatest value that the firmware allows each of its parameters.

        Examples:
            ```python
            uj.PX4Controller.ranges()["MC_ROLL_P"]
            ```
        """
        fields = dataclasses.fields(cls)
        return {f.name: f.metadata["range"] for f in fields if "range" in f.metadata}

    @classmethod
    def defaults(cls) -> dict[str, float | None]:
        """@private Return each parameter's default. None follows the model."""
        fields = (f for f in dataclasses.fields(cls) if "range" in f.metadata)
        return {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}

    @classmethod
    def gains(cls) -> list[str]:
        """@private Return the names of the gains, as opposed to limits, filters and switches."""
        return [f.name for f in dataclasses.fields(cls) if f.metadata.get("gain")]

    @classmethod
    def key(cls, name: str) -> str:
        """@private Return what a parameter file calls the field `name`."""
        return name

    def parameters(self) -> dict[str, Scalar | float]:
        """Return every firmware parameter, including those left to follow the model.

        Examples:
            ```python
            uj.load("px4").controller.parameters()["MC_ROLL_P"]
            ```
        """
        values = {name: getattr(self, name) for name in self.ranges()}
        values |= {name: x for name, x in self._from_model().items() if values[name] is None}
        return {name: x for name, x in values.items() if x is not None}

    def _from_model(self) -> dict[str, Scalar]:
        """Return the values that parameters left as None take."""
        return {}

    def tunable(self) -> tuple[str, ...]:
        """Return the gains, less those at zero, which switches a term off."""
        gains = {name: getattr(self, name) for name in self.gains()}
        return tuple(name for name, x in gains.items() if not is_concrete(x) or float(x) > 0)

    def bounds(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        ranges = self.ranges()
        return {name: ranges[name] for name in ranges if isinstance(getattr(self, name), jax.Array)}

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require(vehicle, has(vehicle, Capability.MULTIROTOR), "controller", self, "one multirotor")
        with jax.ensure_compile_time_eval():
            messages = [*self.cautions(), *self._missed_rates(dt)]
        for message in messages:
            warnings.warn(message, stacklevel=2)

    def allows(self, name: str, value: float) -> bool:
        """@private Tell whether the firmware takes this value, to rounding."""
        low, high = self.ranges()[name]
        return low - _ROUNDING * abs(low) <= value <= high + _ROUNDING * abs(high)

    def cautions(self) -> Iterator[str]:
        """@private Yield a sentence for each way in which the vehicle will not fly as simulated."""
        for name, (low, high) in self.ranges().items():
            value = getattr(self, name)
            if value is not None and is_concrete(value) and not self.allows(name, float(value)):
                yield (
                    f"controller.{name} is {float(value):g}, and the firmware allows {low:g} to "
                    f"{high:g}. It is flown as given, and cannot be exported."
                )

    def _loop_rates(self) -> dict[str, int]:
        """Return the rate of each loop, in Hz, by a name that the user would know it by."""
        return {}

    def _missed_rates(self, dt: float) -> Iterator[str]:
        rates = {name: rate for name, rate in self._loop_rates().items() if rate}
        flown = {name: 1 / (dt * calls_between(rate, dt)) for name, rate in rates.items()}
        if missed := [n for n in rates if abs(flown[n] / rates[n] - 1) > _RATE_TOLERANCE]:
            listed = (f"{n} of {rates[n]} Hz at {flown[n]:.0f} Hz" for n in missed)
            yield (
                f"A step of {dt:g} s flies {', and '.join(listed)}. "
                f"Set dt = {_fitting_step(list(rates.values())):.6g} to fly the firmware's rates."
            )

    def _above_load(self) -> Vec3:
        """Return where the model's airframe is, from its steered point, when all hangs at rest."""
        at_rest = self.model.state()
        return at_rest.position - self.model.steered_point(at_rest)


def mixer(rotors: Rotors) -> Float[Array, "rotors 4"]:
    """Return the n x 4 matrix from thrust and moment to the rotors' thrusts."""
    B = jnp.asarray(rotors.allocation())[2:]
    return solve_definite(B @ B.T, B).T


def calls_between(rate: float, dt: float) -> int:
    """Return after how many calls, `dt` apart, a loop of `rate` Hz runs again."""
    return max(1, math.floor(1 / (rate * dt) + 0.501)) if rate else 1


def when_due(call: jax.Array, every: int, new: Held, old: Held) -> Held:
    """Return `new` on each `every`-th call, and `old` on the others."""
    if every == 1:
        return new
    return jax.tree.map(lambda a, b: jnp.where(call % every == 0, a, b), new, old)


def _fitting_step(rates: list[int]) -> float:
    """Return the longest whole share of the fastest loop's period that suits the other loops."""
    step = 1.0
    for share in range(1, 7):  # six steps to a period meet any rate within the tolerance
        step = 1 / (max(rates) * share)
        flown = np.array([rate * step * calls_between(rate, step) for rate in rates])
        if np.all(np.abs(1 / flown - 1) <= _RATE_TOLERANCE):
            break
    return step
