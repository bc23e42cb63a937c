"""A scenario as its arrays and the rest, for `jax.jit`. Equinox's filters are ten times slower."""

from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree

_ARRAYS = jax.Array, np.ndarray, np.generic


class Form(NamedTuple):
    """All of a pytree but its arrays. It is hashable, and so can be a static argument."""

    structure: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]
    others: tuple[tuple[int, type, object], ...]  # the leaves that are not arrays, and where

    def filled(self, arrays: list[jax.Array]) -> PyTree:
        leaves: list[object] = list(arrays)
        for place, _, leaf in self.others:
            leaves.insert(place, leaf)
        return self.structure.unflatten(leaves)


def pack(tree: PyTree) -> tuple[Form, list[jax.Array]]:
    """Return the form of a pytree, and its arrays, with every float among them."""
    leaves, structure = jax.tree.flatten(tree)
    arrays, others = [], []
    for place, leaf in enumerate(dotted.with_float_arrays(leaves)):
        if isinstance(leaf, _ARRAYS):
            arrays.append(leaf)
        else:
            others.append((place, type(leaf), leaf))
    return Form(structure, tuple(others)), arrays
