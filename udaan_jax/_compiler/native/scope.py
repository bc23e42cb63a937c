"""Writing the graph's scalar nodes, and the loops over arrays that are made of them."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from udaan_jax._compiler.graph import INT, KEY, Node, ancestors
from udaan_jax._compiler.memory import Access, Store, Sweep
from udaan_jax._compiler.native.code import Code
from udaan_jax._compiler.native.vectors import Place, Vectors
from udaan_jax._compiler.translation.reductions import neutral

_WORD = np.dtype(np.uint32)
_SUMS_IN_FLIGHT = 8  # registers of a fold: fewer leave the adders waiting, and more would spill


class Scope:
    """The nodes that have a name in the code being written, and the places of buffers.

    Attributes:
        differing: The bits of `Node.depends` that make the lanes of a vector differ.
    """

    def __init__(self, code: Code, lanes: int, differing: int) -> None:
        self.code, self.vectors = code, Vectors(code, lanes)
        self.differing = differing
        self.names: dict[Node, str] = {}
        self.places: dict[Node, Place] = {}
        self._shifted: dict[tuple[Place, Node], list[Place]] = {}

    def place(self, buffer: Node) -> Place:
        return self.places[buffer]

    def value(self, node: Node) -> str:
        """Return a node's name. Constants and loads are written where they are first needed."""
        if node not in self.names:
            self.names[node] = self._define(node)
        return self.names[node]

    @contextlib.contextmanager
    def nested(self) -> Iterator[None]:
        """Forget afterwards what was named in code that may not have run."""
        counts = len(self.names), len(self._shifted)
        yield
        for known, count in zip((self.names, self._shifted), counts, strict=True):
            while len(known) > count:
                known.popitem()

    def _define(self, node: Node) -> str:
        op, dtype, vectors = node.op, node.dtype, self.vectors
        if op == "constant":
            return vectors.constant(node.parameter)
        if op == "load":
            return self._load(
                self.place(node.operands[0]), dtype, node.parameter, *node.operands[1:]
            )
        source, xs = node.operands[0].dtype, list(map(self.value, node.operands))
        if op == "select":
            return vectors.select(xs[0], xs[1], xs[2], dtype)
        if op == "convert":
            return vectors.convert(xs[0], source, dtype)
        if op == "bitcast":
            return self.code.value(
                f"bitcast {vectors.type(source)} {xs[0]} to {vectors.type(dtype)}"
            )
        if op == "library":
            return vectors.from_library(node.parameter, dtype, *xs)
        if op in ("pair", "low", "high"):
            return self._of_key(op, xs)
        return xs[0] if op == "pin" else vectors.apply(op, source, *xs)

    def _of_key(self, op: str, xs: list[str]) -> str:
        vectors, half = self.vectors, self.vectors.constant(KEY.type(32))
        if op == "pair":
            low, high = (vectors.convert(x, _WORD, KEY) for x in xs)
            return vectors.apply("or", KEY, low, vectors.apply("shift_left", KEY, high, half))
        word = xs[0] if op == "low" else vectors.apply("shift_right_logical", KEY, xs[0], half)
        return vectors.convert(word, KEY, _WORD)

    def _at(self, place: Place, dtype: np.dtype, shift: Node | None) -> list[Place]:
        """Return one place if the lanes agree on it, and otherwise one for each."""
        if shift is None:
            return [place]
        if (place, shift) not in self._shifted:
            lanes = range(self.vectors.lanes if shift.depends & self.differing else 1)
            by = self.value(shift)
            self._shifted[place, shift] = [self.vectors.shifted(place, dtype, by, k) for k in lanes]
        return self._shifted[place, shift]

    def _load(self, place: Place, dtype: np.dtype, element: int, shift: Node | None = None) -> str:
        first, *others = places = self._at(place, dtype, shift)
        if others:
            return self.vectors.gather(places, dtype, element)
        return self.vectors.load(first, dtype, element)

    def write(self, target: Place, write: Store | Sweep) -> None:
        if isinstance(write, Store):
            return self._store(target, write, write.offset, self.value(write.value))
        places = [target, *map(self.place, write.operands)]
        layouts = tuple(place.has_lanes for place in places)
        key = (write._replace(target=0, operands=()), layouts, self.vectors.lanes, self.differing)
        name = self.code.module.once(key, lambda name: self._sweep(name, write, layouts))
        pointers = (f"ptr {self.vectors.address(x.base, x.offset)}" for x in places)
        self.code.do(f"call void {name}({', '.join(pointers)})")

    def _store(self, target: Place, write: Store | Sweep, element: int, x: str) -> None:
        dtype = write.value.dtype
        if write.adds:
            x = self.vectors.apply("add", dtype, self._load(target, dtype, element, write.shift), x)
        first, *others = places = self._at(target, dtype, write.shift)
        if others:
            return self.vectors.scatter(places, dtype, element, x)
        self.vectors.store(first, dtype, element, x)

    def _sweep(self, name: str, sweep: Sweep, layouts: tuple[bool, ...]) -> str:
        """Return a function of the target and the operands that runs a sweep."""
        code = Code(self.code.module)
        inner = _SweepScope(code, self.vectors.lanes, self.differing)
        inner.run(sweep, [Place(f"%p{k}", 0, has_lanes) for k, has_lanes in enumerate(layouts)])
        return code.function(
            f"private void {name}({', '.join(f'ptr %p{k}' for k in range(len(layouts)))})"
        )


