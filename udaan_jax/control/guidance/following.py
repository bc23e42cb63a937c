"""Finding one's place on a path that has no clock, and the error from it."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E3, PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.references import Reference
from udaan_jax.references.combinations import duration_of
from udaan_jax.vehicles import Tracking, Vehicle
from udaan_jax.vehicles.actuators import clip

REACH = 0.5  # s of the path, the farthest that one step looks for a nearer point


def continued(reference: Reference, progress: ArrayLike, order: int) -> jax.Array:
    """Return the path's derivatives. One that ends goes on straight, and level after its end."""
    if (end := duration_of(reference)) is None:
        return reference.derivatives(progress, order)
    inside = clip(jnp.asarray(progress, float), 0.0, end * (1 - 1e-6))  # at the end it is at rest
    rows, beyond = reference.derivatives(inside, max(order, 1)), progress - inside
    velocity = jnp.where(beyond > 0, rows[1] * (1 - E3), rows[1])
    higher = jnp.where(beyond == 0, rows[2:], 0.0)
    return jnp.stack([rows[0] + beyond * velocity, velocity, *higher][: order + 1])


def nearest_progress(reference: Reference, progress: Scalar, position: Vec3) -> Scalar:
    """Take a Newton step from `progress` towards the time of the path's nearest point.

    The search is local, so it keeps to its own branch where the path crosses itself.
    """
    point, velocity, acceleration = continued(reference, progress, 2)
    gap = position - point
    curvature = velocity @ velocity + jnp.maximum(-gap @ acceleration, 0.0) + 1e-9
    return progress + clip(gap @ velocity / curvature, -REACH, REACH)


class PathTracking(Tracking):
    """Scores the distance from the trajectory, however early or late the vehicle is.

    The controller keeps its place in a field `progress` of its memory: the time at which the
    reference itself would be there.

    Examples:
        ```python
        vehicle, circle = uj.Torpedo(), uj.Circle(radius=20.0, frequency=0.012)
        law = uj.TorpedoController(vehicle, speed=1.5)
        scenario = uj.Scenario(vehicle, law, circle, dt=0.05, tracking=uj.PathTracking())
        ```
    """

    def error(
        self, vehicle: Vehicle, state: PyTree, reference: Reference, t: Scalar, memory: PyTree
    ) -> Vec3:
        places = [x for path, x in dotted.walk(memory) if path.rpartition(".")[2] == "progress"]
        if not places:
            raise InputError(
                "needs a controller whose memory has a field `progress`, as WingController's has. "
                "Leave it out for a controller that keeps to the clock.",
                path="tracking",
            )
        position = vehicle.steered_point(state)
        return (
            position - continued(reference, nearest_progress(reference, places[0], position), 1)[0]
        )
