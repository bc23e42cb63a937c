"""A loop as native routines, each of which does its share of the work as seldom as it can.

    setup    once a call, for what all flights and steps share
    table    once a step, for what all flights share: its lanes are steps
    begin    once a flight, also for what all its steps share
    step     at each step of each flight
    finish   once a flight

An adjoint adds five more, which run backwards over the carries that `step` left, and `gather`,
which adds up the outer products of several steps.
"""

import copy
import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from udaan_jax._compiler import memory
from udaan_jax._compiler.graph import BOOL, CARRY, FLIGHT, INT, STEP, Graph, Node, ancestors
from udaan_jax._compiler.loop import Loop
from udaan_jax._compiler.memory import Store, Write
from udaan_jax._compiler.native import outer_products, sizing
from udaan_jax._compiler.native.code import Code, Module
from udaan_jax._compiler.native.functions import FUNCTIONS
from udaan_jax._compiler.native.routine import FIRST_ADDRESS, POINTERS, Arena, Routine, is_cheap
from udaan_jax._compiler.native.vectors import Place
from udaan_jax._compiler.tracing import Function, Mask, Type, marked, pieces
from udaan_jax._compiler.translation import values
from udaan_jax._compiler.translation.rules import stored_type, translate
from udaan_jax._compiler.translation.values import Value

ROUTINES = "setup", "table", "begin", "step", "gather", "finish"


class Slot(NamedTuple):
    """An array of one flight, in memory whose lanes are flights."""

    place: Place
    type: Type


@dataclasses.dataclass
class Work:
    """What one routine must write."""

    targets: list[Place] = dataclasses.field(default_factory=list)
    writes: list[Write] = dataclasses.field(default_factory=list)
    keeps: list[Node] = dataclasses.field(default_factory=list)  # for later routines

    def target(self, slot: Slot) -> int:
        """Return the number by which writes name this slot."""
        self.targets.append(slot.place)
        return len(self.targets) - 1


