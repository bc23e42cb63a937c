"""What the control laws of real autopilots share: named parameters, ranges and loop rates."""

import dataclasses
import math
from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import NonNegative, Optional, Positive
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.vehicles import Capability, Quadrotor, Rotors, Vehicle

Held = TypeVar("Held")
UNLIMITED = 3.4e38  # where a firmware sets no limit, a float32 still does


def parameter(
    default: float | None, unit: str, low: float = 0, high: float = UNLIMITED, *, gain: bool = False
) -> Any:
    """Declare a firmware parameter with its range. `tune` changes those marked as a `gain`."""
    converter = Optional(Positive(unit)) if default is None else NonNegative(unit)
    metadata = {"range": (low, high), "gain": gain}
    return field(default=default, converter=converter, metadata=metadata)


class FirmwareController(Controller):
    """An autopilot's law. Its fields have the names and units of the firmware's parameters.

    The firmware knows nothing of a load. Where the `model` has one, the reference is the load's,
    and the airframe is aimed one cable length above it.
    """

    model: Quadrotor

    firmware: ClassVar[str]  # the version whose law this is

    def __check_init__(self) -> None:
        require(self.model, has(self.model, Capability.MULTIROTOR), "model", self, "one multirotor")

    @classmethod
    def ranges(cls) -> dict[str, tuple[float, float]]:
        """Return the least and greatest value that the firmware allows each of its parameters."""
        fields = dataclasses.fields(cls)
        return {f.name: f.metadata["range"] for f in fields if "range" in f.metadata}

    def parameters(self) -> dict[str, Scalar | int]:
        """Return every firmware parameter, including those left to follow the model."""
        values = {name: getattr(self, name) for name in self.ranges()}
        return values | {name: x for name, x in self._from_model().items() if values[name] is None}

    def _from_model(self) -> dict[str, jax.Array]:
        """Return the values that parameters left as None take."""
        return {}

    def tunable(self) -> tuple[str, ...]:
        """Return the gains, less those at zero, which switches a term off."""
        names = (f.name for f in dataclasses.fields(self) if f.metadata.get("gain"))
        gains = {name: getattr(self, name) for name in names}
        return tuple(name for name, x in gains.items() if not is_concrete(x) or float(x) > 0)

    def bounds(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        ranges = self.ranges()
        return {name: ranges[name] for name in ranges if isinstance(getattr(self, name), jax.Array)}

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require(vehicle, has(vehicle, Capability.MULTIROTOR), "controller", self, "one multirotor")

    def _above_load(self) -> Vec3:
        """Return where the model's airframe is, from its steered point, when all hangs at rest."""
        at_rest = self.model.state()
        return at_rest.position - self.model.steered_point(at_rest)


def mixer(rotors: Rotors) -> jax.Array:
    """Return the n x 4 matrix from thrust and moment to the rotors' thrusts."""
    B = rotors.allocation()[2:]
    return solve_definite(B @ B.T, B).T


def calls_between(rate: float, dt: float) -> int:
    """Return after how many calls, `dt` apart, a loop of `rate` Hz runs again."""
    return max(1, math.floor(1 / (rate * dt) + 0.501)) if rate else 1


def when_due(call: jax.Array, every: int, new: Held, old: Held) -> Held:
    """Return `new` on each `every`-th call, and `old` on the others."""
    if every == 1:
        return new
    return jax.tree.map(lambda a, b: jnp.where(call % every == 0, a, b), new, old)
