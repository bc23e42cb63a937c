"""Field converters that give each physical number its unit, shape and allowed range.

A part declares `mass: Scalar = field(default=0.9, converter=Positive("kg"))`. The same converter
then guards the constructor, `replace`, `Batch` and the scenario file. Shapes are always checked,
values whenever they are concrete, which includes a literal inside `jax.jit`.
"""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import AnyArray, FarPosition, ManifoldPoint, PyTree, is_concrete
from udaan_jax._core.errors import InputError

T = TypeVar("T")
FAR = 1024.0  # m; nearer than this, float32 resolves 0.06 mm


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice most like `word`, or lists them all."""
    by_case = {choice.lower(): choice for choice in choices}
    ending = [path for path in by_case if path.endswith(f".{word.lower()}")]
    if close := ending or difflib.get_close_matches(word.lower(), by_case, n=1):
        return f"Did you mean {by_case[close[0]]!r}?"
    return f"Choose from: {', '.join(by_case.values())}." if by_case else "There are none."


class Converter(Generic[T]):
    """Turns what a user gave into what a field stores. `Part` fills in the field's name."""

    name = "value"

    def __call__(self, value: object) -> T:
        return self.convert(value, self.name)

    def convert(self, value: object, name: str) -> T:
        """Return the value to store, or raise an `InputError` whose path is `name`."""
        raise NotImplementedError


class Real(Converter[jax.Array]):
    """Finite floats.

    `shape` may hold `None` for an axis of any length, or be `None` for any shape at all. Where
    it is fixed, a scalar stands for equal entries.
    """

    requirement = "finite"

    def __init__(self, unit: str = "", shape: tuple[int | None, ...] | None = ()) -> None:
        self.unit, self.shape = unit, shape

    def convert(self, value: object, name: str, *, per_flight: bool = False) -> jax.Array:
        """Convert one value or, with `per_flight`, a row of them for each flight of a batch."""
        if isinstance(value, str) and "%" in value:
            raise InputError(
                f"cannot be a percentage, got {value!r:.80}. Give the amount.", path=name
            )
        if isinstance(value, str):
            unit = f" in {self.unit}, with no unit or" if self.unit else " with no"
            raise InputError(f"must be a number{unit} quotes, got {value!r:.80}.", path=name)
        array = _floats(value, name)
        if per_flight and array.ndim == 0:
            raise InputError("needs one row a flight, got one number.", path=name)
        array = self._shaped(array, name, int(per_flight))
        if not isinstance(array, np.ndarray):
            return array
        wrong = ~(np.isfinite(array) & self._allows(array))
        if per_flight:
            wrong &= ~np.isnan(array)  # it marks that one flight as diverged
        if wrong.any():
            got = f"{array[wrong][0]:g} {self.unit}".strip()
            raise InputError(f"must be {self.requirement}, got {got}.", path=name)
        with jax.ensure_compile_time_eval():
            return jax.device_put(np.array(array))

    def _allows(self, array: np.ndarray) -> np.ndarray:
        return np.ones(array.shape, bool)

    def _shaped(self, array: AnyArray, name: str, leading: int) -> AnyArray:
        given = array.shape[leading:]
        if self.shape is None or (
            len(given) == len(self.shape)
            and all(want in (None, got) for want, got in zip(self.shape, given, strict=True))
        ):
            return array
        if given == () and None not in self.shape:
            spread = array.reshape(array.shape + (1,) * len(self.shape))
            return array.__array_namespace__().broadcast_to(spread, array.shape + self.shape)
        each = " for each flight" if leading else ""
        raise InputError(f"must be {self._expected()}{each}, got shape {array.shape}.", path=name)

    def _expected(self) -> str:
        if not self.shape:
            return "one number"
        if len(self.shape) == 1 and self.shape[0] is not None:
            return f"one number or {self.shape[0]}"
        return f"an array of shape {self.shape}".replace("None", "n")


class NonNegative(Real):
    """Floats that are zero or more."""

    requirement = "finite and zero or more"

    def _allows(self, array: np.ndarray) -> np.ndarray:
        return array >= 0


class Positive(NonNegative):
    """Floats that are more than zero."""

    requirement = "positive and finite"

    def _allows(self, array: np.ndarray) -> np.ndarray:
        return array > 0


class Position(Real):
    """Points of the world frame, which move with the origin. Far ones are kept in float64."""

    def __init__(self, shape: tuple[int | None, ...] | None = (3,), unit: str = "m") -> None:
        super().__init__(unit, shape)

    def convert(self, value: object, name: str, *, per_flight: bool = False) -> jax.Array:
        array = super().convert(value, name, per_flight=per_flight)
        if array.dtype == np.float64 or not is_concrete(array) or not self.holds_points(array):
            return array
        exact = np.array(self._shaped(np.asarray(value, float), name, int(per_flight)))
        if not (np.abs(self.points(exact)) >= FAR).any():
            return array
        exact.flags.writeable = False
        return cast(jax.Array, exact.view(FarPosition))

    def holds_points(self, value: AnyArray | None) -> bool:
        """Tell whether a field's value has any points."""
        return value is not None and value.size > 0 and self.points(value).shape[-1:] == (3,)

    def points(self, value: AnyArray) -> AnyArray:
        """Return the points in a field's value, with x, y and z on the last axis."""
        return value

    def spread(self, by: AnyArray, value: AnyArray) -> AnyArray:
        """Return what to add to a field's value to move its points `by`."""
        return by