class _SweepScope(Scope):
    """The body of one sweep, in which the last axis that is not folded is partly unrolled."""

    def run(self, sweep: Sweep, places: list[Place]) -> None:
        kept = len(sweep.shape) - sweep.folded
        self._sweep_nodes = ancestors(filter(None, [sweep.value, sweep.shift]), lambda _: False)[0]
        most = _SUMS_IN_FLIGHT if sweep.folded else 4 if len(self._sweep_nodes) < 6 else 1
        last = sweep.shape[kept - 1] if kept and math.prod(sweep.shape) >= 256 else 1
        width = max(n for n in range(1, max(most, 1) + 1) if last % n == 0)
        dtype, self._unrolled = sweep.value.dtype, (kept - 1, width)

        with contextlib.ExitStack() as loops:
            lengths = [
                n // (width if axis == kept - 1 else 1) for axis, n in enumerate(sweep.shape)
            ]
            indices = [loops.enter_context(self.code.repeat(n)).index for n in lengths[:kept]]
            targets = self._elements(places[0], dtype, sweep.place, indices)
            if not sweep.folded:
                for target, _ in zip(targets, self._each(sweep, places[1:], indices), strict=True):
                    self._store(target, sweep, 0, self.value(sweep.value))
                return
            start = self.vectors.constant(neutral(sweep.fold, dtype))
            totals = [[self.vectors.type(dtype), start] for _ in targets]
            with contextlib.ExitStack() as folds:
                indices += [
                    folds.enter_context(self.code.repeat(n, totals)).index for n in lengths[kept:]
                ]
                for total, _ in zip(totals, self._each(sweep, places[1:], indices), strict=True):
                    total[1] = self.vectors.apply(
                        sweep.fold, dtype, total[1], self.value(sweep.value)
                    )
            for target, (_, total) in zip(targets, totals, strict=True):
                self._store(target, sweep, 0, total)

    def _each(self, sweep: Sweep, places: list[Place], indices: list[str]) -> Iterator[None]:
        """Name the template's nodes for each unrolled element in turn."""
        each = zip(places, sweep.operands, sweep.accesses, strict=True)
        elements = [self._elements(place, x.dtype, access, indices) for place, x, access in each]
        for k in range(self._unrolled[1]):
            self.names, self._shifted = {}, {}
            for node in self._sweep_nodes:
                if node.op == "whole":
                    self.places[node] = places[node.parameter[0]]
                elif node.op == "element":
                    self.names[node] = self.vectors.load(elements[node.parameter[0]][k], node.dtype)
                else:
                    self.value(node)
            yield

    def _elements(
        self, place: Place, dtype: np.dtype, access: Access, indices: list[str]
    ) -> list[Place]:
        """Return the place of each unrolled element."""
        (axis, width), value = self._unrolled, self.code.value
        stride = self.vectors.stride(place, dtype)
        unit, offset = stride if access.table is None else INT.itemsize, "0"
        for k, (index, step) in enumerate(zip(indices, access.strides, strict=False)):
            if step:
                term = value(f"mul nsw i64 {index}, {unit * step * (width if k == axis else 1)}")
                offset = term if offset == "0" else value(f"add nsw i64 {offset}, {term}")
        further = [unit * k * access.strides[axis] if k else 0 for k in range(width)]
        if access.table is None:
            base = self.vectors.address(place.base, offset)
            return [place._replace(base=base, offset=access.start * stride + n) for n in further]
        one, row = (
            Vectors(self.code, 1),
            self.vectors.address(self.code.module.data(access.table), offset),
        )
        looked_up = (self.vectors.splat(one.load(Place(row, n, False), INT), INT) for n in further)
        return [self.vectors.shifted(place, dtype, k, 0) for k in looked_up]
