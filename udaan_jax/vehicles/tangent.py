"""Differences of states, in the terms of their rates: three numbers a rotation or direction."""

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import roles
from udaan_jax._core.arrays import PyTree, is_manifold
from udaan_jax.integrators import retract, zero_rates
from udaan_jax.manif import S2, SO3, TS2, TSO3, s2, so3


def difference(point: PyTree, base: PyTree) -> jax.Array:
    """Return the rates, as one vector, that carry `base` to `point` in one second."""

    def between(x: PyTree, origin: PyTree) -> jax.Array:
        if isinstance(x, SO3):
            return so3.log(origin.matrix.mT @ x.matrix)
        if isinstance(x, S2):
            return s2.log(origin.vector, x.vector)
        return x - origin if _moves(x) else x

    return as_vector(base, jax.tree.map(between, point, base, is_leaf=is_manifold))


def moved(base: PyTree, vector: jax.Array) -> PyTree:
    """Undo `difference`."""
    rates, structure = jax.tree.flatten(zero_rates(base))
    start = 0
    for k, leaf in enumerate(jax.tree.leaves(base, is_leaf=is_manifold)):
        if _moves(leaf):
            rates[k] = vector[start : start + rates[k].size].reshape(rates[k].shape)
            start += rates[k].size
    return retract(base, structure.unflatten(rates))


def as_vector(base: PyTree, rates: PyTree) -> jax.Array:
    """Return the rates of those fields of `base` that can change smoothly, end to end."""
    leaves, structure = jax.tree.flatten(base, is_leaf=is_manifold)
    pairs = zip(leaves, structure.flatten_up_to(rates), strict=True)
    parts = [x.vector if isinstance(x, TSO3 | TS2) else x for leaf, x in pairs if _moves(leaf)]
    return jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, parts)])


def names(base: PyTree, prefix: str = "", *, axes: bool = True) -> list[str]:
    """Return a name for each component, such as "position.x" or "cable_attitude.0.y"."""
    found = []
    for keys, leaf in jax.tree.leaves_with_path(base, is_leaf=is_manifold):
        path = jax.tree_util.keystr(keys, simple=True, separator=".")
        shape = np.shape(jax.tree.leaves(leaf)[0])[: -1 if isinstance(leaf, SO3) else None]
        numbered = not axes or (path and roles.declared_role(base, path) == "coefficients")
        for index in np.ndindex(shape) if _moves(leaf) else ():
            steps = [str(k) for k in index]
            if shape[-1:] == (3,) and not numbered:
                steps[-1] = "xyz"[index[-1]]
            found.append(".".join(filter(None, [prefix, path, *steps])))
    return found


def _moves(leaf: PyTree) -> bool:
    return is_manifold(leaf) or jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
