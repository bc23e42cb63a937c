"""The XLA back end: `lax.scan` over a step whose small arithmetic is gathered into kernels.

It is the way on a GPU, where a kernel runs on scalars. On a CPU it takes what the native back end
cannot: there XLA runs the loop and the odd operation, and the kernels between are native.
"""

import dataclasses
import functools
from collections.abc import Callable

from udaan_jax._compiler.in_jax import AsTraced
from udaan_jax._compiler.loop import Arrays
from udaan_jax._compiler.tracing import Function, Type
from udaan_jax._compiler.xla import scalars, stages


@dataclasses.dataclass
class InKernels(AsTraced):
    """Each kernel is a launch of its own, which finds its back end in turn."""

    bind: stages.Bind

    def stage(self, function: Function) -> Callable[..., Arrays]:
        return stages.in_kernels(function, self.bind)


class OnScalars(InKernels):
    """Kernels and the carry are scalars too, of which an accelerator has one for each flight."""

    def kernel(self, function: Function) -> Callable[..., Arrays]:
        return functools.partial(scalars.evaluate, function)

    def split(self, step: Function, carry: Arrays) -> tuple[Function, Arrays]:
        return scalars.with_split_carry(step, len(carry)), scalars.split(carry)

    def join(self, carry: Arrays, types: list[Type]) -> Arrays:
        return scalars.joined(carry, types)
