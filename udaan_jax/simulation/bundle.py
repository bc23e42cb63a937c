"""A pytree's small float arrays as one, since copying each to several devices takes some 50 µs."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import PyTree, is_concrete

_SMALL = 64  # elements


class Bundle(NamedTuple):
    """An argument for `eqx.filter_jit`, which takes whatever is not an array as static."""

    structure: Any
    shapes: frozenset  # of each leaf that is in `floats`, by its place
    floats: Any
    others: list

    @staticmethod
    def of(tree: PyTree, devices: int) -> "Bundle":
        """Pack `tree` for several devices, unless it is traced: a gradient must see what moves."""
        leaves, structure = jax.tree.flatten(tree)
        if devices == 1 or not is_concrete(leaves):
            return Bundle(structure, frozenset(), None, leaves)
        dtype = jnp.result_type(float)
        small = {
            k: x
            for k, x in enumerate(leaves)
            if isinstance(x, jax.Array) and x.dtype == dtype and x.size <= _SMALL
        }
        shapes = frozenset((k, x.shape) for k, x in small.items())
        others = [None if k in small else x for k, x in enumerate(leaves)]
        return Bundle(structure, shapes, _concatenate(list(small.values())), others)

    def opened(self) -> PyTree:
        """Return the tree."""
        leaves, shapes = list(self.others), sorted(self.shapes)
        ends = itertools.accumulate(math.prod(shape) for _, shape in shapes)
        for (k, shape), end in zip(shapes, ends, strict=True):
            leaves[k] = self.floats[end - math.prod(shape) : end].reshape(shape)
        return self.structure.unflatten(leaves)


@jax.jit
def _concatenate(arrays: list[jax.Array]) -> jax.Array:
    return jnp.concatenate([x.ravel() for x in arrays])
