"""How far from its nominal start a flight begins."""

import dataclasses
from dataclasses import KW_ONLY
from typing import TypeVar

import jax
import jax.numpy as jnp
from equinox import field

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Converter, Optional, Real, nearest
from udaan_jax._core.roles import declared_role
from udaan_jax.integrators import retract, zero_rates

X = TypeVar("X")
_ALSO_MOVES = {"payload_position": "position", "payload_velocity": "velocity"}


class _ByField(Converter[dict[str, jax.Array]]):
    def convert(self, value: object, name: str) -> dict[str, jax.Array]:
        if not isinstance(value, dict):
            raise InputError(
                f"must map fields of the state to amounts, got {value!r:.60}.", path=name
            )
        return {key: Real("", None).convert(x, f"{name}.{key}") for key, x in value.items()}


class Offset(Part):
    """A displacement of the first state, added to its fields of the same names where it has them.

    A field that follows from others cannot be moved: a pendulum's or a mechanism's position, or the
    direction of a slack cable. Vary `initial` for those.

    Attributes:
        position: In world axes. It moves vehicle and load together, and any field that declares
            that role.
        velocity: Likewise, for their velocities.
        orientation: A rotation vector in body axes.
        angular_velocity: In body axes.
        cable_attitude: A rotation vector in world axes, which swings the vehicle round its load.
        cable_angular_velocity: In world axes.
        state: Moves any other field by its name, such as a mechanism's `{"coordinates": [0.1, 0]}`.

    Examples:
        ```python
        offset = uj.Offset(position=[0.2, 0, 0], orientation=[0.1, 0, 0])
        print(uj.evaluate(uj.replace(uj.load("quadrotor"), {"offset": offset})))
        ```
    """

    _: KW_ONLY
    position: Vec3 = field(default=0.0, converter=Real("m", (3,)))
    velocity: Vec3 = field(default=0.0, converter=Real("m/s", (3,)))
    orientation: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    angular_velocity: Vec3 = field(default=0.0, converter=Real("rad/s", (3,)))
    cable_attitude: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    cable_angular_velocity: Vec3 = field(default=0.0, converter=Real("rad/s", (3,)))
    state: dict[str, jax.Array] | None = field(default=None, converter=Optional(_ByField()))

    def added_to(self, state: X) -> X:
        """@private Return the displaced state, which the vehicle must still constrain."""
        moved = {}
        for name, x in dotted.children(state).items() if dataclasses.is_dataclass(state) else ():
            role = declared_role(state, name)
            source = role if role in ("position", "velocity") else _ALSO_MOVES.get(name, name)
            offset = getattr(self, source, None)
            if isinstance(offset, jax.Array) and (shape := zero_rates(x).shape)[-1:] == (3,):
                moved[name] = retract(x, jnp.broadcast_to(offset, shape))
        state = dotted.put_all(state, moved)
        for name, offset in (self.state or {}).items():
            state = dotted.put(state, name, _moved(state, name, offset))
        return state


def _moved(state: PyTree, name: str, offset: jax.Array) -> PyTree:
    fields, path = dotted.children(state), f"offset.state.{name}"
    if name not in fields:
        raise InputError(f"is not a field of this state. {nearest(name, fields)}", path=path)
    shape = zero_rates(fields[name]).shape
    if offset.shape not in ((), shape, shape[-1:]):
        raise InputError(f"must have shape {shape}, got shape {offset.shape}.", path=path)
    return retract(fields[name], jnp.broadcast_to(offset, shape))
