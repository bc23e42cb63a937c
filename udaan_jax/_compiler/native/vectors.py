"""The graph's operations as instructions on vectors, in which each lane is a flight."""

import struct
from typing import NamedTuple

import numpy as np

from udaan_jax._compiler.graph import BOOL, INT
from udaan_jax._compiler.native.code import Code

_FLOAT = {"add": "fadd contract", "sub": "fsub contract", "mul": "fmul contract", "div": "fdiv"}
_INTEGER = {"add", "sub", "mul", "and", "or", "xor"}
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "rint": "rint"}
_ORDERED = {"eq": "oeq", "ne": "une", "lt": "olt", "le": "ole"}
_SHIFTS = {"shift_left": "shl", "shift_right_logical": "lshr", "shift_right_arithmetic": "ashr"}
_BYTE = np.dtype(np.uint8)


class Place(NamedTuple):
    """Where a buffer starts."""

    base: str  # a pointer
    offset: int  # bytes
    has_lanes: bool  # each element is a vector; otherwise one scalar serves all flights
    is_fixed: bool = False  # nothing here writes it, so LLVM may load it again and not spill it


def scalar_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "float" if dtype.itemsize == 4 else "double"
    return "i1" if dtype == BOOL else f"i{8 * dtype.itemsize}"


class Vectors:
    """Writes instructions on `lanes` flights at once."""

    def __init__(self, code: Code, lanes: int) -> None:
        self.code, self.lanes = code, lanes
        self._types: dict[np.dtype, str] = {}

    def type(self, dtype: np.dtype) -> str:
        if dtype not in self._types:
            scalar = scalar_type(dtype)
            self._types[dtype] = f"<{self.lanes} x {scalar}>" if self.lanes > 1 else scalar
        return self._types[dtype]

    def constant(self, x: np.generic) -> str:
        is_real = x.dtype.kind == "f"
        text = "0x" + struct.pack(">d", x.item()).hex() if is_real else str(int(x.item()))
        return f"splat ({scalar_type(x.dtype)} {text})" if self.lanes > 1 else text

    def splat(self, x: str, dtype: np.dtype) -> str:
        if self.lanes == 1:
            return x
        kind = self.type(dtype)
        one = self.code.value(f"insertelement {kind} poison, {scalar_type(dtype)} {x}, i32 0")
        return self.code.value(
            f"shufflevector {kind} {one}, {kind} poison, {self.type(INT)} zeroinitializer"
        )

    def lane(self, x: str, dtype: np.dtype, k: object) -> str:
        return (
            self.code.value(f"extractelement {self.type(dtype)} {x}, i64 {k}")
            if self.lanes > 1
            else x
        )

    def any(self, mask: str) -> str:
        if self.lanes == 1:
            return mask
        bits = self.code.value(f"bitcast {self.type(BOOL)} {mask} to i{self.lanes}")
        return self.code.value(f"icmp ne i{self.lanes} {bits}, 0")

    def stride(self, place: Place, dtype: np.dtype) -> int:
        return dtype.itemsize * (self.lanes if place.has_lanes else 1)

    def address(self, base: str, offset: object) -> str:
        return (
            self.code.value(f"getelementptr inbounds i8, ptr {base}, i64 {offset}")
            if offset
            else base
        )

    def load(self, place: Place, dtype: np.dtype, element: int = 0) -> str:
        if dtype == BOOL:
            return self.from_bytes(self.load(place, _BYTE, element))
        at = self.address(place.base, place.offset + element * self.stride(place, dtype))
        kind = self.type(dtype) if place.has_lanes else scalar_type(dtype)
        note = ", !invariant.load !0" if place.is_fixed else ""
        x = self.code.value(f"load {kind}, ptr {at}, align {min(dtype.itemsize, 4)}{note}")
        return x if place.has_lanes else self.splat(x, dtype)

    def store(self, place: Place, dtype: np.dtype, element: int, x: str) -> None:
        if dtype == BOOL:
            return self.store(place, _BYTE, element, self.convert(x, BOOL, _BYTE))
        at = self.address(place.base, place.offset + element * self.stride(place, dtype))
        self.code.do(f"store {self.type(dtype)} {x}, ptr {at}, align {dtype.itemsize}")

    def shifted(self, place: Place, dtype: np.dtype, shift: str, lane: int) -> Place:
        """Return the place that lies on by as many elements as one lane of `shift` says."""
        elements = self.code.value(f"sext i32 {self.lane(shift, INT, lane)} to i64")
        offset = self.code.value(f"mul nsw i64 {elements}, {self.stride(place, dtype)}")
        return place._replace(base=self.address(place.base, offset))

    def gather(self, places: list[Place], dtype: np.dtype, element: int) -> str:
        """Load each lane from a place of its own."""
        if dtype == BOOL:
            return self.from_bytes(self.gather(places, _BYTE, element))
        one, kind, x = Vectors(self.code, 1), f"{self.type(dtype)}", "poison"
        for k, place in enumerate(places):
            scalar = one.load(self._of_lane(place, dtype, element, k), dtype)
            x = self.code.value(f"insertelement {kind} {x}, {one.type(dtype)} {scalar}, i32 {k}")
        return x

    def scatter(self, places: list[Place], dtype: np.dtype, element: int, x: str) -> None:
        """Store each lane at a place of its own."""
        one = Vectors(self.code, 1)
        for k, place in enumerate(places):
            one.store(self._of_lane(place, dtype, element, k), dtype, 0, self.lane(x, dtype, k))

    def _of_lane(self, place: Place, dtype: np.dtype, element: int, lane: int) -> Place:
        offset = element * self.stride(place, dtype) + lane * dtype.itemsize * place.has_lanes
        return place._replace(offset=place.offset + offset)

    def from_bytes(self, x: str) -> str:
        return self.code.value(f"icmp ne {self.type(_BYTE)} {x}, zeroinitializer")

    def select(self, mask: str, a: str, b: str, dtype: np.dtype) -> str:
        kind = self.type(dtype)
        return self.code.value(f"select {self.type(BOOL)} {mask}, {kind} {a}, {kind} {b}")

    def apply(self, op: str, dtype: np.dtype, x: str, y: str = "") -> str:
        """Apply an operation whose operands are all of this dtype."""
        kind, value = self.type(dtype), self.code.value
        if dtype.kind != "f":
            return self._on_integers(op, dtype, x, y)
        if op in _FLOAT:
            return value(f"{_FLOAT[op]} {kind} {x}, {y}")
        if op in _ORDERED:
            return value(f"fcmp {_ORDERED[op]} {kind} {x}, {y}")
        if op in _INTRINSICS:
            return value(f"call {kind} @llvm.{_INTRINSICS[op]}({kind} {x})")
        if op == "neg":
            return value(f"fneg {kind} {x}")
        # The instruction gives its second operand if either is NaN, and a NaN must get through.
        if is_constant := y.startswith(("splat", "0x")) and "7ff8" not in y and "fff8" not in y:
            x, y = y, x
        beats = value(f"fcmp {'ogt' if op == 'max' else 'olt'} {kind} {x}, {y}")
        best = self.select(beats, x, y, dtype)
        return best if is_constant else self.select(self.apply("ne", dtype, x, x), x, best, dtype)

    def _on_integers(self, op: str, dtype: np.dtype, x: str, y: str) -> str:
        kind, value, sign = self.type(dtype), self.code.value, "s" if dtype.kind == "i" else "u"
        zero, ones = self.constant(dtype.type(0)), self.constant(~dtype.type(0))
        if op in _INTEGER:
            return value(f"{op} {kind} {x}, {y}")
        if op in _ORDERED:
            return value(f"icmp {sign * (op[0] == 'l')}{op} {kind} {x}, {y}")
        if op in ("max", "min"):
            return value(f"call {kind} @llvm.{sign}{op}({kind} {x}, {kind} {y})")
        if op in ("neg", "not"):
            return value(f"sub {kind} {zero if op == 'neg' else ones}, {x}")
        if op == "abs":
            return self.apply("max", dtype, x, self.apply("neg", dtype, x)) if sign == "s" else x
        if op in _SHIFTS:  # by the width or more, LLVM's result is undefined and XLA's is not
            most = self.constant(dtype.type(8 * dtype.itemsize - 1))
            fits = value(f"icmp ule {kind} {y}, {most}")
            moved = value(f"{_SHIFTS[op]} {kind} {x}, {self.select(fits, y, most, dtype)}")
            return moved if _SHIFTS[op] == "ashr" else self.select(fits, moved, zero, dtype)
        # A division by 0 or by -1 could trap.
        by_zero = self.apply("eq", dtype, y, zero)
        negates = self.apply("eq", dtype, y, ones) if sign == "s" else by_zero
        special = self.apply("or", BOOL, by_zero, negates)
        safe = self.select(special, self.constant(dtype.type(1)), y, dtype)
        result = value(f"{sign}{op} {kind} {x}, {safe}")
        if op == "div":
            result = self.select(negates, self.apply("neg", dtype, x), result, dtype)
        return self.select(by_zero, ones if op == "div" else x, result, dtype)

    def convert(self, x: str, source: np.dtype, target: np.dtype) -> str:
        def cast(instruction: str) -> str:
            return self.code.value(f"{instruction} {self.type(source)} {x} to {self.type(target)}")

        def bound(number: float, dtype: np.dtype) -> str:
            return self.constant(dtype.type(number))

        if source == BOOL:
            return self.select(x, bound(1, target), bound(0, target), target)
        if source.kind == target.kind == "f":
            return cast("fpext" if target.itemsize == 8 else "fptrunc")
        if target.kind == "f":
            return cast("sitofp" if source.kind == "i" else "uitofp")
        if source.kind == "f":  # it saturates, and NaN becomes zero
            whole, limits = cast("fptosi" if target.kind == "i" else "fptoui"), np.iinfo(target)
            for beyond, number in (
                (self.apply("le", source, bound(limits.max + 1.0, source), x), limits.max),
                (self.apply("le", source, x, bound(limits.min, source)), limits.min),
                (self.apply("ne", source, x, x), 0),
            ):
                whole = self.select(beyond, bound(number, target), whole, target)
            return whole
        if source.itemsize == target.itemsize:
            return x
        return cast(
            "trunc"
            if source.itemsize > target.itemsize
            else "sext"
            if source.kind == "i"
            else "zext"
        )

    def from_library(self, name: str, dtype: np.dtype, mask: str, otherwise: str, *xs: str) -> str:
        """Use the C library's function in the lanes of `mask`, calling it only if there is one."""
        kind, code = self.type(dtype), self.code
        arguments = ", ".join(f"{kind} {x}" for x in xs)
        helper = code.module.once(
            (name, kind), lambda helper: self._lane_by_lane(helper, name, dtype, len(xs))
        )
        needed, before = self.any(mask), code.block
        with code.when(code.value(f"call i1 @llvm.expect(i1 {needed}, i1 false)")):
            exact = self.select(
                mask, code.value(f"call {kind} {helper}({arguments})"), otherwise, dtype
            )
            inside = code.block
        return code.value(f"phi {kind} [{otherwise}, %{before}], [{exact}, %{inside}]")

    def _lane_by_lane(self, helper: str, name: str, dtype: np.dtype, count: int) -> str:
        code, kind, scalar = Code(self.code.module), self.type(dtype), scalar_type(dtype)
        symbol, inner = "@" + name + "f" * (dtype.itemsize == 4), Vectors(code, self.lanes)
        code.module.declare(f"{scalar} {symbol}({', '.join([scalar] * count)})")
        result = [kind, "poison"]
        with code.repeat(self.lanes, [result]) as loop:
            xs = ", ".join(
                f"{scalar} {inner.lane(f'%x{k}', dtype, loop.index)}" for k in range(count)
            )
            y = code.value(f"call {scalar} {symbol}({xs})")
            insert = f"insertelement {kind} {result[1]}, {scalar} {y}, i64 {loop.index}"
            result[1] = code.value(insert) if self.lanes > 1 else y
        inputs = ", ".join(f"{kind} %x{k}" for k in range(count))
        return code.function(f"private {kind} {helper}({inputs})", f"ret {kind} {result[1]}")
