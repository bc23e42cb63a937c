"""Moving parts and states to a local origin and back, without losing a digit.

Float32 resolves 1 mm at 10 km and 0.5 m at UTM northings. So a far position is kept as a
`FarPosition`, and a nearby origin is subtracted from it in float64 before anything is computed.
The origin is level with the user's own, since the ground and the air depend on height.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import TypeAlias, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import AnyArray, FarPosition, PyTree, is_concrete
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import FAR, Optional, Position

Point: TypeAlias = Float[np.ndarray, "3"]  # m, in float64
X = TypeVar("X")


def is_far(tree: PyTree) -> bool:
    """Tell whether `tree` holds a position that is kept in float64."""
    return any(type(leaf) is FarPosition for leaf in jax.tree.leaves(tree))


def rounded(tree: X) -> X:
    """Return `tree` with every position in the working precision."""
    dtype = jnp.result_type(float)
    return jax.tree.map(lambda x: np.asarray(x, dtype) if type(x) is FarPosition else x, tree)


def near(point: AnyArray | None) -> Point | None:
    """Return the local origin for `point`, or None if the user's own will do."""
    if point is None or not is_concrete(point):
        return None
    level = np.nan_to_num(np.asarray(point, float)) * [1, 1, 0]
    # Exact in float32, so that subtracting it from a traced position rounds nothing.
    return level.round().astype(np.float32).astype(float) if abs(level).max() >= FAR else None


def shifted(x: AnyArray, by: AnyArray) -> AnyArray:
    """Return `x + by`: in float64 if both are concrete, and otherwise rounded only once."""
    if is_concrete((x, by)):
        return (np.asarray(x, float) + np.asarray(by, float)).view(FarPosition)
    (x, x_rest), (by, by_rest) = split(x), split(by)
    by, by_rest = (jnp.broadcast_to(part, x.shape) for part in (by, by_rest))
    return x + by + (x_rest + by_rest)


def split(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return `x` in the working precision, and what that rounding loses."""
    dtype = jnp.result_type(float)
    if not isinstance(x, np.ndarray):
        return x, np.zeros((), dtype)
    return np.asarray(x, dtype), np.asarray(x - np.asarray(x, dtype), dtype)


def position_fields(part: object) -> dict[str, Position]:
    """Return the fields of a part itself that are set and hold points of the world frame."""
    found = {}
    for field in dataclasses.fields(part) if dataclasses.is_dataclass(part) else ():
        converter = field.metadata.get("converter")
        converter = converter.converter if isinstance(converter, Optional) else converter
        if isinstance(converter, Position) and converter.holds_points(getattr(part, field.name)):
            found[field.name] = converter
    return found


@functools.singledispatch
def start_of(part: object) -> AnyArray | None:
    """Return the first position in a part, which is where a trajectory starts or is centred."""
    fields = position_fields(part)
    for name, child in dotted.children(part).items():
        point = fields[name].points(child).reshape(-1, 3)[0] if name in fields else start_of(child)
        if point is not None:
            return point
    return None


@functools.singledispatch
def translated(part: PyTree, by: AnyArray) -> PyTree:
    """Return a part with every position in it moved `by`."""
    fields = position_fields(part)
    for name, child in dotted.children(part).items():
        moved = shifted(child, fields[name].spread(by, child)) if name in fields else None
        if (moved := translated(child, by) if moved is None else moved) is not child:
            part = dotted.put(part, name, moved)
    return part


@functools.singledispatch
def pinned(part: object) -> Iterator[Part]:
    """Yield the parts at or below this one that may depend on where the origin is."""
    if isinstance(part, Part):
        own = [kind for kind in type(part).__mro__ if _is_users(kind)]
        declared = not own or any("translation_invariant" in vars(kind) for kind in own)
        if not (declared and part.translation_invariant):
            yield part
    for child in dotted.children(part).values():
        yield from pinned(child)


def origin_of(part: Part) -> Point | None:
    """Return the local origin of a part that is far away and can be moved."""
    return near(start_of(part)) if is_far(part) and not any(pinned(part)) else None


def centred(part: X) -> X:
    """Return a trajectory about its own local origin, for what needs only its shape."""
    origin = origin_of(part) if isinstance(part, Part) else None
    return cast(X, part if origin is None else rounded(translated(part, -origin)))


def state_positions(state: PyTree) -> dict[str, AnyArray]:
    """Return the fields of a state that hold points of the world frame, by dotted path."""
    return {
        path: x
        for path, x in roles.with_role(state, "position").items()
        if isinstance(x, jax.Array | np.ndarray) and x.shape[-1:] == (3,) and x.dtype.kind == "f"
    }


def translated_state(state: X, by: AnyArray) -> X:
    """Return a state, or a history of them, with every position moved `by`."""
    return dotted.put_all(state, {k: shifted(x, by) for k, x in state_positions(state).items()})


def _is_users(kind: type) -> bool:
    return issubclass(kind, Part) and not kind.__module__.startswith("udaan_jax.")
