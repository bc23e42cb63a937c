"""How far from its nominal start a flight begins."""

import dataclasses
from dataclasses import KW_ONLY
from typing import Any

import jax
import jax.numpy as jnp
from equinox import field

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Real
from udaan_jax.integrators import retract, zero_rates

_ALSO_MOVES = {"payload_position": "position", "payload_velocity": "velocity"}


class Offset(Part):
    """Added to the state's fields of the same names, where the vehicle has them.

    `position` and `velocity` move vehicle and load together. `orientation` is a rotation vector
    in body axes. `cable_attitude` is one in world axes, and swings the vehicle round its load.

    A field that follows from others cannot be moved: a pendulum's or a mechanism's position, or the
    direction of a slack cable. Vary `initial` for those.
    """

    _: KW_ONLY
    position: Vec3 = field(default=0.0, converter=Real("m", (3,)))
    velocity: Vec3 = field(default=0.0, converter=Real("m/s", (3,)))
    orientation: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    angular_velocity: Vec3 = field(default=0.0, converter=Real("rad/s", (3,)))
    cable_attitude: Vec3 = field(default=0.0, converter=Real("rad", (3,)))
    cable_angular_velocity: Vec3 = field(default=0.0, converter=Real("rad/s", (3,)))

    def added_to(self, state: Any) -> Any:
        """@private Return the displaced state, which the vehicle must still constrain."""
        moved = {}
        for entry in dataclasses.fields(state) if dataclasses.is_dataclass(state) else ():
            offset = getattr(self, _ALSO_MOVES.get(entry.name, entry.name), None)
            if isinstance(offset, jax.Array):
                x = getattr(state, entry.name)
                if (shape := zero_rates(x).shape)[-1:] == (3,):
                    moved[entry.name] = retract(x, jnp.broadcast_to(offset, shape))
        return dotted.put_all(state, moved)
