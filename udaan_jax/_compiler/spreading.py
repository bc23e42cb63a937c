"""Giving each flight its own copy of some of the numbers that all flights share.

On a CPU a kernel has a slot for each shared input or for each varying one, whichever are more, and
every slot costs a store at every step (see `lowering`). So a step is quickest with as many of one
as of the other.
"""

import jax
import numpy as np
from jax.custom_batching import custom_vmap

from udaan_jax._core.arrays import PyTree


def spread(fixed: list, carry: list, x: PyTree, read_from_x: int) -> list:
    """Return a loop's `fixed` inputs unchanged, except that `vmap` batches more of them."""

    @custom_vmap
    def marks(fixed: list, carry: list, x: PyTree) -> list:
        return [np.True_] * len(fixed)

    @marks.def_vmap
    def batched_marks(size: int, batched: list, *_: PyTree) -> tuple[list, list]:
        shared = [k for k, varies in enumerate(batched[0]) if not varies]
        surplus = 2 * len(shared) - len(fixed) - len(carry)
        surplus += -read_from_x if any(jax.tree.leaves(batched[2])) else read_from_x
        chosen = shared[::-1][: max(surplus, 0) // 2]
        copied = [k in chosen for k in range(len(fixed))]
        return [np.ones(size if flag else (), bool) for flag in copied], copied

    pairs = zip(marks(*jax.lax.stop_gradient((fixed, carry, x))), fixed, strict=True)
    return [jax.lax.select(mark, value, value) for mark, value in pairs]
