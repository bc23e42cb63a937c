"""Names for the array shapes that recur, and the few things asked of any pytree of them."""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray
from jaxtyping import PyTree as PyTree

Scalar: TypeAlias = Float[Array, ""]
Vec3: TypeAlias = Float[Array, "3"]
Mat3: TypeAlias = Float[Array, "3 3"]
Key: TypeAlias = PRNGKeyArray
AnyArray: TypeAlias = Array | np.ndarray  # checks work in NumPy, and flights in JAX


class _HoldsArray(Protocol):
    def __array__(self) -> np.ndarray: ...


Numbers: TypeAlias = ArrayLike | _HoldsArray | Sequence["Numbers"]  # as a user may write them

# NumPy, so that importing the library does not start JAX. Float32, since JAX caches how it
# converted an array, and a float64 one would then be wrong in the other precision.
E1, E2, E3 = np.eye(3, dtype=np.float32)


class FarPosition(np.ndarray):
    """Positions in float64, kept so because they are too far from the origin for float32."""

    def __array_wrap__(self, array: np.ndarray, *_: object, **__: object) -> np.ndarray:
        return array if array is self else np.asarray(array)[()]  # a difference is no position

    @property
    def at(self) -> PyTree:
        """As of the JAX array that a nearer position is."""
        return jnp.asarray(self).at


class ManifoldPoint:
    """A leaf of a state that lies on a curved space, as a rotation or a direction does."""

    @classmethod
    def _checked(cls, value: object, name: str) -> Self:
        """Return a user's `value` as a point, or refuse it under the field's `name`."""
        raise NotImplementedError


_MOST_UNROLLED = 2  # members, above which tracing once is quicker than tracing each


def is_manifold(leaf: object) -> bool:
    """Tell whether a state's leaf is curved. Pass it to `jax.tree.map` as `is_leaf`."""
    return isinstance(leaf, ManifoldPoint)


def is_concrete(tree: PyTree) -> bool:
    """Tell whether the numbers in `tree` can be read now, outside any JAX transformation."""
    return not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def choose(condition: jax.Array, if_true: PyTree, if_false: PyTree) -> PyTree:
    """Return one of two pytrees of the same shape."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def map_members(function: Callable[..., PyTree], *columns: Sequence[PyTree]) -> tuple[PyTree, ...]:
    """Return `tuple(map(function, *columns))`, traced once if many rows have one form."""
    rows = list(zip(*columns, strict=True))
    if len(rows) <= _MOST_UNROLLED or len(set(map(_form, rows))) > 1:
        return tuple(function(*row) for row in rows)
    results = jax.vmap(function)(*jax.tree.map(lambda *xs: jnp.stack(xs), *rows))
    return tuple(rows_of(results) or [results] * len(rows))


def rows_of(tree: PyTree) -> list[PyTree]:
    """Return a pytree for each index along the first axis of every leaf."""
    leaves, structure = jax.tree.flatten(tree)
    return [structure.unflatten(row) for row in zip(*map(jnp.unstack, leaves), strict=True)]


def _form(tree: PyTree) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(jnp.shape, leaves))