class Inertia(Real):
    """A 3x3 inertia matrix, for which three principal moments may stand."""

    def __init__(self) -> None:
        super().__init__("kg m^2", (3, 3))

    def convert(self, value: object, name: str, *, per_flight: bool = False) -> jax.Array:
        J = super().convert(value, name, per_flight=per_flight)
        if is_concrete(J):
            matrices = np.asarray(J, float).reshape(-1, 3, 3)
            matrices = matrices[~np.isnan(matrices).any(axis=(1, 2))]
            # Loose enough for a finite difference in one entry, tight enough for a wrong sign.
            skew = np.abs(matrices - matrices.mT).max(axis=(1, 2))
            if (skew > 1e-3 * np.abs(matrices).max(axis=(1, 2))).any():
                raise InputError("must be a symmetric matrix.", path=name)
            if (least := np.linalg.eigvalsh(matrices).min(initial=np.inf)) <= 0:
                raise InputError(f"must have positive principal moments, got {least:g}.", path=name)
        return J

    def _shaped(self, array: AnyArray, name: str, leading: int) -> AnyArray:
        given = array.shape[leading:]
        if given == (3,):
            return array.__array_namespace__().where(np.eye(3, dtype=bool), array[..., None], 0)
        if given != (3, 3):
            raise InputError(
                f"must be three principal moments or a 3x3 matrix, got shape {array.shape}.",
                path=name,
            )
        return array


class Signal(Real):
    """Floats computed in flight. Only the shape is checked: a NaN is data, and flags the flight."""

    def convert(self, value: object, name: str, *, per_flight: bool = False) -> jax.Array:
        array = jnp.asarray(value, dtype=float)
        if self.shape and array.ndim == 0:
            raise InputError("must be a vector, got one number.", path=name)
        return jnp.asarray(self._shaped(array, name, max(array.ndim - len(self.shape or ()), 0)))


class Flag(Converter[bool]):
    """True or false, for a static field."""

    def convert(self, value: object, name: str) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"must be true or false, got {value!r}.", path=name)
        return bool(value)


class Optional(Converter[T | None]):
    """`None`, which switches a feature off at no cost, or whatever `converter` accepts."""

    def __init__(self, converter: Converter[T]) -> None:
        self.converter = converter

    def convert(self, value: object, name: str) -> T | None:
        return None if value is None else self.converter.convert(value, name)


class Choice(Converter[str]):
    """One of a few names, for a static field. Letter case does not matter."""

    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def convert(self, value: object, name: str) -> str:
        for choice in self.choices:
            if isinstance(value, str) and value.lower() == choice.lower():
                return choice
        raise InputError(f"cannot be {value!r}. {nearest(str(value), self.choices)}", path=name)


class Static(Converter[T]):
    """A Python number for a static field, which shapes the compiled program."""

    def __init__(self, kind: Callable[[Any], T], unit: str = "", *, zero: bool = False) -> None:
        self.kind, self.unit, self.zero = kind, unit, zero

    def convert(self, value: object, name: str) -> T:
        if not is_concrete(value):
            raise InputError("is static: give a Python number, not a traced value.", path=name)
        if isinstance(value, jax.Array | np.ndarray | np.floating) and np.ndim(value) == 0:
            value = float(str(np.asarray(value)))  # float32(0.002) means 0.002
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"must be a number, got {value!r}.", path=name)
        overflows = isinstance(value, int) and value.bit_length() > 1023
        number = math.inf if overflows else float(value)
        if not math.isfinite(number) or number < 0 or (number == 0 and not self.zero):
            requirement = (NonNegative if self.zero else Positive).requirement
            raise InputError(
                f"must be {requirement}, got {value} {self.unit}".strip() + ".", path=name
            )
        if self.kind is int and not number.is_integer():
            raise InputError(f"must be a whole number, got {value}.", path=name)
        return self.kind(value)


class Instance(Converter[T]):
    """A part of the class `kind`. With `build`, a dict stands for its keyword arguments."""

    def __init__(self, kind: type[T], *, build: bool = False) -> None:
        self.kind, self.build = kind, build

    def convert(self, value: object, name: str) -> T:
        if self.build and isinstance(value, dict):
            return self.kind(**value)
        if not isinstance(value, self.kind):
            got = "the class itself" if isinstance(value, type) else type(value).__name__
            raise InputError(f"must be of the kind {self.kind.__name__}, got {got}.", path=name)
        return value


def convert_like(value: object, old: PyTree, name: str, *, per_flight: bool = False) -> PyTree:
    """Convert `value` to the kind and shape of `old`, which is an array, an `SO3` or an `S2`."""
    if not isinstance(old, ManifoldPoint):
        return Real("", np.shape(old)).convert(value, name, per_flight=per_flight)
    new = old._checked(value, name)
    got, expected = jax.tree.leaves(new)[0].shape, jax.tree.leaves(old)[0].shape
    if got[per_flight:] != expected:
        each = " for each flight" if per_flight else ""
        raise InputError(f"must have shape {expected}{each}, got shape {got}.", path=name)
    return new


def _floats(value: PyTree, name: str) -> AnyArray:
    """Return a NumPy array in JAX's working precision or, for a traced value, a JAX array."""
    dtype = jnp.result_type(float)
    if not is_concrete(value):
        return jnp.asarray(value, dtype=dtype)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"must have rows of equal length, got {value!r:.80}.", path=name) from None
    if array.dtype.kind not in "fiu" or any(isinstance(x, bool) for x in jax.tree.leaves(value)):
        raise InputError(f"must be a number or a list of numbers, got {value!r:.80}.", path=name)
    with np.errstate(over="ignore"):
        return array.astype(dtype)
