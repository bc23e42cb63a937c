"""YAML as a tree that keeps places and repeated keys, built within limits. No tag is acted on."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Self

import yaml

from udaan_jax._core.errors import InputError

MAX_NODES = 100_000  # with each alias counted as all that it stands for
MAX_DEPTH = 40
_STANDARD = "tag:yaml.org,2002:"
_MERGE = "<<"


@dataclasses.dataclass(eq=False)
class Node:
    """A table if it has `pairs`, a list if it has `items`, and otherwise a scalar."""

    start: tuple[int, int]  # line and column, from zero
    end: tuple[int, int]
    text: str = ""
    quoted: bool = False
    pairs: list[tuple[Self, Self]] | None = None
    items: list[Self] | None = None
    flow: bool = False  # written in braces or brackets
    alias: bool = False
    size: int = 1
    depth: int = 1

    @property
    def is_scalar(self) -> bool:
        return self.pairs is None and self.items is None

    @property
    def is_null(self) -> bool:
        return self.is_scalar and not self.quoted and self.text.lower() in ("", "~", "null")

    def entries(self) -> dict[str, tuple["Node", "Node"]]:
        """Return each key with its value as a YAML reader would: the last wins, merges lose."""
        return self._entries

    @functools.cached_property
    def _entries(self) -> dict[str, tuple["Node", "Node"]]:
        merged: dict[str, tuple[Node, Node]] = {}
        for other in reversed(list(self.merges())):
            merged |= other.entries()
        return merged | {k.text: (k, v) for k, v in self.pairs or () if k.text != _MERGE}

    def merges(self) -> Iterator["Node"]:
        """Yield the tables that `<<` brings in, the strongest first."""
        for key, value in self.pairs or ():
            if key.text == _MERGE:
                yield from [value] if value.items is None else value.items

    def at(self, *keys: str) -> "Node":
        """Return what lies under these keys, or an empty node."""
        node = self
        for key in keys:
            node = node.entries().get(key, (None, Node(node.end, node.end)))[1]
        return node


def parse(text: str, source: str) -> Node:
    """Return the one document in `text`."""
    try:
        return _compose(text)
    except (yaml.YAMLError, UnicodeError) as error:
        cause = " ".join(str(error).replace('in "<unicode string>", ', "at ").split())[:200]
        raise InputError(f"{source} is not valid YAML: {cause}") from None


def _compose(text: str) -> Node:
    top = Node((0, 0), (0, 0), items=[])
    stack: list[tuple[Node, list[Node], str | None]] = [(top, [], None)]
    anchors: dict[str | None, Node] = {}
    total = 0
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        start, end = ((x.line, x.column) for x in (event.start_mark, event.end_mark))
        where, anchor = f"line {start[0] + 1}", getattr(event, "anchor", None)
        _check_tag(event, where)
        if isinstance(event, yaml.CollectionStartEvent):
            pairs, items = ([], None) if isinstance(event, yaml.MappingStartEvent) else (None, [])
            node = Node(start, end, pairs=pairs, items=items, flow=bool(event.flow_style))
            stack.append((node, [], anchor))
            if len(stack) > MAX_DEPTH:
                raise yaml.YAMLError(f"{where} is nested over {MAX_DEPTH} deep")
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            node, children, anchor = stack.pop()
            _fill(node, children, end)
        elif isinstance(event, yaml.ScalarEvent):
            quoted = event.tag == f"{_STANDARD}str" or (bool(event.style) and event.tag is None)
            node = Node(start, end, event.value, quoted)
        elif isinstance(event, yaml.AliasEvent):
            if anchor not in anchors:
                raise yaml.YAMLError(f"the alias at {where} has no finished anchor before it")
            node, anchor = dataclasses.replace(anchors[anchor], start=start, end=end), None
            node.alias = True
        else:
            continue
        total += node.size if node.alias else 1
        if total > MAX_NODES or len(stack) + node.depth > MAX_DEPTH + 1:
            raise yaml.YAMLError(
                f"by {where}, with its aliases written out, it has over {MAX_NODES:,} entries "
                f"or is nested over {MAX_DEPTH} deep"
            )
        anchors[anchor] = node
        stack[-1][1].append(node)
    documents = [node for node in stack[0][1] if not node.is_null]
    if len(documents) > 1:
        raise yaml.YAMLError(f"a second document starts at line {documents[1].start[0] + 1}")
    return documents[0] if documents else Node((0, 0), (0, 0))


def _fill(node: Node, children: list[Node], end: tuple[int, int]) -> None:
    node.size += sum(child.size for child in children)
    node.depth += max((child.depth for child in children), default=0)
    node.end = end if node.flow or not children else children[-1].end
    if node.pairs is None:
        node.items = children
        return
    node.pairs = list(zip(children[::2], children[1::2], strict=True))
    for key, _ in node.pairs:
        if not key.is_scalar:
            raise yaml.YAMLError(f"the key at line {key.start[0] + 1} is not a name")
    if any(other.pairs is None for other in node.merges()):
        raise yaml.YAMLError(f"a << in the table at line {node.start[0] + 1} merges no table")


def _check_tag(event: yaml.Event, where: str) -> None:
    """Allow only the tags that say what a value plainly is."""
    if (tag := getattr(event, "tag", None)) is None:
        return
    fitting = {"map"} if isinstance(event, yaml.MappingStartEvent) else {"seq"}
    if isinstance(event, yaml.ScalarEvent):
        plain = yaml.resolver.Resolver().resolve(yaml.ScalarNode, event.value[:80], (True, False))
        fitting = {"str", str(plain).removeprefix(_STANDARD)}
        fitting |= {"float"} if "int" in fitting else set()
    if tag.removeprefix(_STANDARD) not in fitting:
        short = tag.replace(_STANDARD, "!!")
        raise yaml.YAMLError(f"the tag {short:.40} at {where} does not fit its value. Remove it")
