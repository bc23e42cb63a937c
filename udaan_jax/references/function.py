"""A trajectory from plain functions of time."""

from collections.abc import Callable
from typing import TypeAlias, cast

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Numbers, Scalar, Vec3
from udaan_jax._core.errors import InputError, must_trace
from udaan_jax._core.quantities import Converter, Optional
from udaan_jax.references.closed_form import one_time
from udaan_jax.references.reference import Reference

OfTime: TypeAlias = Callable[[Scalar], Numbers]


class _Returning(Converter[OfTime]):
    """A function of time that JAX can trace, whose result has the given shape."""

    def __init__(self, shape: tuple[int, ...], in_words: str) -> None:
        self.shape, self.in_words = shape, in_words

    def convert(self, value: object, name: str) -> OfTime:
        if not callable(value):
            raise InputError(f"must be a function of time, got {value!r:.80}.", path=name)
        function = cast(OfTime, value)
        with must_trace(name):
            shape = jax.eval_shape(lambda t: _call(function, t), 0.0).shape
        if shape != self.shape:
            raise InputError(f"must return {self.in_words}, got shape {shape}.", path=name)
        return function


class FunctionPath(Reference):
    """Any function of time written in `jax.numpy`, as a trajectory.

    The functions are static: the same function compiles once, and a new lambda compiles again. For
    numbers that should have gradients or differ in a batch, subclass `Reference`.

    Attributes:
        function: Maps a time, in seconds, to a position, in metres.
        heading: Maps it to the yaw, in radians. By default the yaw is zero.
        rotation: Maps it to the body-to-world matrix. By default that is level at the yaw.

    Examples:
        ```python
        wave = uj.FunctionPath(lambda t: [jnp.sin(t), 0, 1])
        wave.derivatives(0.0, 2)  # rows of position, velocity and acceleration
        ```
    """

    function: OfTime = field(static=True, converter=_Returning((3,), "three numbers"))
    heading: OfTime | None = field(
        default=None, static=True, converter=Optional(_Returning((), "one angle"))
    )
    rotation: OfTime | None = field(
        default=None, static=True, converter=Optional(_Returning((3, 3), "a 3x3 matrix"))
    )

    def position(self, t: ArrayLike) -> Vec3:
        return _call(self.function, t)

    def yaw(self, t: ArrayLike) -> Scalar:
        return super().yaw(t) if self.heading is None else _call(self.heading, t)

    def orientation(self, t: ArrayLike) -> Mat3:
        return super().orientation(t) if self.rotation is None else _call(self.rotation, t)


def _call(function: OfTime, t: ArrayLike) -> jax.Array:
    return jnp.asarray(function(one_time(t)), dtype=float)
