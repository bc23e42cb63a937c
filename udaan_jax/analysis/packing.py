"""Pytrees as vectors of float64, so that the host can batch and perturb them in NumPy."""

import contextlib
import dataclasses
import math
from collections.abc import Hashable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """Work in float64 on the CPU: slow poles lie within 1e-4 of the unit circle."""
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        yield


@dataclasses.dataclass(frozen=True)
class _Slot:
    start: int
    shape: tuple[int, ...]
    dtype: Hashable
    key_impl: Hashable  # of a random key, whose words are stored

    @property
    def end(self) -> int:
        return self.start + math.prod(self.shape)


@dataclasses.dataclass(frozen=True)
class Packing:
    """Where each array of a pytree lies in its vector. Trees that compile alike have equal ones."""

    structure: PyTreeDef  # pyright: ignore[reportInvalidTypeForm]
    leaves: tuple[Hashable, ...]  # a slot for an array, and any other leaf itself
    size: int

    @classmethod
    def of(cls, tree: PyTree) -> "Packing":
        """Return the packing of trees like this one."""
        leaves, structure = jax.tree.flatten(tree)
        slots, size = [], 0
        for leaf in leaves:
            if _is_number(leaf):
                x = _words(leaf)
                floating = isinstance(x, float) or jnp.issubdtype(x.dtype, jnp.floating)
                impl = jax.random.key_impl(leaf) if x is not leaf else None
                leaf = _Slot(size, np.shape(x), np.float64 if floating else np.result_type(x), impl)
                size = leaf.end
            slots.append(leaf)
        return cls(structure, tuple(slots), size)

    def unpack(self, vector: jax.Array | np.ndarray) -> PyTree:
        """Undo `pack`."""

        def leaf(slot: object) -> object:
            if not isinstance(slot, _Slot):
                return slot
            x = vector[slot.start : slot.end].reshape(slot.shape).astype(slot.dtype)  # pyright: ignore
            return x if slot.key_impl is None else jax.random.wrap_key_data(x, impl=slot.key_impl)  # pyright: ignore

        return self.structure.unflatten(map(leaf, self.leaves))

    def places(self) -> PyTree:
        """Return the tree with, in place of each array, the indices of its numbers."""
        return self.structure.unflatten(
            np.arange(x.start, x.end).reshape(x.shape) if isinstance(x, _Slot) else x
            for x in self.leaves
        )


def pack(tree: PyTree) -> jax.Array:
    """Return the numbers of a traced `tree`. Integers of 32 bits are exact in float64."""
    return jnp.concatenate([jnp.ravel(x).astype(float) for x in _numbers(tree)])


def pack_on_host(tree: PyTree) -> np.ndarray:
    """Return the numbers of a concrete `tree`."""
    return np.concatenate([np.asarray(x, float).ravel() for x in _numbers(tree)])


def place_of(places: PyTree, path: str) -> np.ndarray:
    """Return the indices of the value at `path`, in its shape."""
    return jax.tree.leaves(dotted.get(places, path))[0]


def _numbers(tree: PyTree) -> list[PyTree]:
    return [_words(leaf) for leaf in jax.tree.leaves(tree) if _is_number(leaf)]


def _is_number(leaf: object) -> bool:
    return isinstance(leaf, float) or eqx.is_array(leaf)


def _words(leaf: PyTree) -> PyTree:
    typed = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return jax.random.key_data(leaf) if typed else leaf