class Program:
    """The routines of a loop, and the layout of their memory.

    Attributes:
        arguments: Where each that differs between flights is to be put, by its number.
        inputs: Where an adjoint's cotangents are to be put.
        outputs: Where the results and then the records are left, or an adjoint's cotangents.
        texts: The forward routines, and then any backward ones, as LLVM modules.
    """

    def __init__(self, loop: Loop, varying: Mask, register_bytes: int) -> None:
        split_limit, self.lanes = sizing.choose(loop, any(varying), register_bytes)
        self._loop, self._graph = loop, Graph(FUNCTIONS, split_limit)
        self.arenas = {
            name: Arena(f"%{name}", self.lanes) for name in ("scratch", "now", "later", "row")
        }
        # Room for the address of each operand and result, of an adjoint too.
        addresses = 2 * len(varying) + len(loop.results) + len(loop.records) + 1
        self.arenas["shared"] = Arena("%shared", 1, FIRST_ADDRESS + 8 * addresses)
        self._homes: dict[Node, Place] = {}
        self._k, self._steps = self._graph.leaf("index", INT, STEP), self._graph.leaf("steps", INT)
        self._homes[self._steps] = Place("%shared", 0, False, True)
        self.arguments = {k: self._slot(x) for k, x in enumerate(loop.arguments) if varying[k]}
        self._given = [self._argument(k, stored_type(x)) for k, x in enumerate(loop.arguments)]
        self._carry: list[Value] = []
        self.inputs: list[Slot] = []
        self.outputs: list[Slot] = []
        self.texts: list[str] = []

    def forward(self) -> "Program":
        """Add the routines that run the loop."""
        loop, works = self._loop, {name: Work() for name in ROUTINES}
        first = translate(self._graph, loop.begin, self._given, loop.slopes)
        changes = [
            x != y
            for x, y in zip(
                loop.step.inputs[len(self._given) : -1], loop.step.outputs, strict=False
            )
        ]
        slots = [self._slot(x, "now") for x in marked(loop.carry, changes)]
        supply = (self._read(slot, FLIGHT | CARRY) for slot in slots)
        self._carry = [next(supply) if flag else x for flag, x in zip(changes, first, strict=True)]

        at = [*self._given, *self._carry]
        slopes = loop.slopes + loop.carried_slopes
        stepped = translate(self._graph, loop.step, [*at, values.of_nodes(self._k)], slopes)
        following, records = pieces(stepped, len(loop.carry))
        *results, _ = translate(
            self._graph, loop.finish, [*at, values.of_nodes(self._steps)], slopes
        )
        self.outputs = list(map(self._slot, loop.results + loop.records))

        ending = works["finish" if loop.has_steps else "begin"]
        self._put(works["begin"], map(_next, slots), marked(first, changes))
        self._put(works["step"], map(_next, slots), marked(following, changes))
        self._put(works["step"], self.outputs[len(results) :], records)
        self._put(ending, self.outputs[: len(results)], results)
        self.texts = [self._write(works)]
        return self

    def backward(self, moving: Mask, pulled: Mask) -> "Program":
        """Return a program with the adjoint's routines too. Its `begin` follows the last step."""
        self = copy.copy(self)
        self.arenas, self._homes = copy.deepcopy(self.arenas), dict(self._homes)
        loop, graph, works = self._loop, self._graph, {name: Work() for name in ROUTINES}
        adjoint, count = loop.adjoint(moving, pulled), sum(moving)
        self.inputs = list(map(self._slot, marked(loop.results + loop.records, pulled)))
        self.outputs = list(map(self._slot, marked(loop.arguments, moving)))
        slots = [self._slot(x, "later") for x in adjoint.carried]
        valid = self._slot(Type((), BOOL))
        later = [self._read(slot, FLIGHT | CARRY) for slot in slots]
        given = [self._read(slot, FLIGHT | CARRY) for slot in self.inputs]
        of_results, of_records = pieces(given, sum(pulled[: len(loop.results)]))

        def pull(function: Function, at: list[Value], cotangents: list[Value]) -> list[Value]:
            slopes = [False] * len(at) + [True] * len(cotangents)
            return translate(graph, function, at + cotangents, slopes)

        at = [*self._given, *self._carry]
        last = pull(adjoint.finish, [*at, values.of_nodes(self._steps)], of_results)
        self._put(works["begin"], [*self.outputs, *map(_next, slots), valid], last)
        each = pull(adjoint.step, [*at, values.of_nodes(self._k)], later + of_records)
        for slot, x in zip(self.outputs, each[:count], strict=True):
            self._accumulate(works, slot, x)
        self._put(works["step"], map(_next, slots), each[count:])

        def total(is_valid: Node, so_far: Node, first: Node) -> Node:
            return is_valid.select(so_far + first, 0)

        if loop.has_steps or loop.can_be_invalid:
            sums = [
                self._read(slot, FLIGHT | CARRY, is_fixed=False) for slot in (valid, *self.outputs)
            ]
            terms = zip(
                self.outputs, sums[1:], pull(adjoint.begin, self._given, later), strict=True
            )
            totals = [
                values.elementwise(graph, total, x.type.dtype, [sums[0], *xs]) for x, *xs in terms
            ]
            self._put(works["finish"], self.outputs, totals)
        self.texts = [*(self.texts or [""]), self._write(works)]
        return self

    def _slot(self, x: Type, arena: str = "scratch") -> Slot:
        x = stored_type(x)
        return Slot(self.arenas[arena].reserve(x.size * x.dtype.itemsize), x)

    def _read(self, slot: Slot, depends: int, *, is_fixed: bool = True) -> Value:
        buffer = self._graph.leaf("slot", slot.type.dtype, depends, size=slot.type.size)
        self._homes[buffer] = slot.place._replace(is_fixed=is_fixed)
        return values.of_buffer(buffer, slot.type.shape)

    def _argument(self, k: int, x: Type) -> Value:
        if k in self.arguments:
            return self._read(self.arguments[k], FLIGHT)
        return values.of_buffer(
            self._graph.leaf("argument", x.dtype, parameter=k, size=x.size), x.shape
        )

    def _put(self, work: Work, slots: Iterable[Slot], xs: Sequence[Value]) -> None:
        for slot, x in zip(slots, xs, strict=True):
            work.writes += values.writes(
                self._graph, work.target(slot), values.in_order(x.shape), x
            )

    def _accumulate(self, works: dict[str, Work], total: Slot, x: Value) -> None:
        """Add `x` to a total at each step."""
        graph, step, gather, kept = self._graph, works["step"], works["gather"], []
        for factor in outer_products.factors(x):
            slot = self._slot(Type((*factor.shape, outer_products.STEPS), total.type.dtype))
            zeros = values.full(graph, slot.type.shape, 0, slot.type.dtype)
            self._put(works["begin"], [slot], [zeros])  # for the steps after the last
            step.writes += outer_products.keep(graph, step.target(slot), factor, self._k)
            kept.append(self._read(slot, FLIGHT | CARRY))
        if kept:
            gather.writes.append(outer_products.add_up(graph, gather.target(total), kept))
        else:
            step.writes += values.accumulation(graph, step.target(total), x)

    def _owner(self, node: Node, user: str) -> str | None:
        """Return the routine that computes a node for the routine `user`; None if none need."""
        if node in self._homes or node.op in ("constant", "literal", "argument"):
            return None
        if node.depends == 0:
            return "setup"
        if node.depends == STEP and node.size is None and node.op != "block":
            return "table"
        return "begin" if node.depends == FLIGHT and not is_cheap(node) else user

    def _write(self, works: dict[str, Work]) -> str:
        """Share the nodes out among the routines, and return those as a module."""
        nodes, module = {}, Module()
        for name in reversed(ROUTINES):
            work = works[name]
            roots = [*memory.operands_of(work.writes), *work.keeps]
            nodes[name], needed = ancestors(
                roots, lambda x, name=name: self._owner(x, name) != name
            )
            for node in needed:
                if owner := self._owner(node, name):
                    works[owner].keeps.append(node)
        for name in ROUTINES:
            if works[name].writes or works[name].keeps:
                module.parts.append(self._routine(Code(module), name, works[name], nodes[name]))
        return module.text()

    def _routine(self, code: Code, name: str, work: Work, nodes: list[Node]) -> str:
        arena = self.arenas["shared" if name == "setup" else "scratch"]
        keeps, homes = list(dict.fromkeys(work.keeps)), {}
        for node in (x for x in keeps if x.size is None):
            homes[node] = (self.arenas["row"] if name == "table" else arena).reserve(
                node.dtype.itemsize
            )
            work.writes.append(Store(len(work.targets), 0, node))
            work.targets.append(homes[node])
        known = self._homes
        if name == "table":  # an adjoint's table finds whole rows of the forward one
            known = {x: _in_row(place) for x, place in known.items()}
        differing = STEP if name == "table" else FLIGHT
        routine = Routine(code, arena, known, set(keeps), differing)
        self._prologue(routine, name)
        routine.run([x for x in nodes if x is not self._k], work.writes, work.targets, late=False)
        for node in keeps:
            place = homes.get(node) or routine.place(node)
            if name == "table":
                place = Place(f"%column{node.dtype.itemsize}", place.offset, False)
            self._homes[node] = place._replace(is_fixed=True)
        pointers = (f"ptr noalias align 64 dereferenceable(1073741824) %{x}" for x in POINTERS)
        return code.function(f"void @{name}({', '.join(pointers)}, i64 %k)")

    def _prologue(self, routine: Routine, name: str) -> None:
        code, vectors = routine.code, routine.vectors
        if name == "table":  # lanes past the last step repeat it
            first = vectors.splat(code.value("trunc i64 %k to i32"), INT)
            ahead = vectors.load(
                Place(code.module.data(np.arange(self.lanes, dtype=INT).tobytes()), 0, True), INT
            )
            last = vectors.apply(
                "sub", INT, routine.value(self._steps), vectors.constant(INT.type(1))
            )
            routine.names[self._k] = vectors.apply(
                "min", INT, vectors.apply("add", INT, first, ahead), last
            )
        elif name == "step":
            lane = code.value(f"and i64 %k, {self.lanes - 1}")
            for size in (1, 2, 4, 8):
                code.do(f"%column{size} = getelementptr i{8 * size}, ptr %row, i64 {lane}")


def _next(slot: Slot) -> Slot:
    """Return where a step leaves what it finds in this slot."""
    return slot._replace(place=slot.place._replace(base="%next"))


def _in_row(place: Place) -> Place:
    return Place("%row", place.offset, True) if place.base.startswith("%column") else place
