"""Integers and addresses in LLVM's text, with operators, so that the driver reads as Python."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

from udaan_jax._compiler.native.code import Code

Number: TypeAlias = "Word | int"


def _operator(instruction: str) -> Callable[["Word", Number], "Word"]:
    return lambda self, other: Word(
        self.code, self.code.value(f"{instruction} i64 {self}, {other}")
    )


def _comparison(relation: str) -> Callable[["Word", Number], str]:
    return lambda self, other: self.code.value(f"icmp {relation} i64 {self}, {other}")


class Word:
    """A 64-bit integer that is known when the code runs. `word[k]` is the k-th at that address."""

    def __init__(self, code: Code, name: str) -> None:
        self.code, self.name = code, name

    def __str__(self) -> str:
        return self.name

    __add__, __sub__, __mul__, __and__ = map(_operator, ("add", "sub", "mul", "and"))
    __floordiv__, __mod__, __rshift__ = map(_operator, ("udiv", "urem", "lshr"))
    __lt__, __gt__, equals, differs = map(_comparison, ("slt", "sgt", "eq", "ne"))

    def at_most(self, other: Number) -> "Word":
        return Word(self.code, self.code.value(f"call i64 @llvm.smin(i64 {self}, i64 {other})"))

    @property
    def pointer(self) -> str:
        return self.code.value(f"inttoptr i64 {self} to ptr")

    def read(self, kind: str) -> str:
        return self.code.value(f"load {kind}, ptr {self.pointer}, align 1")

    def write(self, kind: str, value: object) -> None:
        self.code.do(f"store {kind} {value}, ptr {self.pointer}, align 1")

    def _slot(self, k: Number) -> "Word":
        return self + k * 8

    def __getitem__(self, k: Number) -> "Word":
        return Word(self.code, self._slot(k).read("i64"))

    def __setitem__(self, k: Number, value: Number) -> None:
        self._slot(k).write("i64", value)

    def fetch_add(self, k: int, amount: int) -> "Word":
        """Add to the k-th word atomically, and return what it was."""
        at = self._slot(k).pointer
        return Word(self.code, self.code.value(f"atomicrmw add ptr {at}, i64 {amount} acq_rel"))

    @contextlib.contextmanager
    def times(self, carried: list[list[str]] | None = None) -> Iterator["Word"]:
        """Count from zero up to this number. With values `carried`, it must be positive."""
        guard = contextlib.nullcontext() if carried else self.code.when(self > 0)
        with guard, self.code.repeat(self, carried) as loop:
            yield Word(self.code, loop.index)

    def __call__(self, *arguments: Number) -> "Word":
        """Call the function at this address."""
        return call(self.code, self.pointer, *arguments)


def call(code: Code, function: str, *arguments: Number) -> Word:
    """Call a function of words, or of pointers, which are passed alike."""
    return Word(
        code, code.value(f"call i64 {function}({', '.join(f'i64 {x}' for x in arguments)})")
    )


def define(code: Code, name: str, body: Callable[..., object], *, public: bool = False) -> None:
    """Add the function that `body` writes, given its arguments. It returns a word, or else zero."""
    arguments = [Word(code, f"%x{k}") for k in range(body.__code__.co_argcount)]
    result = body(*arguments) or 0
    header = f"{'' if public else 'private '}i64 {name}({', '.join(f'i64 {x}' for x in arguments)})"
    code.module.parts.append(code.function(header, f"ret i64 {result}"))
