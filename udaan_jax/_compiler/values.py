"""An array of the traced program, which can be had whole or as scalars."""

import math
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from udaan_jax._compiler.graph import Graph, Node
from udaan_jax._core.arrays import is_concrete

_MAX_SPLIT = 128  # an array with more elements is never split
_MAX_RESPLIT = 12  # nor is a longer result of a whole operation, such as a network's layer
MAX_KEPT_SPLIT = 512  # but one made from scalars may grow, as a team's matrix products do
_PLAIN_TYPES = set(map(np.dtype, ["f4", "f8", "i4", "i8", "u4", "u8", "?"]))


def is_small(aval: Any, limit: int = _MAX_SPLIT) -> bool:
    """Tell whether an array of this shape and type is worth splitting."""
    is_array = isinstance(aval, jax.core.ShapedArray | jax.ShapeDtypeStruct)
    return is_array and aval.dtype in _PLAIN_TYPES and 0 < math.prod(aval.shape) <= limit


def split(x: jax.Array) -> list[jax.Array]:
    """Return an array's elements in row-major order."""
    return [x] if jnp.ndim(x) == 0 else list(jnp.unstack(jnp.ravel(x)))


def join(elements: Any, shape: tuple[int, ...]) -> jax.Array:
    """Undo `split`. Any leading axes of the elements stay in front."""
    if shape == ():
        return elements[0]
    return jnp.stack(elements, axis=-1).reshape(jnp.shape(elements[0]) + shape)


class Value:
    """Holds one form, and adds the other to the graph when it is first asked for."""

    def __init__(
        self, graph: Graph, aval: Any, *, whole: Node | None = None, elements: Any = None
    ) -> None:
        self.graph, self.aval, self._whole = graph, aval, whole
        self._elements = None if elements is None else np.asarray(elements, dtype=object)
        self.splits = elements is not None or is_small(aval)
        self.key_words: Value | None = None  # of a random key made in this step

    @staticmethod
    def of(graph: Graph, aval: Any, x: Any) -> "Value":
        """Wrap a constant."""
        if is_small(aval) and is_concrete(x):
            array = np.asarray(x, aval.dtype)
            return Value(graph, aval, elements=[graph.constant(entry) for entry in array.flat])
        return Value(graph, aval, whole=graph.call(lambda: x, (), aval.dtype))

    @staticmethod
    def computed_whole(graph: Graph, aval: Any, node: Node) -> "Value":
        """Wrap the result of an operation that was not split."""
        value = Value(graph, aval, whole=node)
        value.splits = value.splits and (not node.varies or aval.size <= _MAX_RESPLIT)
        return value

    @property
    def whole(self) -> Node:
        if self._whole is None:
            shape, nodes = self.aval.shape, list(self.elements.flat)
            if shape == ():
                self._whole = nodes[0]
            elif (known := self.known) is not None:
                self._whole = self.graph.constant(known)
            else:
                self._whole = self.graph.call(
                    lambda *xs: join(xs, shape), nodes, tag=("join", shape)
                )
        return self._whole

    @property
    def elements(self) -> np.ndarray:
        """A NumPy array of scalar nodes, in the value's shape."""
        if self._elements is None:
            nodes = [self.whole]
            if self.aval.shape != ():
                pieces = self.graph.call(split, nodes, tag="split")
                nodes = [
                    item(self.graph, pieces, k, self.aval.dtype) for k in range(self.aval.size)
                ]
            self._elements = np.array(nodes, dtype=object)
        return self._elements.reshape(self.aval.shape)

    @property
    def known(self) -> np.ndarray | None:
        """The numbers themselves, if all are constants."""
        if self._elements is None or any(node.constant is None for node in self._elements.flat):
            return None
        constants = [node.constant for node in self._elements.flat]
        return np.array(constants, self.aval.dtype).reshape(self.aval.shape)


def item(graph: Graph, sequence: Node, k: int, dtype: Any) -> Node:
    """Pick one result of an operation that has several."""
    return graph.call(lambda results: results[k], [sequence], dtype, ("item", k))
