"""What is not known about a scenario, as a distribution for each uncertain path."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field

from udaan_jax._core import dotted
from udaan_jax._core.arrays import FarPosition, Key, PyTree, is_concrete, is_manifold
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Inertia, NonNegative, Real
from udaan_jax.simulation import precision


class Distribution(Part):
    """Independent draws for each component of a value."""

    @abc.abstractmethod
    def at(self, nominal: jax.Array, spread: jax.Array) -> jax.Array:
        """@private Return the value for a `spread`: -1 or 1 at the corners that `tune` checks."""

    @abc.abstractmethod
    def draw(self, key: Key, shape: tuple[int, ...]) -> jax.Array:
        """@private Return random spreads, in float32 so that precision does not change them."""


class Uniform(Distribution):
    """A value that lies anywhere from `low` to `high`, whatever the nominal one.

    Attributes:
        low: The least value, in the unit of the field that varies: one number, or one for each
            component.
        high: Likewise, the greatest.

    Examples:
        ```python
        unsure = {"vehicle.mass": uj.Uniform(0.8, 1.0)}  # kg
        batch = uj.sample(uj.replace(uj.load("quadrotor"), {"uncertainty": unsure}), 16)
        ```
    """

    low: jax.Array = field(converter=Real("", None))
    high: jax.Array = field(converter=Real("", None))

    def __check_init__(self) -> None:
        if self.low.shape != self.high.shape and () not in (self.low.shape, self.high.shape):
            raise InputError(
                f"has shape {self.low.shape}, but high has {self.high.shape}.", path="low"
            )
        if is_concrete(self) and np.any(np.asarray(self.low) > np.asarray(self.high)):
            raise InputError(
                f"is {self.low}, which is above high, {self.high}. Swap them.", path="low"
            )

    def at(self, nominal: jax.Array, spread: jax.Array) -> jax.Array:
        return self.low + (self.high - self.low) * (1 + spread) / 2

    def draw(self, key: Key, shape: tuple[int, ...]) -> jax.Array:
        return jax.random.uniform(key, shape, jnp.float32, -1, 1)


class Normal(Distribution):
    """A value that is normal about the nominal one. Its corners, for `tune`, are at 3 `std`.

    Attributes:
        std: The standard deviation, in the unit of the field that varies: one number, or one for
            each component.

    Examples:
        ```python
        unsure = {"offset.position": uj.Normal([0.1, 0.1, 0])}  # m
        batch = uj.sample(uj.replace(uj.load("quadrotor"), {"uncertainty": unsure}), 16)
        ```
    """

    std: jax.Array = field(converter=NonNegative("", None))

    def at(self, nominal: jax.Array, spread: jax.Array) -> jax.Array:
        return nominal + 3 * self.std * spread

    def draw(self, key: Key, shape: tuple[int, ...]) -> jax.Array:
        return jax.random.normal(key, shape, jnp.float32) / 3


def spread_shape(root: PyTree, path: str) -> tuple[int, ...]:
    """Return the shape of one draw for `path`. An inertia varies in its three diagonal entries."""
    return (3,) if _is_inertia(root, path) else dotted.get(root, path).shape


def value_at(root: PyTree, path: str, distribution: Distribution, spread: PyTree) -> PyTree:
    """Return the value of `path` for a `spread`, or for rows of them. NumPy in, NumPy out."""
    xp, nominal = spread.__array_namespace__(), dotted.get(root, path)
    spread_out = jax.tree.map(lambda x: xp.broadcast_to(xp.asarray(x), spread.shape), distribution)
    if not _is_inertia(root, path):
        return spread_out.at(xp.broadcast_to(xp.asarray(nominal), spread.shape), spread)
    J = xp.broadcast_to(xp.asarray(nominal), (*spread.shape, 3))
    moments = spread_out.at(xp.diagonal(J, axis1=-2, axis2=-1), spread)
    return xp.where(np.eye(3, dtype=bool), moments[..., None], J)


def check_uncertainty(root: PyTree, path: str, distribution: object) -> None:
    """Refuse a wrong path or shape, and a uniform range that leaves what the field allows."""
    try:
        _check(root, path, distribution)
    except ValueError as error:
        raise reworded(f"uncertainty: {error}", error) from None


def _check(root: PyTree, path: str, distribution: object) -> None:
    nominal = dotted.get(root, path)
    if not isinstance(distribution, Distribution):
        raise InputError(
            f"needs a Uniform or a Normal, got {type(distribution).__name__}.", path=path
        )
    if is_manifold(nominal):
        raise InputError(f"is not a plain number. Vary offset.{path.split('.')[-1]}.", path=path)
    if not isinstance(nominal, jax.Array | FarPosition):
        raise InputError("cannot vary, as it is not a float array or is not set.", path=path)
    precision.warn_if_drawn(path, nominal)
    shape = spread_shape(root, path)
    for parameter in jax.tree.leaves(distribution):
        if parameter.shape not in ((), shape, shape[-1:]):
            hint = " A Normal takes a deviation alone: its mean is the nominal value."
            raise InputError(
                f"is drawn in shape {shape}, got shape {parameter.shape}."
                + hint * isinstance(distribution, Normal),
                path=path,
            )
    if isinstance(distribution, Uniform) and is_concrete((nominal, distribution)):
        ends = np.stack([-np.ones(shape), np.ones(shape)])
        dotted.converted_rows(root, path, value_at(root, path, distribution, ends))


def _is_inertia(root: PyTree, path: str) -> bool:
    return isinstance(dotted.quantity_at(root, path), Inertia)
