"""One run of a loop, or of a derivative of any order, over some flights.

The n-th derivative of a loop f is the form  w · Dⁿf(x)[v₁, ..., vₙ],  which is linear in each of
its slots w, v₁, ..., vₙ. A launch is given x and all slots but one, and computes the free one:

    n = 0, w free: the loop itself        n = 1, w free: a jvp        n = 1, v₁ free: a vjp

So a jvp adds a slot, and a transpose only changes which slot is free.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax

from udaan_jax._compiler.loop import Loop
from udaan_jax._compiler.tracing import Mask, Type, marked, pieces

NAME = "flights"  # of the JAX primitive


class Launch(NamedTuple):
    """Its operands are the loop's arguments, and then the entries of each slot that is not free."""

    loop: Loop
    slots: tuple[Mask, ...]  # the first marks outputs, and the others mark arguments
    free: int
    steps: int
    every: int  # steps from one kept record to the next
    flights: int | None  # the length of a leading axis, if there is one
    varying: Mask  # the operands that have this axis
    summed: Mask  # the results that are added up along it

    @staticmethod
    def of(loop: Loop, steps: int, every: int) -> "Launch":
        """Return the launch that runs a loop itself, for one flight."""
        count, varying = len(loop.results) + len(loop.records), (False,) * len(loop.arguments)
        return Launch(loop, ((True,) * count,), 0, steps, every, None, varying, (False,) * count)

    def slot_types(self, slot: int) -> list[Type]:
        """Return the types of a slot's entries, for one flight."""
        kept = math.ceil(self.steps / self.every)
        records = [jax.ShapeDtypeStruct((kept, *x.shape), x.dtype) for x in self.loop.records]
        return marked(
            self.loop.arguments if slot else self.loop.results + records, self.slots[slot]
        )

    def result_types(self) -> list[Type]:
        leading = () if self.flights is None else (self.flights,)
        return [
            jax.ShapeDtypeStruct(leading * (not summed) + x.shape, x.dtype)
            for x, summed in zip(self.slot_types(self.free), self.summed, strict=True)
        ]

    def by_slot(self, items: Sequence) -> tuple[list, list[list]]:
        """Sort something for each operand into that of the arguments, and that of each slot."""
        counts = [0 if k == self.free else sum(mask) for k, mask in enumerate(self.slots)]
        arguments, *slots, _ = pieces(items, len(self.loop.arguments), *counts)
        return arguments, slots

    def forward_loop(self) -> Loop:
        """Return the loop that takes the arguments and the given v's, and is linear in those."""
        loop = self.loop
        for k, mask in enumerate(self.slots):
            if k not in (0, self.free):
                loop = loop.tangent(mask + (False,) * (len(loop.arguments) - len(mask)))
        return loop

    def as_forward(self, items: Sequence) -> tuple[list, list]:
        """Sort something for each operand into that of the forward loop, and that of w."""
        arguments, (cotangents, *slopes) = self.by_slot(items)
        return arguments + [x for slot in slopes for x in slot], cotangents

    def moving(self) -> Mask:
        """Mark the forward loop's arguments whose cotangents are the results, if v is free."""
        mask = self.slots[self.free]
        return mask + (False,) * (len(self.forward_loop().arguments) - len(mask))
