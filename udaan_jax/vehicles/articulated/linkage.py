"""A tree of links as a model to be asked: its poses, Jacobians, inertia and dynamics."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from typing import TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core.arrays import Mat3, Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Flag, NonNegative, Optional, Real, Static, nearest
from udaan_jax.vehicles.articulated import drives, dynamics, tasks
from udaan_jax.vehicles.articulated.kinematics import Configuration, Kinematics
from udaan_jax.vehicles.articulated.links import (
    MAX_JOINTS,
    Joint,
    Link,
    Links,
    Name,
    Names,
    depth_first,
)
from udaan_jax.vehicles.articulated.states import ArticulatedState
from udaan_jax.vehicles.articulated.tree import Tree
from udaan_jax.vehicles.vehicle import Vehicle

T = TypeVar("T")
Pose: TypeAlias = Numbers | ArticulatedState


class Linkage(Vehicle):
    """What an `ArticulatedBody` is made of, and all that can be asked of it without flying it."""

    links: dict[str, Link] = field(converter=Links())
    _: KW_ONLY
    floating: bool = field(default=False, converter=Flag(), static=True)
    hand: str | None = field(default=None, converter=Optional(Name()), static=True)
    oriented: bool = field(default=False, converter=Flag(), static=True)
    contacts: tuple[str, ...] = field(default=(), converter=Names(), static=True)
    home: jax.Array | None = field(default=None, converter=Optional(Real("", (None,))))
    gravity: Scalar = field(default=9.81, converter=NonNegative("m/s^2"))  # along world -z
    order: tuple[str, ...] = field(default=(), converter=Names(), static=True)

    def __post_init__(self) -> None:
        # JAX sorts a dict's keys, so the order in which the links were given is kept apart.
        self.links = links = Links().convert(self.links, "links")
        given = [name for name in Names().convert(self.order, "order") if name in links]
        self.order = depth_first({name: links[name].parent for name in (*given, *links)})

    def __check_init__(self) -> None:
        parents = {name: self.links[name].parent for name in self.order if name in self.links}
        if parents.keys() != self.links.keys() or depth_first(parents) != self.order:
            raise InputError("cannot change in number or in parents. Build a new body.", "links")
        base = self.links[self.order[0]]
        if base.joint is not None or base.rpy is not None or _is_displaced(base):
            raise InputError(
                "is the base, which has no joint, offset or rpy. To place it, weld it to a "
                "parent with no mass.",
                path=f"links.{self.order[0]}",
            )
        count = len(Names().convert(self.joints, "joints"))
        if count > MAX_JOINTS:
            raise InputError(f"have {count} joints, over the limit of {MAX_JOINTS}.", "links")
        for path, names in (("hand", [self.hand]), ("contacts", self.contacts)):
            for name in names:
                self._link(name, path)
        if self.home is not None:
            self._vector(self.home, "home", count)

    @property
    def joints(self) -> tuple[str, ...]:
        """The names of the joints that move, in the order of the coordinates."""
        return tuple(x.name or link for link in self.order if (x := self.links[link].joint))

    @property
    def mass(self) -> Scalar:
        """That of all the links together."""
        return jnp.sum(jnp.array([self.links[name].mass for name in self.order]))

    @property
    def center_of_mass(self) -> Vec3:
        """That of the whole at `home`, from the base's origin and in its axes."""
        return self.compute(dynamics.as_one_body)[0]

    @property
    def inertia(self) -> Mat3:
        """That of the whole at `home`, about its centre of mass and in the base's axes."""
        return self.compute(dynamics.as_one_body)[1]

    def pose(self, q: Pose, link: str | None = None) -> jax.Array:
        """Return the 4x4 matrix from the axes of a link, by default the hand, to the world's.

        Args:
            q: The coordinates: radians for a revolute joint, and metres for a prismatic one.
            link: Its name.

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            arm.pose(q)[:3, 3]  # where the hand is, in metres
            ```
        """
        return self.compute(Kinematics.pose, q, None, self._link(link))

    def jacobian(self, q: Pose, link: str | None = None) -> jax.Array:
        """Return J, for which J u is the velocity of a link's origin and then its angular velocity.

        Both are in world axes. The link is by default the hand.

        Args:
            q: The coordinates: radians for a revolute joint, and metres for a prismatic one.
            link: Its name.

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            np.linalg.svd(arm.jacobian(q)[:3], compute_uv=False)  # small near a singularity
            ```
        """
        return self.compute(Kinematics.jacobian, q, None, self._link(link))

    def mass_matrix(self, q: Pose) -> jax.Array:
        """Return M.

        Args:
            q: The coordinates: radians for a revolute joint, and metres for a prismatic one.

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            np.linalg.eigvalsh(arm.mass_matrix(q))
            ```
        """
        return self.compute(dynamics.mass_matrix, q)

    def inverse_dynamics(self, q: Pose, v: Numbers, a: Numbers) -> jax.Array:
        """Return M a + h at the velocity u = `v`. Friction, stops and contacts are no part of it.

        For a floating base it starts with a force in world axes and a moment in the base's.

        Args:
            q: The coordinates: radians for a revolute joint, and metres for a prismatic one.
            v: The velocities, in rad/s or m/s.
            a: The accelerations, in rad/s² or m/s².

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            arm.inverse_dynamics(q, 0 * q, 0 * q)  # the torques that hold it up, in N m
            ```
        """
        v, a = self._vector(v, "v"), self._vector(a, "a")
        return self.compute(dynamics.inverse_dynamics, q, v, a, self.gravity)

    def forward_dynamics(self, q: Pose, v: Numbers, efforts: Numbers) -> jax.Array:
        """Return u' under these `efforts` of the joints. Friction and stops are no part of it.

        Args:
            q: The coordinates: radians for a revolute joint, and metres for a prismatic one.
            v: The velocities, in rad/s or m/s.
            efforts: A torque in N m or a force in N for each joint.

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            arm.forward_dynamics(q, 0 * q, 0 * q)  # as it starts to fall
            ```
        """
        v, efforts = self._vector(v, "v"), self._vector(efforts, "efforts", len(self.joints))
        return self.compute(dynamics.forward_dynamics, q, v, efforts, {}, self.gravity)

    def inverse_kinematics(
        self,
        *goals: Numbers | Mapping[str, Numbers],
        start: Pose | None = None,
        damping: ArrayLike = 0.01,
        iterations: int = 40,
    ) -> tasks.Reach:
        """Return `(coordinates, errors)`: where, within their limits, the joints best meet goals.

        It is a local search, and a goal may be out of reach, so check the errors.

        Args:
            goals: The most important first. Each is a position or a 4x4 pose of the hand, or a
                dict of those by link, which then have equal rank.
            start: By default `home`. A floating base stays where it is.
            damping: The least λ of the damped inverse, in metres.
            iterations: Their number is fixed, so that the result can be differentiated.

        Examples:
            ```python
            arm = uj.load("arm").vehicle
            q = arm.state().coordinates
            coordinates, errors = arm.inverse_kinematics(arm.pose(q)[:3, 3] + 0.05)
            ```
        """
        ranks = [
            {self._link(link): _goal(x) for link, x in rank.items()}
            for rank in (x if isinstance(x, Mapping) else {None: x} for x in goals)
        ]
        if not ranks or not all(ranks):
            raise InputError("must give a position or a pose to reach.", path="goals")
        damping = NonNegative("m").convert(damping, "damping")
        iterations = Static(int).convert(iterations, "iterations")
        return self.compute(tasks.inverse_kinematics, start, None, ranks, damping, iterations)

    @property
    def joint_parts(self) -> list[Joint]:
        """@private Each joint that moves."""
        return [joint for name in self.order if (joint := self.links[name].joint)]

    @property
    def steered_link(self) -> str:
        """@private The `hand`, given or not."""
        if self.hand or self.floating:
            return self.hand or self.order[0]
        moved = []  # many files end with a frame that is welded to the base
        for name in self.order:
            if self.links[name].joint or self.links[name].parent in moved:
                moved.append(name)
        return (moved or self.order)[-1]

    @property
    def rest(self) -> Configuration:
        """@private The `home`, given or not, with the base level at the origin."""
        if (q := self.home) is None:
            low, high = drives.ranges(self.joint_parts)
            inside = jnp.where(jnp.isfinite(high - low), (low + high) / 2, jnp.clip(0.0, low, high))
            q = jnp.where((low <= 0) & (high >= 0), 0.0, inside)
        return Configuration(q, jnp.zeros(3), jnp.eye(3))

    def kinematics(
        self, at: Configuration | ArticulatedState, u: jax.Array | None = None
    ) -> Kinematics:
        """@private Return the tree in a state, or in a configuration with the velocity `u`."""
        if isinstance(at, ArticulatedState):
            at, u = at.configuration, at.generalized_velocity
        return Kinematics(Tree.of(self.links, self.order, self.floating), at, u)

    def compute(
        self, function: Callable[..., T], q: Pose | None = None, u: PyTree = None, *rest: PyTree
    ) -> T:
        """@private Return `function(kinematics, *rest)`, compiled as a whole."""
        at = None
        if isinstance(q, ArticulatedState):
            self._vector(q.coordinates, "q", len(self.joints))
            at = q.configuration
        elif q is not None:
            at = Configuration(self._vector(q, "q", len(self.joints)), jnp.zeros(3), jnp.eye(3))
        return _computed(function, self, at, u, rest)

    def _vector(self, x: Numbers, name: str, size: int | None = None) -> jax.Array:
        joints = len(self.joints)
        x, size = jnp.asarray(x, dtype=float), 6 * self.floating + joints if size is None else size
        if x.shape != (size,):
            base = ", after six for the floating base" * (size > joints)
            raise InputError(
                f"must have shape ({size},), one number for each joint{base}, got shape {x.shape}.",
                path=name,
            )
        return x

    def _link(self, name: str | None, path: str = "link") -> str:
        if name is not None and name not in self.links:
            raise InputError(f"names {name!r}, which is no link. {nearest(name, self.order)}", path)
        return name or self.steered_link


@eqx.filter_jit
def _computed(
    function: Callable[..., T], body: Linkage, at: Configuration | None, u: PyTree, rest: PyTree
) -> T:
    return _compiler.call(lambda: function(body.kinematics(at or body.rest, u), *rest))


def _goal(given: Numbers) -> jax.Array:
    goal = Real("", None).convert(given, "goals")
    if goal.shape not in ((3,), (4, 4)):
        raise InputError(f"must be positions or 4x4 poses, got shape {goal.shape}.", path="goals")
    return goal


def _is_displaced(link: Link) -> bool:
    return is_concrete(link.offset) and bool(np.any(np.asarray(link.offset)))
