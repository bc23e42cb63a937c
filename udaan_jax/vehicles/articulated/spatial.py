"""Spatial vectors and inertias (Featherstone 2008), each in world axes about a body's own origin.

So going from a body to its parent takes a shift and no rotation. About one common point, float32
would lose the small inertia of a wrist beside its m r². `jax.jit` here only lets every link share
one trace.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.matrices import solve_definite


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Spatial:
    """A motion, as (ω, v) or (α, a), or a wrench, as (moment, force)."""

    angular: Vec3
    linear: Vec3

    @staticmethod
    def zero() -> "Spatial":
        return Spatial(jnp.zeros(3), jnp.zeros(3))

    def __add__(self, other: "Spatial") -> "Spatial":
        return Spatial(self.angular + other.angular, self.linear + other.linear)

    def __sub__(self, other: "Spatial") -> "Spatial":
        return Spatial(self.angular - other.angular, self.linear - other.linear)

    def __mul__(self, factor: ArrayLike) -> "Spatial":
        return Spatial(self.angular * factor, self.linear * factor)

    def __matmul__(self, other: "Spatial") -> Scalar:
        return self.angular @ other.angular + self.linear @ other.linear

    def motion_at(self, r: Vec3) -> "Spatial":
        """Return this motion at the point r from here, but for the centripetal term."""
        return Spatial(self.angular, self.linear + jnp.cross(self.angular, r))

    def wrench_from(self, r: Vec3) -> "Spatial":
        """Return this wrench about the point from which here lies at r."""
        return Spatial(self.angular + jnp.cross(r, self.linear), self.linear)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class SpatialInertia:
    """The blocks of [[A, B], [Bᵀ, C]], which takes an acceleration to a wrench."""

    A: Mat3
    B: Mat3
    C: Mat3

    @staticmethod
    @jax.jit
    def rigid(mass: Scalar, first_moment: Vec3, inertia: Mat3) -> "SpatialInertia":
        x, y, z = first_moment
        B = jnp.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
        return SpatialInertia(inertia, B, jnp.where(np.eye(3, dtype=bool), mass, 0.0))

    def __add__(self, other: "SpatialInertia") -> "SpatialInertia":
        return SpatialInertia(self.A + other.A, self.B + other.B, self.C + other.C)

    @jax.jit
    def __matmul__(self, x: Spatial) -> Spatial:
        moment = self.A @ x.angular + self.B @ x.linear
        return Spatial(moment, x.angular @ self.B + self.C @ x.linear)

    @jax.jit
    def less(self, U: Spatial, D: Scalar) -> "SpatialInertia":
        """Return I - U Uᵀ / D: what is left once a joint gives way."""
        V = U * (1 / D)
        return SpatialInertia(
            _mirrored(self.A - jnp.outer(U.angular, V.angular)),
            self.B - jnp.outer(U.angular, V.linear),
            _mirrored(self.C - jnp.outer(U.linear, V.linear)),
        )

    @jax.jit
    def seen_from(self, r: Vec3) -> "SpatialInertia":
        """Return the inertia about the point from which here lies at r."""
        B = self.B + jnp.cross(r[None], self.C).T
        A = self.A + jnp.cross(r[None], self.B).T - jnp.cross(B, r[None])
        return SpatialInertia(_mirrored(A), B, self.C)

    def solve(self, wrench: Spatial) -> Spatial:
        """Return the acceleration that `wrench` gives."""
        matrix = jnp.block([[self.A, self.B], [self.B.T, self.C]])
        x = solve_definite(matrix, jnp.concatenate([wrench.angular, wrench.linear]))
        return Spatial(x[:3], x[3:])


@jax.jit
def turned(R: Mat3, inertia: Mat3) -> Mat3:
    """Return R J Rᵀ."""
    return _mirrored(R @ inertia @ R.T)


def _mirrored(symmetric: Mat3) -> Mat3:
    """Keep it exactly symmetric. Half of it is then never computed."""
    return jnp.where(np.tri(3, dtype=bool), symmetric, symmetric.T)
