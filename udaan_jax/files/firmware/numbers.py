"""Numbers as a firmware stores them, and as people type them."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.control.firmware.law import UNLIMITED

Values: TypeAlias = dict[str, float]


class Setting(NamedTuple):
    """One parameter, as the vehicle has it and as the simulation flew it."""

    name: str  # the controller's field
    key: str  # what the firmware calls it
    old: float | None  # None where nothing says
    new: float
    stated: bool  # whether a file gave `old`; otherwise it is the firmware's default

    @property
    def was(self) -> str:
        """The old value, in words."""
        if self.old is None:
            return "its old value is not known"
        return f"was {written(self.old)}" if self.stated else f"the default is {written(self.old)}"


def written(value: float) -> str:
    """Return the shortest text for the float32 nearest `value`.

    It has no exponent, since YAML 1.1 reads `1e-05` as text.
    """
    if isinstance(value, int):
        return str(value)
    return np.format_float_positional(np.float32(value), trim="0")


def number(value: object, where: str) -> float:
    """Return a file's `value`, which may be text with a decimal comma, as a finite float."""
    try:
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            result = float(value.replace(",", ".") if isinstance(value, str) else value)
            if abs(result) <= UNLIMITED * 1.0001:
                return float(str(np.float32(result)))
    except (ValueError, OverflowError):
        pass
    got = f"{value!r:.40}" if isinstance(value, str | float | None) else type(value).__name__
    raise InputError(f"{where} must be a finite number, got {got}.")


def same(a: float | None, b: float | None) -> bool:
    """Tell whether two values are known, and equal in float32 but for rounding."""
    return a is not None and b is not None and math.isclose(a, b, rel_tol=5e-7)


def comment(text: str) -> str:
    """Return `text` as one comment line, whatever a name within it holds."""
    return "# " + "".join(c if c.isprintable() else " " for c in text).rstrip() if text else "#"
