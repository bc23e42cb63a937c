"""Solids for a trajectory to keep clear of."""

import abc
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax import lax

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Converter, Instance, Optional, Position, Positive, Real
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import norm

MAX_OBSTACLES = 64


class Obstacle(Part):
    """A convex solid. A subclass writes `distance`."""

    @abc.abstractmethod
    def distance(self, point: Vec3) -> Scalar:
        """Return the distance from the surface, in metres. It is negative inside.

        Args:
            point: In metres and world axes.

        Examples:
            ```python
            uj.Sphere([0, 0, 1], 0.2).distance(jnp.array([1.0, 0, 1]))  # 0.8
            ```
        """

    def nearest_share(self, start: Vec3, end: Vec3) -> Scalar:
        """@private Return how far along a segment, from 0 to 1, it comes nearest."""

        # The distance from a convex solid is convex, so its slope changes sign once.
        def halve(_: int, bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            low, high = bounds
            middle = (low + high) / 2
            _, slope = jax.jvp(self.distance, (start + middle * (end - start),), (end - start,))
            return jnp.where(slope < 0, middle, low), jnp.where(slope < 0, high, middle)

        bounds = jnp.zeros(()), jnp.ones(())
        return lax.fori_loop(0, jnp.finfo(start.dtype).nmant, halve, bounds)[0]

    def segment_distance(self, start: Vec3, end: Vec3) -> Scalar:
        """Return the least distance of any point of a straight segment, such as a cable.

        Args:
            start: One end, in metres and world axes.
            end: The other.

        Examples:
            ```python
            ball = uj.Sphere([0, 0, 1], 0.2)
            ball.segment_distance(jnp.array([1.0, 0, 0]), jnp.array([1.0, 0, 2]))  # 0.8
            ```
        """
        fixed, *ends = lax.stop_gradient((self, start, end))  # a minimum has no slope along it
        return self.distance(start + fixed.nearest_share(*ends) * (end - start))


class Sphere(Obstacle):
    """A ball.

    Examples:
        ```python
        uj.Sphere([0, 0, 1], radius=0.5).distance(jnp.array([2.0, 0.0, 1.0]))  # 1.5 m
        ```
    """

    center: Vec3 = field(converter=Position())  # world frame
    radius: Scalar = field(converter=Positive("m"))  # from the centre to the surface

    def distance(self, point: Vec3) -> Scalar:
        return norm(point - self.center) - self.radius

    def nearest_share(self, start: Vec3, end: Vec3) -> Scalar:
        return _projection(self.center - start, end - start)


class Cylinder(Obstacle):
    """A bar or a pole with a round section.

    Attributes:
        center: The middle of its axis, in the world frame.
        radius: The distance from its axis to its side.
        axis: Its direction, in world axes. It need not be a unit vector.
        length: The distance between its flat ends. Without one it has no ends.

    Examples:
        ```python
        pole = uj.Cylinder([1, 0, 0], radius=0.1)
        pole.distance(jnp.array([0.0, 0.0, 5.0]))  # 0.9 m
        ```
    """

    center: Vec3 = field(converter=Position())
    radius: Scalar = field(converter=Positive("m"))
    _: KW_ONLY
    axis: Vec3 = field(default=(0, 0, 1), converter=Real("", (3,)))
    length: Scalar | None = field(default=None, converter=Optional(Positive("m")))

    def __check_init__(self) -> None:
        if is_concrete(self.axis) and not np.any(self.axis):
            raise InputError("must give a direction, such as [0, 1, 0], but is zero.", path="axis")

    def distance(self, point: Vec3) -> Scalar:
        offset = point - self.center
        radial = norm(self._across(offset)) - self.radius
        if self.length is None:
            return radial
        axial = jnp.abs(offset @ self.axis) / norm(self.axis) - self.length / 2
        return _beyond_faces(jnp.stack([radial, axial]))

    def nearest_share(self, start: Vec3, end: Vec3) -> Scalar:
        if self.length is not None:
            return super().nearest_share(start, end)
        return _projection(self._across(self.center - start), self._across(end - start))

    def _across(self, vector: Vec3) -> Vec3:
        return vector - (vector @ self.axis) / (self.axis @ self.axis) * self.axis


class Box(Obstacle):
    """A block with six flat faces.

    Attributes:
        center: Its centre, in the world frame.
        size: The lengths of its edges, along its own x, y and z.
        rotation: The rotation vector that turns it about its centre.

    Examples:
        ```python
        wall = uj.Box([2, 0, 1], size=[0.2, 4, 2])
        wall.distance(jnp.array([0.0, 0.0, 1.0]))  # 1.9 m
        ```
    """

    center: Vec3 = field(converter=Position())
    size: Vec3 = field(converter=Positive("m", (3,)))
    _: KW_ONLY
    rotation: Vec3 = field(default=0.0, converter=Real("rad", (3,)))

    def distance(self, point: Vec3) -> Scalar:
        offset = so3.exp(self.rotation).T @ (point - self.center)
        return _beyond_faces(jnp.abs(offset) - self.size / 2)


class Obstacles(Converter[tuple[Obstacle, ...]]):
    """One obstacle, or a list of them."""

    def convert(self, value: object, name: str) -> tuple[Obstacle, ...]:
        given = tuple(value) if isinstance(value, list | tuple) else (value,)
        if len(given) > MAX_OBSTACLES:
            raise InputError(f"may hold {MAX_OBSTACLES} obstacles, got {len(given)}.", path=name)
        return tuple(Instance(Obstacle).convert(x, f"{name}.{k}") for k, x in enumerate(given))


def _projection(point: Vec3, along: Vec3) -> Scalar:
    return jnp.clip(point @ along / (along @ along + 1e-12), 0, 1)


def _beyond_faces(excess: jax.Array) -> Scalar:
    """Return the distance of a point that lies this far outside faces that meet at right angles."""
    return jnp.where(excess.max() > 0, norm(jnp.maximum(excess, 0)), excess.max())
