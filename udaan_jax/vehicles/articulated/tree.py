"""Links gathered into rigid bodies, one for each joint. None of this changes in flight."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax.manif import so3
from udaan_jax.vehicles.articulated.links import Joint, Link
from udaan_jax.vehicles.articulated.spatial import turned


class Mount(NamedTuple):
    """Axes that are fixed in a body."""

    body: int
    offset: Vec3 | None  # m; None at the body's own origin
    rotation: Mat3 | None  # None along the body's own axes

    def point(self, x: Vec3) -> Vec3:
        """Return in the body's axes the point that is at x in these."""
        x = x if self.rotation is None else self.rotation @ x
        return x if self.offset is None else self.offset + x


class Mass(NamedTuple):
    """Of a body, about its origin and in its axes."""

    mass: Scalar  # kg
    first_moment: Vec3  # kg m
    inertia: Mat3  # kg m^2


class Tree(NamedTuple):
    """Body 0 is the base, and joint k carries body k + 1. Parents come before their children."""

    masses: list[Mass]
    joints: list[Joint]
    seats: list[Mount]  # of each joint, on the parent body
    mounts: dict[str, Mount]  # of each link
    floating: bool

    @staticmethod
    def of(links: Mapping[str, Link], order: Sequence[str], floating: bool) -> "Tree":
        tree = Tree([], [], [], {}, floating)
        for name in order:
            link = links[name]
            mount = None if link.parent is None else _seat(tree.mounts[link.parent], link)
            if mount is not None and link.joint is not None:
                tree.joints.append(link.joint)
                tree.seats.append(mount)
                mount = None
            if mount is None:
                mount = Mount(len(tree.masses), None, None)
                tree.masses.append(_mass(link, mount))
            else:
                both = tree.masses[mount.body], _mass(link, mount)
                tree.masses[mount.body] = jax.tree.map(jnp.add, *both)
            tree.mounts[name] = mount
        return tree

    def chain(self, body: int) -> list[int]:
        """Return the joints that move a body, from its own down to the base's."""
        joints = []
        while body:
            joints.append(body - 1)
            body = self.seats[body - 1].body
        return joints


def _seat(parent: Mount, link: Link) -> Mount:
    rotation = parent.rotation
    if link.rpy is not None:
        roll, pitch, yaw = link.rpy
        turn = so3.rotation_z(yaw) @ so3.rotation_y(pitch) @ so3.rotation_x(roll)
        rotation = turn if rotation is None else rotation @ turn
    return Mount(parent.body, parent.point(link.offset), rotation)


def _mass(link: Link, mount: Mount) -> Mass:
    J = link.inertia if mount.rotation is None else turned(mount.rotation, link.inertia)
    return _about_origin(link.mass, mount.point(link.center_of_mass), J)


@jax.jit
def _about_origin(m: Scalar, c: Vec3, J: Mat3) -> Mass:
    return Mass(m, m * c, J + m * ((c @ c) * jnp.eye(3) - jnp.outer(c, c)))
