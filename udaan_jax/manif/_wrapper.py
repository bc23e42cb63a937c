"""What the four manifold types share: each holds one array, and can stand in for it."""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import AnyArray, Numbers, is_concrete
from udaan_jax.manif._batching import unwrap


def _on_arrays(operation: Callable[..., jax.Array], reflected: bool = False) -> Any:
    """Make an operator that, given a plain array, acts on the numbers as NumPy would."""

    def method(self: "ArrayWrapper", other: Numbers) -> Any:
        if not isinstance(other, jax.Array | np.ndarray | np.generic):
            return NotImplemented
        return operation(other, self._array) if reflected else operation(self._array, other)

    return method


class ArrayWrapper(eqx.Module):
    """An immutable pytree of one array, which NumPy and `jax.numpy` accept in its place."""

    # NumPy would convert us before operating, which fails on a traced value. This makes it defer.
    __array_priority__ = 1000

    @property
    def _array(self) -> jax.Array:
        raise NotImplementedError

    @property
    def arr(self) -> AnyArray:
        """The numbers: a NumPy copy, or the traced array inside a JAX transformation."""
        return np.array(self._array) if is_concrete(self) else self._array

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array, batch axes included."""
        return self._array.shape

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._array, dtype=dtype, copy=copy)

    def __jax_array__(self) -> jax.Array:
        return self._array

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[jax.Array]:
        return iter(self._array)

    def __getitem__(self, key: Any) -> jax.Array:
        if isinstance(key, int) and not -len(self) <= key < len(self):  # JAX would clamp it
            raise IndexError(f"index {key} is out of bounds for an axis of size {len(self)}")
        return self._array[np.asarray(key) if isinstance(key, list) else key]

    def __repr__(self) -> str:
        name, array = type(self).__name__, self._array
        if not (isinstance(array, jax.Array | np.ndarray) and is_concrete(array)):
            return f"{name}({array!r})"
        return f"{name}({self._format(np.asarray(array))})"

    def _format(self, array: np.ndarray) -> str:
        prefix = f"{type(self).__name__}("
        return np.array2string(array, precision=4, separator=", ", prefix=prefix)

    _add_array = _on_arrays(operator.add)
    _subtract_array = _on_arrays(operator.sub)
    __radd__ = _on_arrays(operator.add, reflected=True)
    __rsub__ = _on_arrays(operator.sub, reflected=True)
    __rtruediv__ = _on_arrays(operator.truediv, reflected=True)

    def __mul__(self, factor: Numbers) -> Any:
        return self._array * unwrap(factor)

    def __rmul__(self, factor: Numbers) -> Any:
        return self * factor

    def __truediv__(self, divisor: Numbers) -> Any:
        return self._array / unwrap(divisor)

    def __neg__(self) -> Any:
        return -self._array

    def __matmul__(self, other: Numbers) -> Any:
        return full_precision_matmul(self._array, other)

    def __rmatmul__(self, other: Numbers) -> jax.Array:
        return full_precision_matmul(other, self._array)


def full_precision_matmul(a: Numbers, b: Numbers) -> jax.Array:
    """Return `a @ b` by NumPy's rules, never rounded to TF32."""
    with jax.numpy_rank_promotion("allow"):
        return jnp.matmul(jnp.asarray(unwrap(a)), jnp.asarray(unwrap(b)), precision="highest")
