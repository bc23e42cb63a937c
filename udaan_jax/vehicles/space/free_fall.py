"""A body that falls freely: what turns it, and which trajectories it can keep to."""

import equinox as eqx
import jax
import numpy as np

from udaan_jax._core import origin
from udaan_jax._core.arrays import Mat3, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles.gravity import GravityField


def gradient_moment(field: GravityField, position: Vec3, R: Mat3, J: Mat3) -> Vec3:
    """Return ∫ r × G r dm in body axes, where G = ∂g/∂p is symmetric, as that of a potential is.

    For inverse-square gravity it is 3 μ n × J n / r³, with n the vertical.
    """
    G = R.T @ jax.jacfwd(field.acceleration)(position) @ R
    return so3.vee(J @ G - G @ J)


def check_free_fall(reference: Reference, duration: float, field: GravityField) -> None:
    """Refuse a trajectory that would take a force. It needs concrete numbers."""
    times = np.linspace(0, duration, 9, dtype=np.float32)
    asked, pull = map(np.asarray, _accelerations(*origin.rounded((reference, field)), times))
    missing, size = (np.linalg.norm(x, axis=1) for x in (asked - pull, pull))
    if (pushed := missing > 1e-3 * size + 1e-9).any():
        k = np.argmax(pushed)
        raise InputError(
            f"is not free fall: at {times[k]:.3g} s it needs a push of {missing[k]:.3g} m/s^2, and "
            "a body with wheels and no rotors has none. Give an Orbit with the mu and center of "
            "vehicle.gravity_field, or a Setpoint with vehicle.gravity = 0.",
            path="reference",
        )


@eqx.filter_jit
def _accelerations(
    reference: Reference, field: GravityField, times: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    rows = jax.vmap(lambda t: reference.derivatives(t, 2))(times)
    return rows[:, 2], jax.vmap(field.acceleration)(rows[:, 0])
