"""What the vehicles with cables share."""

from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles.environment import Disturbance


def dots(a: jax.Array, b: jax.Array) -> jax.Array:
    """Return the dot product of each row of `a` with the same row of `b`."""
    return jnp.sum(a * b, axis=-1)


def force_on_load(state: PyTree, disturbance: Disturbance, mass: Scalar, drag: Scalar) -> Vec3:
    """Return the force of the air, the ground and the outside on a load's centre."""
    x, v, ground = state.payload_position, state.payload_velocity, disturbance.ground
    force = disturbance.payload_force - drag * (v - disturbance.wind)
    return force if ground is None else force + ground.force(x, v, mass)


def for_each(fields: dict[str, Numbers], names: Iterable[str], count: int) -> dict[str, Numbers]:
    """Return a state's `fields`, where one value given for any of `names` stands for `count`."""
    repeated = dict(fields)
    for name in fields.keys() & set(names):
        numbers, shape = jax.tree.leaves(fields[name]), (3, 3) if name == "orientation" else (3,)
        if sum(np.size(part) for part in numbers) == np.prod(shape):
            xp = np if is_concrete(numbers) else jnp
            repeated[name] = xp.broadcast_to(xp.array(numbers).reshape(shape), (count, *shape))
    return repeated


def refuse_contradiction(given: PyTree, built: PyTree, names: Iterable[str]) -> None:
    """Refuse a state whose fields `names`, as `given`, are not what the cables make them."""
    for name in sorted(names):
        pair = jax.tree.leaves((getattr(given, name), getattr(built, name)))
        if is_concrete(pair) and not np.allclose(*pair, rtol=1e-5, atol=1e-3):
            wanted, implied = (np.asarray(x, float).round(4).tolist() for x in pair)
            raise InputError(
                f"is {wanted}, but cable_length and the other fields make it {implied}. "
                "A cable cannot stretch: correct it or leave it out.",
                path=name,
            )
