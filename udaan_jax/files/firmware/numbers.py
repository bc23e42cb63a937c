"""Numbers as a firmware stores them, and as people type them."""

import math

import numpy as np

from udaan_jax._core.errors import InputError

Values = dict[str, float | int]


def written(value: float | int) -> str:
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
            if math.isfinite(result):
                return result
    except (ValueError, OverflowError):
        pass
    got = f"{value!r:.40}" if isinstance(value, str | float | None) else type(value).__name__
    raise InputError(f"{where} must be a finite number, got {got}.")
