"""How near a vehicle, with its cables and its load, is to obstacles."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from udaan_jax._core.arrays import PyTree
from udaan_jax.references.obstacles import Obstacle
from udaan_jax.vehicles.vehicle import Vehicle


def clearances(
    vehicle: Vehicle, state: PyTree, obstacles: Sequence[Obstacle]
) -> Float[Array, "obstacles pieces"]:
    """Return the distance of each straight piece of a vehicle. An airframe counts as its centre."""
    if not obstacles:
        return jnp.zeros((0, 1))
    lines = _polylines(vehicle, state)
    points = [line[0] for line in lines if len(line) == 1]
    segments = [line[k : k + 2] for line in lines for k in range(len(line) - 1)]

    def each(obstacle: Obstacle) -> jax.Array:
        of_segments = (obstacle.segment_distance(*ends) for ends in segments)
        return jnp.stack([*map(obstacle.distance, points), *of_segments])

    return jnp.stack(list(map(each, obstacles)))


def heights(vehicle: Vehicle, state: PyTree) -> Float[Array, " points"]:
    """Return the height of each end of those pieces."""
    return jnp.concatenate([line[:, 2] for line in _polylines(vehicle, state)])


def _polylines(vehicle: Vehicle, state: PyTree) -> list[jax.Array]:
    if skeleton := getattr(vehicle, "skeleton", None):
        return list(map(jnp.asarray, skeleton(state)))
    if hasattr(state, "payload_position") and hasattr(state, "position"):
        return [jnp.stack([state.position, state.payload_position])]
    return [vehicle.steered_point(state)[None]]
