"""One native function: nodes in order, with their inner loops and the memory that those need."""

import collections
from collections.abc import Sequence

from udaan_jax._compiler.graph import BOOL, INT, Node, Region
from udaan_jax._compiler.memory import Block, Store, Write, operands_of
from udaan_jax._compiler.native import schedule
from udaan_jax._compiler.native.code import Code
from udaan_jax._compiler.native.schedule import Arm, Schedule
from udaan_jax._compiler.native.scope import Scope
from udaan_jax._compiler.native.vectors import Place

POINTERS = "scratch", "shared", "now", "next", "later", "row"  # a routine's arguments, before k
FIRST_ADDRESS = 8  # bytes into the shared memory, after the number of steps


class Arena:
    """Hands out places in one piece of memory, and takes back those that are done with."""

    def __init__(self, base: str, lanes: int, size: int = 0) -> None:
        self.base, self.lanes, self.size = base, lanes, size
        self._free: dict[int, list[Place]] = collections.defaultdict(list)

    def reserve(self, length: int) -> Place:
        """Return a place for this many bytes a lane, which nothing else will use."""
        length *= self.lanes
        alignment = min(64, 1 << max(length - 1, 0).bit_length())
        start = self.size + -self.size % alignment
        self.size = start + length
        return Place(self.base, start, self.lanes > 1)

    def lend(self, length: int) -> Place:
        return self._free[length].pop() if self._free[length] else self.reserve(length)

    def take_back(self, place: Place, length: int) -> None:
        self._free[length].append(place)


class Routine(Scope):
    """Attributes:
    homes: Where earlier routines left their nodes. The buffers that this one `keeps` join them.
    """

    def __init__(
        self,
        code: Code,
        arena: Arena,
        homes: dict[Node, Place],
        keeps: set[Node],
        differing: int,
    ) -> None:
        super().__init__(code, arena.lanes, differing)
        self.arena, self.homes, self.keeps = arena, homes, keeps
        self._variables: dict[Region | Node, list[Place]] = {}  # of each block, and of its region

    def place(self, buffer: Node) -> Place:
        if buffer in self.homes:
            return self.homes[buffer]
        if buffer.op == "outcome":
            return self._variables[buffer.operands[0]][buffer.parameter]
        if buffer.op == "variable" and buffer.region:
            return self._variables[buffer.region][buffer.parameter]
        if buffer.op == "literal":
            return Place(self.code.module.data(buffer.parameter), 0, False, True)
        if buffer.op == "pin":
            return self.place(buffer.operands[0])
        if buffer not in self.places:  # an argument that all flights share is read where it lies
            name, at = self.code.name(), FIRST_ADDRESS + 8 * buffer.parameter
            self.code.prologue.append(f"%{name}.at = getelementptr i8, ptr %shared, i64 {at}")
            self.code.prologue.append(f"%{name} = load ptr, ptr %{name}.at")
            self.places[buffer] = Place(f"%{name}", 0, False, True)
        return self.places[buffer]

    def _define(self, node: Node) -> str:
        if node in self.homes:
            return self.vectors.load(self.homes[node], node.dtype)
        return super()._define(node)

    def run(
        self,
        nodes: Sequence[Node],
        writes: Sequence[Write],
        targets: Sequence[Place],
        *,
        late: bool,
    ) -> None:
        """Compute `nodes`, and do each write once it can be, or if `late` after them all."""
        computed = [x for x in nodes if x.size is None and not is_cheap(x)]
        # An inner loop is run in parts, which share nodes, so it keeps its order.
        plan = Schedule(computed, {}) if late else schedule.of(computed, operands_of(writes))
        computed = plan.order
        position = {node: k for k, node in enumerate(computed)}
        writes_after = collections.defaultdict(list)
        for write in writes:
            ready = max((position.get(_producer(x), -1) for x in write.operands), default=-1)
            writes_after[
                len(computed) - 1
                if late or (write.adds and not isinstance(write, Store))
                else ready
            ].append(write)

        last_use = {}
        for k in range(-1, len(computed)):
            for x in (*operands_of(writes_after[k]), *(plan.inputs(computed[k]) if k >= 0 else ())):
                last_use[_buffer_read(x)] = k
        outcomes, freed_after = (
            {(x.operands[0], x.parameter): x for x in nodes if x.op == "outcome"},
            {},
        )

        for k in range(-1, len(computed)):
            if k >= 0 and (node := computed[k]).op == "block":
                places = self._variables[node] = []
                for j, (dtype, size) in enumerate(node.parameter.variables):
                    outcome, length = outcomes.get((node, j)), size * dtype.itemsize
                    places.append(
                        (self.arena.reserve if outcome in self.keeps else self.arena.lend)(length)
                    )
                    if outcome not in self.keeps:
                        freed_after.setdefault(last_use.get(outcome, k), []).append(
                            (places[j], length)
                        )
                self._run_block(node.parameter, places)
            elif k >= 0 and computed[k] in plan.arms:
                self._select_lazily(computed[k], plan.arms[computed[k]])
            elif k >= 0:
                self.value(computed[k])
            if not late and plan.is_fenced_after(k):
                self.code.fence("%scratch")
            for x in operands_of(writes_after[k]):  # read all, before any is overwritten
                if x.size is None:
                    self.value(x)
            for write in writes_after[k]:
                self.write(targets[write.target], write)
            for place, length in freed_after.pop(k, []):
                self.arena.take_back(place, length)

    def _select_lazily(self, select: Node, arm: Arm) -> None:
        """Skip an arm that no lane takes."""
        code, vectors = self.code, self.vectors
        mask, other = self.value(select.operands[0]), self.value(select.operands[1 + arm.is_true])
        is_needed = vectors.any(mask if arm.is_true else vectors.apply("not", BOOL, mask))
        before = code.block
        with self.nested(), code.when(is_needed):
            for node in arm.nodes:
                self.value(node)
            chosen, last = self.value(select), code.block
        kind = vectors.type(select.dtype)
        self.names[select] = code.value(f"phi {kind} [{other}, %{before}], [{chosen}, %{last}]")

    def _run_block(self, block: Block, variables: list[Place]) -> None:
        for write in block.before:
            self.write(variables[write.target], write)
        if block.region is None:
            return
        self._variables[block.region], nodes = variables, block.inside()[0]
        with self.nested(), self.code.repeat(block.repeats) as loop:
            for counter in (x for x in nodes if x.op == "counter"):
                count = self.code.value(f"trunc i64 {loop.index} to i32")
                self.names[counter] = self.vectors.splat(count, INT)
            if block.guard is not None:
                tested = block.tested()
                self.run(tested, (), (), late=True)
                loop.go_on_if(self.vectors.any(self.value(block.guard)))
                nodes = [x for x in nodes if x not in self.names]
            self.run(nodes, block.body, variables, late=True)


def is_cheap(node: Node) -> bool:
    """Tell whether a node is better written where it is needed than kept from further up."""
    return node.op == "constant" or (node.op == "load" and len(node.operands) == 1)


def _buffer_read(node: Node) -> Node:
    return node.operands[0] if node.op == "load" and len(node.operands) == 1 else node


def _producer(node: Node) -> Node:
    buffer = _buffer_read(node)
    return buffer.operands[0] if buffer.op == "outcome" else buffer
