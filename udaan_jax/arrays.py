"""Names for the array shapes that recur, and the two things asked of any pytree of them."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

Scalar: TypeAlias = jax.Array
Vec3: TypeAlias = jax.Array
Mat3: TypeAlias = jax.Array
Key: TypeAlias = jax.Array
PyTree: TypeAlias = Any

# NumPy, so that importing the library does not start JAX. Float32, since JAX caches how it
# converted an array, and a float64 one would then be wrong in the other precision.
E1, E2, E3 = np.eye(3, dtype=np.float32)


def is_concrete(tree: PyTree) -> bool:
    """Tell whether the numbers in `tree` can be read now, outside any JAX transformation."""
    return not any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def choose(condition: jax.Array, if_true: PyTree, if_false: PyTree) -> Any:
    """Return one of two pytrees of the same shape."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
