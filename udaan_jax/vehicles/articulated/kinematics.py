"""Where each body of a tree is, and how it moves.

A floating base has the velocity u = (ṗ in world axes, Ω in its own, q'), and a fixed one u = q'.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax.manif import so3
from udaan_jax.vehicles.articulated.spatial import Spatial
from udaan_jax.vehicles.articulated.tree import Tree


class Configuration(NamedTuple):
    """The joints' coordinates, and the pose of the base."""

    coordinates: jax.Array
    position: Vec3
    orientation: Mat3


class Hinge(NamedTuple):
    """A joint as it stands, in world axes."""

    parent: int  # the body
    reach: Vec3  # m, from the parent's origin to the child's
    axis: Vec3
    slides: bool

    def motion(self, rate: Scalar | float) -> Spatial:
        """Return S q': the child's motion, seen from its parent."""
        along, none = self.axis * rate, jnp.zeros(3)
        return Spatial(none, along) if self.slides else Spatial(along, none)

    def effort(self, wrench: Spatial) -> Scalar:
        """Return Sᵀ f: the part of a wrench that the joint's motor bears."""
        return self.axis @ (wrench.linear if self.slides else wrench.angular)


class Kinematics:
    """A tree at one instant. Velocities need `u`, and are worked out when first asked for."""

    def __init__(self, tree: Tree, at: Configuration, u: jax.Array | None = None) -> None:
        self.tree, self.at = tree, at
        self.u = jnp.zeros(6 * tree.floating + len(tree.joints)) if u is None else u
        self.origins, self.rotations, self.hinges = [at.position], [at.orientation], []
        for joint, seat, q in zip(tree.joints, tree.seats, at.coordinates, strict=True):
            (parent, *seating), slides = seat, joint.kind == "prismatic"
            reach, axis, R = _placed(joint.axis, *seating, q, self.rotations[parent], slides)
            self.origins.append(self.origins[parent] + reach)
            self.rotations.append(R)
            self.hinges.append(Hinge(parent, reach, axis, slides))

    @functools.cached_property
    def velocities(self) -> list[Spatial]:
        """(ω, v) of each body."""
        base, rates = self.split(self.u)
        found = [base]
        for hinge, rate in zip(self.hinges, rates, strict=True):
            found.append(found[hinge.parent].motion_at(hinge.reach) + hinge.motion(rate))
        return found

    @functools.cached_property
    def velocity_products(self) -> list[Spatial]:
        """The centripetal and Coriolis acceleration that each joint adds."""
        found = []
        for hinge, rate in zip(self.hinges, self.split(self.u)[1], strict=True):
            omega = self.velocities[hinge.parent].angular
            centripetal = jnp.cross(omega, jnp.cross(omega, hinge.reach))
            swept = jnp.cross(omega, hinge.axis * rate)
            sliding = Spatial(jnp.zeros(3), centripetal + 2 * swept)
            found.append(sliding if hinge.slides else Spatial(swept, centripetal))
        return found

    def accelerations(self, u_dot: jax.Array) -> list[Spatial]:
        """Return (α, a) of each body."""
        base, rates = self.split(u_dot)
        found = [base]
        for hinge, rate, c in zip(self.hinges, rates, self.velocity_products, strict=True):
            found.append(found[hinge.parent].motion_at(hinge.reach) + hinge.motion(rate) + c)
        return found

    def split(self, u: jax.Array) -> tuple[Spatial, jax.Array]:
        """Return the base's part of u or u', in world axes, and the joints' part."""
        if not self.tree.floating:
            return Spatial.zero(), u
        return Spatial(self.rotations[0] @ u[3:6], u[:3]), u[6:]

    def joined(self, base: Spatial, joints: list[Scalar]) -> jax.Array:
        """Undo `split`. It serves a generalised force too."""
        own = [base.linear, base.angular @ self.rotations[0]] if self.tree.floating else []
        return jnp.concatenate([*own, jnp.array(joints, dtype=float)])

    def lever(self, link: str) -> tuple[int, Vec3]:
        """Return a link's body, and the way from that body's origin to the link's."""
        body, offset, _ = self.tree.mounts[link]
        return body, jnp.zeros(3) if offset is None else self.rotations[body] @ offset

    def position(self, link: str) -> Vec3:
        body, r = self.lever(link)
        return self.origins[body] + r

    def orientation(self, link: str) -> Mat3:
        body, _, rotation = self.tree.mounts[link]
        return self.rotations[body] if rotation is None else self.rotations[body] @ rotation

    def pose(self, link: str) -> jax.Array:
        top = jnp.column_stack([self.orientation(link), self.position(link)])
        return jnp.vstack([top, jnp.array([0.0, 0.0, 0.0, 1.0])])

    def velocity(self, link: str) -> Spatial:
        body, r = self.lever(link)
        return self.velocities[body].motion_at(r)

    def jacobian(self, link: str) -> jax.Array:
        """Return J, for which J u is the velocity of a link's origin and then its ω."""
        body, r = self.lever(link)
        columns = [jnp.zeros(6)] * len(self.hinges)
        for k in self.tree.chain(body):
            hinge = self.hinges[k]
            unit = hinge.motion(1.0).motion_at(r)
            columns[k], r = jnp.concatenate([unit.linear, unit.angular]), hinge.reach + r
        J = jnp.array(columns).reshape(-1, 6).T
        if not self.tree.floating:
            return J
        R = self.rotations[0]
        base = jnp.block([[jnp.eye(3), jnp.cross(R.T, r[None]).T], [jnp.zeros((3, 3)), R]])
        return jnp.hstack([base, J])

    def contact_jacobian(self, links: Sequence[str]) -> jax.Array:
        """Return the three rows of the velocity of each of these links' origins."""
        return jnp.vstack([self.jacobian(link)[:3] for link in links])

    def contact_drift(self, links: Sequence[str]) -> jax.Array:
        """Return J' u for those rows."""
        return jnp.concatenate([self.drift(link)[:3] for link in links])

    def drift(self, link: str) -> jax.Array:
        """Return J' u: how a link accelerates while u stays as it is."""
        body, r = self.lever(link)
        omega, coasting = self.velocities[body].angular, self._coasting[body].motion_at(r)
        centripetal = jnp.cross(omega, jnp.cross(omega, r))
        return jnp.concatenate([coasting.linear + centripetal, coasting.angular])

    @functools.cached_property
    def _coasting(self) -> list[Spatial]:
        return self.accelerations(jnp.zeros_like(self.u))


@functools.partial(jax.jit, static_argnames="slides")
def _placed(
    axis: Vec3, offset: Vec3, seated: Mat3 | None, q: Scalar, parent: Mat3, slides: bool
) -> tuple[Vec3, Vec3, Mat3]:
    """Return a joint's reach and axis, and its child's rotation, given its parent's."""
    n, seated = axis * jax.lax.rsqrt(axis @ axis), jnp.eye(3) if seated is None else seated
    axis, reach = parent @ (seated @ n), parent @ offset
    if slides:
        return reach + q * axis, axis, parent @ seated
    # Rodrigues' formula, with the three matrices that do not depend on q kept apart.
    along = seated @ jnp.outer(n, n)
    turn = along + jnp.cos(q) * (seated - along) + jnp.sin(q) * (seated @ so3.hat(n))
    return reach, axis, parent @ turn
