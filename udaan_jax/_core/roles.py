"""What a field means to the tools, apart from its name.

A built-in part writes `field(..., metadata=role("lag"))`, and a user's `quantity("s", role="lag")`.
Only where a field declares no role is one guessed from how its name ends.
"""

import dataclasses
from typing import Any, Literal, TypeAlias, get_args

import jax
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.quantities import Choice, NonNegative, Optional, Position, Positive, Real

Role: TypeAlias = Literal[
    "lag",  # an actuator's time constant
    "position",  # a place in the world frame, which moves when the origin does
    "velocity",  # the rate of such a place
    "gain",  # tuned by default, and kept positive
    "bias",  # of either sign, even where it starts positive
    "coefficients",  # of a polynomial: three of them are not x, y and z
    "none",  # nothing, whatever the name suggests
]

_BY_ENDING: dict[str, Role] = {
    "time_constant": "lag",
    "angular_velocity": "none",
    "position": "position",
    "velocity": "velocity",
    "bias": "bias",
    "curve": "coefficients",
}
_BY_NAME: dict[str, Role] = dict.fromkeys(("kp", "kd", "ki"), "gain")
_SIGNS = {"any": Real, "nonnegative": NonNegative, "positive": Positive}


def role(name: Role) -> dict[str, Role]:
    """Return the metadata with which a field declares this role."""
    return {"role": name}


def quantity(
    unit: str = "",
    *,
    role: Role = "none",
    sign: Literal["any", "nonnegative", "positive"] | None = None,
    shape: tuple[int | None, ...] | None = None,
    default: ArrayLike | tuple[float, ...] | None = dataclasses.MISSING,  # pyright: ignore
) -> Any:
    """Declare a field of floats in a part or a state: `lag: Array = quantity("s", role="lag")`.

    In a part, the value is then checked in the constructor, in `replace`, in a batch and in a file.

    Args:
        unit: Shown in tables and messages. Values are not converted.
        role: "lag" for an actuator's time constant, "position" or "velocity" for a point in the
            world frame, "gain", "bias", "coefficients" of a polynomial, or "none".
        sign: What values are allowed. A lag or a gain is "nonnegative" unless told.
        shape: By default any. `None` within it is an axis of any length.
        default: A number, a tuple of numbers, or None for a value that may be left unset.

    Examples:
        ```python
        class Damper(uj.Controller):
            kd: jax.Array = uj.quantity("N s/m", role="gain", default=2.0)
            def __call__(self, memory, state, target, dt):
                return uj.Force(-self.kd * state.velocity), memory
        ```
    """
    meaning = Choice(*get_args(Role)).convert(role, "role")
    allowed = sign or ("nonnegative" if meaning in ("lag", "gain") else "any")
    check = _SIGNS[Choice(*_SIGNS).convert(allowed, "sign")](unit, shape)
    check = Position(shape, unit) if meaning == "position" and allowed == "any" else check
    metadata = {
        "unit": unit,
        "role": meaning,
        "check": Optional(check) if default is None else check,
    }
    return dataclasses.field(default=default, metadata=metadata)


def declared_role(root: PyTree, path: str) -> Role | None:
    """Return the role that the field at `path` declares, if it does."""
    return dotted.metadata_at(root, path).get("role")


def role_at(root: PyTree, path: str) -> Role:
    """Return the role of the field at `path`: as declared or, failing that, by its name."""
    name = path.rpartition(".")[2]
    if known := declared_role(root, path) or _BY_NAME.get(name):
        return known
    ending = next((ending for ending in _BY_ENDING if name.endswith(ending)), "")
    return _BY_ENDING.get(ending, "none")


def with_role(root: PyTree, wanted: Role, prefix: str = "") -> dict[str, jax.Array]:
    """Return `{prefix + path: value}` for each field below `root` that is set and has this role."""
    return {
        prefix + path: value
        for path, value in dotted.walk(root)
        if value is not None and not dotted.children(value) and role_at(root, path) == wanted
    }
