"""Writing LLVM's intermediate representation as text, which is quicker than building objects."""

import contextlib
from collections.abc import Callable, Hashable, Iterator


class Module:
    """Functions and constants that are compiled together."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self._names: dict[Hashable, str] = {}

    def once(self, key: Hashable, define: Callable[[str], str]) -> str:
        """Return the name of the global that `define(name)` writes, once for each key."""
        if key not in self._names:
            self._names[key] = name = f"@g{len(self._names)}"
            self.parts.append(define(name))
        return self._names[key]

    def data(self, content: bytes) -> str:
        escaped = "\\" + content.hex("\\")
        return self.once(
            content,
            lambda name: f'{name} = private constant [{len(content)} x i8] c"{escaped}", align 8',
        )

    def declare(self, signature: str) -> None:
        self.once(signature, lambda _: f"declare {signature}")

    def text(self) -> str:
        return "\n".join([*self.parts, "!0 = !{}"])


class Code:
    """The body of one function."""

    def __init__(self, module: Module) -> None:
        self.module, self.block = module, "entry"
        self.prologue: list[str] = []  # of the entry block
        self.lines: list[str] = []
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def value(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        self._count += 1
        self.lines.append(f"%v{self._count} = {instruction}")
        return f"%v{self._count}"

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def fence(self, pointer: str) -> None:
        """Add a use of `pointer` that costs nothing, and that LLVM's scheduler does not cross."""
        self.module.declare("void @llvm.fake.use(...)")
        self.do(f"call void (...) @llvm.fake.use(ptr {pointer})")

    def start(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def function(self, header: str, ending: str = "ret void") -> str:
        attributes = 'nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512"'
        lines = [f"define {header} {attributes} {{", "entry:", *self.prologue, *self.lines]
        return "\n".join([*lines, ending, "}"])

    @contextlib.contextmanager
    def when(self, condition: str) -> Iterator[None]:
        inside, after = self.name(), self.name()
        self.do(f"br i1 {condition}, label %{inside}, label %{after}")
        self.start(inside)
        yield
        self.do(f"br label %{after}")
        self.start(after)

    @contextlib.contextmanager
    def repeat(self, count: object, carried: list[list[str]] | None = None) -> Iterator["Repeat"]:
        """Run a body `count` times, and at least once.

        Each of `carried` is [type, value]. The body reads the value there, and leaves the next.
        """
        loop, body, before = Repeat(self, f"%{self.name()}", self.name()), self.name(), self.block
        firsts = [(x, x[1], f"%{self.name()}") for x in carried or []]
        for x, _, name in firsts:
            x[1] = name
        self.do(f"br label %{body}")
        self.start(body)
        top = len(self.lines)
        yield loop
        following = self.value(f"add nuw nsw i64 {loop.index}, 1")
        edges = [("i64", loop.index, "0", following)] + [(x[0], n, v, x[1]) for x, v, n in firsts]
        self.lines[top:top] = [
            f"{name} = phi {kind} [{first}, %{before}], [{last}, %{self.block}]"
            for kind, name, first, last in edges
        ]
        more = self.value(f"icmp slt i64 {following}, {count}")
        self.do(f"br i1 {more}, label %{body}, label %{loop.after}")
        self.start(loop.after)


class Repeat:
    """A loop that is being written."""

    def __init__(self, code: Code, index: str, after: str) -> None:
        self._code, self.index, self.after = code, index, after

    def go_on_if(self, condition: str) -> None:
        rest = self._code.name()
        self._code.do(f"br i1 {condition}, label %{rest}, label %{self.after}")
        self._code.start(rest)
