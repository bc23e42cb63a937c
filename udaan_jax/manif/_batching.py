"""Lets a function written for one rotation take array-likes and leading batch axes."""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import PyTree, is_concrete
from udaan_jax._core.errors import InputError, reworded

Shape = tuple[int, ...]
Result = TypeVar("Result")


class _Proper(tuple[int, ...]):
    """The shape of an argument of which the result would be false, were it a reflection."""


SCALAR: Shape = ()
PLANE_POINT: Shape = (2,)
VECTOR: Shape = (3,)
MATRIX: Shape = (3, 3)
QUATERNION: Shape = (4,)
TWIST: Shape = (6,)
POSE: Shape = (4, 4)
ANY_VECTOR: Shape = (-1,)
ROTATION: Shape = _Proper(MATRIX)
PROPER_POSE: Shape = _Proper(POSE)


def unwrap(value: object) -> PyTree:
    """Return the array inside an `SO3`, `S2`, `TSO3` or `TS2`, or inside each of a list of them."""
    if isinstance(value, list | tuple):
        return [unwrap(item) for item in value]
    return getattr(value, "_array", value)


def check_shape(shape: Shape, core: Shape, name: str) -> None:
    """Refuse a shape that does not end in `core`, where -1 stands for any size."""
    tail = shape[len(shape) - len(core) :]
    if len(shape) < len(core) or any(n not in (-1, m) for n, m in zip(core, tail, strict=True)):
        wanted = str(core).replace("-1", "n")
        raise InputError(f"must have shape {wanted}, after any batch axes, got {shape}.", path=name)


def as_floats(value: PyTree, core: Shape, name: str) -> jax.Array:
    """Return `value` as a float array whose shape ends in `core`. A literal stays concrete."""
    if not isinstance(value, jax.Array):
        value = unwrap(value)
        try:
            if is_concrete(value):
                with jax.ensure_compile_time_eval():
                    value = jnp.asarray(value)
            else:
                value = jnp.asarray(value)
        except (TypeError, ValueError) as error:
            raise reworded(f"{name} must be an array of real numbers: {error}", error) from None
    check_shape(value.shape, core, name)
    if jnp.issubdtype(value.dtype, jnp.floating):
        return value
    if jnp.issubdtype(value.dtype, jnp.complexfloating):
        raise InputError(f"must be an array of real numbers, got {value.dtype}.", path=name)
    with jax.ensure_compile_time_eval():
        return value.astype(float)


def warn_if_reflection(M: jax.Array, name: str, stacklevel: int) -> None:
    """Warn if any of these rotations or poses is a reflection. A traced one is not looked at."""
    if not is_concrete(M):
        return
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(np.asarray(M)[..., :3, :3], (-2, -1), (0, 1))
    with np.errstate(all="ignore"):  # written out, as LAPACK is slow on a large batch
        determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
        mirrored = np.any(np.abs(determinant + 1) < 0.5)
    if mirrored:
        warnings.warn(
            f"{name} holds a reflection (determinant -1), which is no rotation. "
            "Reverse one axis to make the frame right-handed.",
            stacklevel=stacklevel + 1,
        )


def batched(*cores: Shape) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """Compile a function of single items, and map it over its arguments' leading axes.

    `cores` are the shapes of the first arguments, whose leading axes broadcast as in NumPy.
    Any further arguments are static.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        signature = inspect.signature(function)
        names = list(signature.parameters)

        @functools.wraps(function)
        def mapped(arrays: list[jax.Array], static: tuple[object, ...]) -> Result:
            dtype = jnp.result_type(*arrays)
            arrays = [array.astype(dtype) for array in arrays]
            return _map_leading_axes(lambda *items: function(*items, *static), arrays, cores, names)

        del mapped.__wrapped__  # keeps the name for tracebacks, but not the signature
        compiled = jax.jit(mapped, static_argnums=1, inline=True)

        @functools.wraps(function)
        def wrapper(*args: object, **kwargs: object) -> Result:
            if kwargs or len(args) != len(names):
                bound = signature.bind(*args, **kwargs)
                bound.apply_defaults()
                args = bound.args
            arrays = [
                as_floats(value, core, f"{function.__name__}: {name}")
                for value, core, name in zip(args, cores, names, strict=False)
            ]
            for array, core, name in zip(arrays, cores, names, strict=False):
                if isinstance(core, _Proper):
                    warn_if_reflection(array, f"{function.__name__}: {name}", stacklevel=2)
            return compiled(arrays, args[len(cores) :])

        return wrapper

    return decorate


def _map_leading_axes(
    function: Callable[..., Result],
    arrays: list[jax.Array],
    cores: tuple[Shape, ...],
    names: list[str],
) -> Result:
    leading = [a.shape[: a.ndim - len(core)] for a, core in zip(arrays, cores, strict=True)]
    try:
        batch = np.broadcast_shapes(*leading)
    except ValueError:
        found = ", ".join(f"{name} has {axes}" for name, axes in zip(names, leading, strict=False))
        raise InputError(f"Batch axes must be equal or broadcast, but {found}.") from None
    for _ in batch:
        function = jax.vmap(function, in_axes=[0 if axes else None for axes in leading])
    return function(
        *(
            jnp.broadcast_to(array, batch + array.shape[len(axes) :]) if axes else array
            for array, axes in zip(arrays, leading, strict=True)
        )
    )
