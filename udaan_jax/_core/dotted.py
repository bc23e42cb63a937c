"""Dotted paths, the one way to address a value: "vehicle.rotors.time_constant".

A step of a path is a field's name, a dict's key or a position in a tuple. In a pattern, `*` stands
for any one step and `**` for any number of them.
"""

import copy
import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import FarPosition, PyTree, is_concrete, is_manifold
from udaan_jax._core.errors import InputError, within
from udaan_jax._core.quantities import Converter, Optional, Real, convert_like, nearest


def get(root: PyTree, path: str) -> PyTree:
    """Return the value at `path`, or raise an error that offers the nearest right path."""
    if not isinstance(path, str):
        raise InputError(f"A dotted path must be text such as 'vehicle.mass', got {path!r}.")
    node, steps = root, path.split(".")
    for depth, step in enumerate(steps):
        if node is None:
            raise InputError(
                f"is not a dotted path here, as {'.'.join(steps[:depth])} is not set.", path=path
            )
        if step not in children(node):
            raise InputError(
                f"is not a dotted path here. {nearest(path, dict(walk(root)))}", path=path
            )
        node = children(node)[step]
    return node


def put(root: PyTree, path: str, value: object) -> PyTree:
    """Return a copy of `root` with `value` at `path`. Nothing is checked or recomputed."""
    step, _, rest = path.partition(".")
    child = put(children(root)[step], rest, value) if rest else value
    if dataclasses.is_dataclass(root):
        changed = copy.copy(root)
        object.__setattr__(changed, step, child)
        return changed
    if isinstance(root, dict):
        return {key: child if str(key) == step else old for key, old in root.items()}
    items = (children(root) | {step: child}).values()
    return root._make(items) if hasattr(root, "_make") else type(root)(items)


def put_all(root: PyTree, values: dict[str, PyTree]) -> PyTree:
    """Apply `put` for each path and value."""
    for path, value in values.items():
        root = put(root, path, value)
    return root


def children(node: PyTree) -> dict[str, PyTree]:
    """Return what lies one step below `node`."""
    if is_manifold(node) or isinstance(node, type):
        return {}
    if dataclasses.is_dataclass(node):
        return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    if isinstance(node, dict):  # keys that are paths themselves cannot be steps
        return {str(key): child for key, child in node.items() if "." not in str(key)}
    if isinstance(node, list | tuple):
        names = getattr(node, "_fields", map(str, range(len(node))))
        return dict(zip(names, node, strict=True))
    return {}


def walk(node: PyTree, prefix: str = "") -> Iterator[tuple[str, PyTree]]:
    """Yield every path below `node` with its value, each parent before its children."""
    for step, child in children(node).items():
        yield prefix + step, child
        yield from walk(child, f"{prefix}{step}.")


def arrays(root: PyTree, patterns: Iterable[str]) -> dict[str, jax.Array]:
    """Return the float arrays at or below the paths that match, refusing a pattern with none."""
    everything = {
        path: jax.tree.leaves(node)[0]
        for path, node in walk(root)
        if is_manifold(node) or eqx.is_inexact_array(node)
    }
    found = {}
    for pattern in patterns:
        if not isinstance(pattern, str) or "*" not in pattern:
            get(root, pattern)
        matching = {path: x for path, x in everything.items() if matches(pattern, path)}
        if not matching:
            raise InputError(f"{pattern} matches no float value. {nearest(pattern, everything)}")
        found |= matching
    return found


def matches(pattern: str, path: str) -> bool:
    """Tell whether `path` is at or below something that `pattern` names."""
    expression = re.escape(pattern).replace(r"\*\*\.", r"(?:[^.]+\.)*").replace(r"\*", "[^.]*")
    return re.fullmatch(rf"{expression}(\..*)?", path) is not None


def metadata_at(root: PyTree, path: str) -> Mapping[str, Any]:
    """Return what the field at `path` declares of itself. An item of a list declares nothing."""
    above, _, step = path.rpartition(".")
    parent = get(root, above) if above else root
    fields = dataclasses.fields(parent) if dataclasses.is_dataclass(parent) else ()
    return next((f.metadata for f in fields if f.name == step), {})


