"""Where a trajectory is at given times. It is all that an operating point needs of it."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import AnyArray, Mat3, Scalar, Vec3
from udaan_jax.analysis.packing import double_precision
from udaan_jax.references import Reference

_TIMES = 256  # at once, so that no count of them compiles anew
_AHEAD = 1e-3  # s, for the direction of travel


class Pose(NamedTuple):
    """At one time, or with a first axis over several."""

    position: Vec3  # m
    heading: Scalar  # rad
    rotation: Mat3
    course: Scalar  # rad, of the travel over the ground; the heading where there is none
    # Rows of velocity, acceleration, jerk and angular velocity in world axes, for an orbit alone.
    rates: AnyArray = np.zeros((4, 3))


def pose_at(path: Reference, t: ArrayLike) -> Pose:
    """Return the pose at one time, in NumPy."""
    times = np.asarray(t, float) + np.array([0, _AHEAD])
    (here, ahead), (heading, _), (rotation, _) = sampled(path, times)
    x, y, _ = ahead - here
    return Pose(here, heading, rotation, np.arctan2(y, x) if np.hypot(x, y) > 1e-12 else heading)


def sampled(path: Reference, times: np.ndarray) -> list[np.ndarray]:
    """Return the positions, headings and rotations at up to 256 times."""
    with double_precision():
        found = _sampled(dotted.with_float_arrays(path), np.resize(times, _TIMES))
    return [np.asarray(x)[: len(times)] for x in found]


@eqx.filter_jit
def _sampled(path: Reference, times: np.ndarray) -> list[jax.Array]:
    def one(t: Scalar) -> list[jax.Array]:
        return [jnp.asarray(f(t), float) for f in (path.position, path.yaw, path.orientation)]

    return jax.vmap(lambda t: _compiler.call(one, t))(times)
