"""Minimal coordinates for a loop near a base point: three for a rotation, two for a direction."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Mat3, PyTree, Vec3, is_manifold
from udaan_jax.control import Unperturbed
from udaan_jax.manif import S2, SO3, s2, so3
from udaan_jax.simulation import Simulation

_FIELDS = ("state", "actuation", "command", "controller", "observer")


def labels(base: Simulation) -> list[str]:
    """Return, for each coordinate, the path of the field that it belongs to."""
    leaves = jax.tree.leaves_with_path(_parts(base), is_leaf=is_leaf)
    return [
        jax.tree_util.keystr(path, simple=True, separator=".")
        for path, leaf in leaves
        for _ in range(size_of(leaf))
    ]


def displaced(now: Simulation, base: Simulation, z: jax.Array | None) -> Simulation:
    """Return the point at `z`, or at the origin. What has no coordinates is taken from `now`."""
    leaves, structure = jax.tree.flatten(_parts(now), is_leaf=is_leaf)
    start = 0
    for k, origin in enumerate(jax.tree.leaves(_parts(base), is_leaf=is_leaf)):
        if size := size_of(origin):
            leaves[k] = origin if z is None else _from_chart(origin, z[start : start + size])
            start += size
    return now._replace(**structure.unflatten(leaves))


def coordinates(base: Simulation, point: Simulation) -> jax.Array:
    """Undo `displaced`."""
    pairs = zip(*(jax.tree.leaves(_parts(x), is_leaf=is_leaf) for x in (base, point)), strict=True)
    return jnp.concatenate(
        [jnp.ravel(_to_chart(origin, x)) for origin, x in pairs if size_of(origin)]
    )


def translation(base: Simulation, point: Simulation) -> np.ndarray:
    """Return `coordinates` on the host, for a `point` in which nothing has turned."""
    pairs = zip(*(jax.tree.leaves(_parts(x), is_leaf=is_leaf) for x in (base, point)), strict=True)
    return np.concatenate(
        [
            np.zeros(size_of(origin)) if is_manifold(origin) else np.ravel(x - origin)
            for origin, x in pairs
            if size_of(origin)
        ]
    )


def _parts(simulation: Simulation) -> dict[str, PyTree]:
    return {name: getattr(simulation, name) for name in _FIELDS}


def is_leaf(node: object) -> bool:
    """Tell whether a part of a loop has coordinates as a whole, or has none at all."""
    return is_manifold(node) or isinstance(node, Unperturbed)


def size_of(leaf: PyTree) -> int:
    """Return how many coordinates such a part has."""
    if is_manifold(leaf):
        return leaf.matrix.size // 3 if isinstance(leaf, SO3) else leaf.vector.size // 3 * 2
    is_float = eqx.is_inexact_array(leaf) or (
        isinstance(leaf, jax.ShapeDtypeStruct) and jnp.issubdtype(leaf.dtype, jnp.floating)
    )
    return math.prod(leaf.shape) if is_float else 0


# Poles do not depend on the chart, so these are the cheapest: Cayley's, and the gnomonic.
def _from_chart(origin: PyTree, z: jax.Array) -> PyTree:
    def rotation(R: Mat3, v: Vec3) -> Mat3:
        W = so3.hat(v)
        return R + R @ (W + W @ W / 2) / (1 + v @ v / 4)

    def direction(q: Vec3, v: jax.Array) -> Vec3:
        return (q + s2.tangent_basis(q) @ v) * jax.lax.rsqrt(1 + v @ v)

    if isinstance(origin, SO3):
        R = origin.matrix
        return SO3(jax.vmap(rotation)(R.reshape(-1, 3, 3), z.reshape(-1, 3)).reshape(R.shape))
    if isinstance(origin, S2):
        q = origin.vector
        return S2(jax.vmap(direction)(q.reshape(-1, 3), z.reshape(-1, 2)).reshape(q.shape))
    return origin + z.reshape(origin.shape)


def _to_chart(origin: PyTree, x: PyTree) -> jax.Array:
    def rotation(R_0: Mat3, R: Mat3) -> Vec3:
        return 4 * so3.vee(R_0.T @ R) / (1 + jnp.sum(R_0 * R))

    def direction(q_0: Vec3, q: Vec3) -> jax.Array:
        return q @ s2.tangent_basis(q_0) / (q @ q_0)

    if isinstance(origin, SO3):
        return jax.vmap(rotation)(origin.matrix.reshape(-1, 3, 3), x.matrix.reshape(-1, 3, 3))
    if isinstance(origin, S2):
        return jax.vmap(direction)(origin.vector.reshape(-1, 3), x.vector.reshape(-1, 3))
    return x - origin
