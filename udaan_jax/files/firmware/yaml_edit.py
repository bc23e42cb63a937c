"""Setting values in a YAML text, and leaving every other character of it alone."""

import itertools
import json
from typing import NamedTuple, TypeAlias

from udaan_jax._core.errors import InputError
from udaan_jax.files.firmware import yaml_tree
from udaan_jax.files.firmware.yaml_tree import Node

Data: TypeAlias = "dict[str, Data] | list[Data] | str | None"


class Entry(NamedTuple):
    """A value to set, with a remark for a comment at the end of its line."""

    path: list[str]
    value: str
    remark: str


def put(text: str, entries: list[Entry], source: str) -> str:
    """Return `text` with these entries in it.

    The result is read again, and refused if anything else in it has changed.
    """
    root = yaml_tree.parse(text, source)
    expected = _data(root)
    for path, group in itertools.groupby(entries, key=lambda entry: entry.path[:-1]):
        waiting = list(group)
        for entry in waiting:
            expected = _with(expected, entry.path, entry.value)
        try:
            text, root = _put_in_table(text, root, waiting, source)
        except (InputError, IndexError):
            root = None
        if root is None or _data(root) != expected:
            raise InputError(
                f"{source}: {'.'.join(path)} cannot be set without changing something else, as "
                "when an alias shares it. Write that block out in full, and export again."
            )
    return text


def _put_in_table(text: str, root: Node, entries: list[Entry], source: str) -> tuple[str, Node]:
    """Set entries of one table, and read a long text as seldom as may be."""
    for k, (path, value, remark) in enumerate(entries):
        if k and _is_plain_block(root, path[:-1]):
            table, rest = root.at(*path[:-1]), entries[k:]
            own = {key.text: x for key, x in table.pairs or ()}
            # From the bottom up, so that no change moves the place of the next.
            rest.sort(key=lambda x: own[x.path[-1]].start if x.path[-1] in own else table.end)
            for entry in reversed(rest):
                text, _ = _edit(text, root, *entry)
            return text, yaml_tree.parse(text, source)
        for _ in range(2 * len(path) + 1):  # each alias or merge on the way is opened first
            text, done = _edit(text, root, path, value, remark)
            root = yaml_tree.parse(text, source)
            if done:
                break
    return text, root


def _is_plain_block(root: Node, path: list[str]) -> bool:
    tables = [root.at(*path[:depth]) for depth in range(len(path) + 1)]
    return not any(table.alias or table.flow for table in tables)


def quoted(key: str) -> str:
    """Return `key` as it must be written to be read as that name."""
    return key if key.isascii() and key.replace("_", "").isalnum() else json.dumps(key)


def _edit(text: str, node: Node, path: list[str], value: str, remark: str) -> tuple[str, bool]:
    """Make one change, and tell whether it was the last."""
    lines, (key, *rest) = text.split("\n"), path
    name, child = {k.text: (k, v) for k, v in node.pairs or ()}.get(key, (None, None))
    if name is None or child is None:
        if rest and (merged := node.at(key)).pairs is not None:
            return _added(lines, node, [key], _in_flow(merged), ""), False
        return _added(lines, node, path, value, remark), True
    if not rest:
        return _replaced(lines, child, value, remark), True
    if child.pairs is None and (node.flow or child.text):
        return _replaced(lines, child, "{}", ""), False
    if child.pairs is None:  # a key with nothing under it
        lines[name.end[0] + 1 : name.end[0] + 1] = _block(rest, name.start[1] + 2, value, remark)
        return "\n".join(lines), True
    if child.alias:
        alias = lines[child.start[0]][child.start[1] : child.end[1]]
        return _replaced(lines, child, f"{{<<: {alias}}}", ""), False
    return _edit(text, child, rest, value, remark)


def _added(lines: list[str], table: Node, path: list[str], value: str, remark: str) -> str:
    if table.flow:
        for key in reversed(path[1:]):
            value = f"{{{quoted(key)}: {value}}}"
        row = table.start[0]
        brace = lines[row].index("{", table.start[1]) if "{" in lines[row] else len(lines[row])
        entry = f"{quoted(path[0])}: {value}{', ' if table.pairs else ''}"
        lines[row] = _remarked(lines[row][: brace + 1] + entry + lines[row][brace + 1 :], remark)
        return "\n".join(lines)
    after = table.end[0] + (table.end[1] > 0) if table.pairs else len(lines) - (not lines[-1])
    indent = table.pairs[0][0].start[1] if table.pairs else 0
    lines[after:after] = _block(path, indent, value, remark)
    return "\n".join(lines)


def _block(path: list[str], indent: int, value: str, remark: str) -> list[str]:
    lines = [f"{' ' * (indent + 2 * depth)}{quoted(key)}:" for depth, key in enumerate(path)]
    return [*lines[:-1], _remarked(f"{lines[-1]} {value}", remark)]


def _replaced(lines: list[str], node: Node, value: str, remark: str) -> str:
    (first, left), (last, right) = node.start, node.end
    gap = " " if node.start == node.end else ""
    lines[first : last + 1] = [
        _remarked(lines[first][:left] + gap + value + lines[last][right:], remark)
    ]
    return "\n".join(lines)


def _remarked(line: str, remark: str) -> str:
    return f"{line.rstrip()}  # {remark}" if remark else line


def _in_flow(node: Node) -> str:
    if node.pairs is not None:
        entries = (f"{quoted(key)}: {_in_flow(x)}" for key, (_, x) in node.entries().items())
        return f"{{{', '.join(entries)}}}"
    if node.items is not None:
        return f"[{', '.join(map(_in_flow, node.items))}]"
    return json.dumps(node.text) if node.quoted else node.text


def _data(node: Node) -> Data:
    if node.pairs is not None:
        return {key: _data(x) for key, (_, x) in node.entries().items()}
    if node.items is not None:
        return [_data(x) for x in node.items]
    return None if node.is_null else repr(node.text) if node.quoted else node.text


def _with(data: Data, path: list[str], value: str) -> Data:
    if not path:
        return value
    table = data if isinstance(data, dict) else {}
    return table | {path[0]: _with(table.get(path[0]), path[1:], value)}