def converter_at(root: PyTree, path: str) -> Callable[[object], PyTree] | None:
    """Return the converter declared for the field at `path`, if there is one."""
    return metadata_at(root, path).get("converter")


def quantity_at(root: PyTree, path: str) -> Real | None:
    """Return the unit and range declared for the numbers at `path`, if there are any."""
    converter = converter_at(root, path)
    converter = converter.converter if isinstance(converter, Optional) else converter
    return converter if isinstance(converter, Real) else None


def unit_at(root: PyTree, path: str) -> str:
    """Return the unit declared for the numbers at `path`, or nothing."""
    quantity = quantity_at(root, path)
    return metadata_at(root, path).get("unit", "") if quantity is None else quantity.unit


def converted(root: PyTree, path: str, value: object) -> PyTree:
    """Return `value` checked and converted as the constructor would for the field at `path`."""
    old, converter = get(root, path), converter_at(root, path)
    if isinstance(converter, Converter):
        return converter.convert(value, path)
    if is_manifold(old) or eqx.is_inexact_array(old):
        return convert_like(value, old, path)
    if dataclasses.is_dataclass(old) and not dataclasses.is_dataclass(value):
        raise InputError(f"is a whole {type(old).__name__}. Name one of its fields.", path=path)
    return value if converter is None else converter(value)


def converted_rows(root: PyTree, path: str, rows: PyTree) -> PyTree:
    """Return one value for each flight, checked and converted for the field at `path`."""
    old, quantity = get(root, path), quantity_at(root, path)
    if quantity is not None:
        return quantity.convert(rows, path, per_flight=True)
    if is_manifold(old) or eqx.is_inexact_array(old):
        return convert_like(rows, old, path, per_flight=True)
    raise InputError(
        "cannot differ between flights, as it is not a float array. "
        "Name a float field, or make a batch for each value.",
        path=path,
    )


def recheck(root: PyTree, paths: Iterable[str]) -> None:
    """Run the constructors' checks again on every part that holds one of `paths`."""
    parents = {path.rsplit(".", n)[0] for path in paths for n in range(1, path.count(".") + 1)}
    for parent in [*sorted(parents, key=lambda path: -path.count(".")), ""]:
        node = get(root, parent) if parent else root
        try:
            for kind in type(node).__mro__:
                vars(kind).get("__check_init__", lambda _: None)(node)
        except InputError as error:
            raise within(parent, error) from None
        except ValueError as error:  # a user's part starts its message with the field's name
            raise within(parent, InputError(str(error)), separator=".") from None


def with_declared_floats(tree: PyTree) -> PyTree:
    """Make a float of each integer in a field that is declared as one, so that it can be tuned."""
    floats = {}
    for path, node in [("", tree), *walk(tree)]:
        for x in dataclasses.fields(node) if isinstance(node, eqx.Module) else ():
            value, is_plain = getattr(node, x.name), not x.metadata.keys() & {"static", "converter"}
            if is_plain and x.type in (float, "float") and type(value) is int:
                floats[f"{path}.{x.name}".lstrip(".")] = float(value)
    return put_all(tree, floats)


def with_float_arrays(tree: PyTree) -> PyTree:
    """Make every float an array in the working precision, so that none retraces or is left out.

    A `FarPosition` keeps its digits.
    """

    def convert(leaf: PyTree) -> PyTree:
        if isinstance(leaf, jax.Array) and leaf.dtype == dtype and not leaf.weak_type:
            return leaf
        if type(leaf) is FarPosition or not (isinstance(leaf, float) or eqx.is_inexact_array(leaf)):
            return leaf
        if not is_concrete(leaf):
            return jnp.asarray(leaf, dtype=dtype)
        with jax.ensure_compile_time_eval():
            return jax.device_put(np.asarray(leaf, dtype))

    dtype = jnp.result_type(float)
    return jax.tree.map(convert, tree)
