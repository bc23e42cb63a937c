"""A tree of links in motion, on a fixed or a floating base: an arm, or a robot on legs."""

import dataclasses
from collections.abc import Callable, Mapping, Set
from dataclasses import KW_ONLY

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Numbers, PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import NonNegative, Optional
from udaan_jax._core.roles import role
from udaan_jax.integrators import Integrator
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.articulated import checks, drives, dynamics, postures, tasks
from udaan_jax.vehicles.articulated.kinematics import Kinematics
from udaan_jax.vehicles.articulated.linkage import Linkage
from udaan_jax.vehicles.articulated.spatial import Spatial
from udaan_jax.vehicles.articulated.states import ArticulatedState, state_of
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.ground import Ground
from udaan_jax.vehicles.vehicle import Trim


class ArticulatedBody(Linkage):
    """Rigid links that form a tree, with a motor in each joint. `load_urdf` reads one from a file.

        M(q) u' + h(q, u) = Sᵀ τ + Σ Jᵀ F

    u is q' or, on a floating base, (ṗ in world axes, Ω in the base's, q'). The command τ is an
    array with the effort of each of the `joints`. Methods that take `q` take the joints'
    coordinates, with any floating base level at the origin, or else a whole state.

    The environment's `force` and `moment` act on a floating base, or on the hand of a fixed one.
    Its `payload_force` acts on the hand.

    Attributes:
        links: Each `Link` by its name. So a mass has a dotted path such as
            "vehicle.links.thigh.mass".
        floating: Whether the base is free. Otherwise it stands at the world's origin.
        hand: The link whose origin is steered. By default it is the last link that is not fixed
            to the base or, of a floating body without rotors, the base.
        oriented: Whether the hand follows the reference's orientation as well as its position.
        contacts: The links whose origins can touch the ground. A floating body stands on them.
        home: The coordinates at rest, in rad or m, from which inverse kinematics starts. By default
            each is zero, or the middle of a range that does not hold zero.
        order: The links from the base outward, which orders the joints. It is worked out.
        time_constant: The lag of the motors, one number or one for each joint.
        drag: On a floating base, in its own axes. Wind acts through it.

    Examples:
        ```python
        hinge = uj.Joint(axis=[0, 1, 0])
        rod = uj.Link(parent="base", joint=hinge, mass=1.0, center_of_mass=[0.5, 0, 0])
        arm = uj.ArticulatedBody({"base": uj.Link(), "rod": rod})
        arm.mass_matrix([0.0])  # 0.25 kg m^2
        ```
    """

    _: KW_ONLY
    time_constant: jax.Array = field(
        default=0.0, converter=NonNegative("s", None), metadata=role("lag")
    )
    drag: Vec3 | None = field(default=None, converter=Optional(NonNegative("N s/m", (3,))))

    def __check_init__(self) -> None:
        if self.time_constant.shape not in ((), (len(self.joints),)):
            raise InputError(f"must be one number or {len(self.joints)}.", path="time_constant")
        if self.drag is not None and not self.floating:
            raise InputError("acts on the base, which is fixed. Leave it out.", path="drag")

    @property
    def capabilities(self) -> Set[str]:
        return {Capability.ARTICULATED}

    @property
    def partly_limited(self) -> bool:
        """@private Whether some joints have a `max_effort` and others none."""
        return len({joint.max_effort is None for joint in self.joint_parts}) > 1

    def state(self, **fields: Numbers) -> ArticulatedState:
        """Build a state. What is left out is at `home`, level at the origin, and at rest."""
        u = jnp.zeros(6 * self.floating + len(self.joints))
        anchors = jnp.zeros((len(self.contacts), 2)) if self.contacts else None
        state = state_of(self.rest, u, anchors).given(fields)
        if anchors is None or fields.get("anchors") is not None:
            return state
        anchors = self.compute(_footprints, state, None, self.contacts)
        return dataclasses.replace(state, anchors=anchors)

    @eqx.filter_jit  # so that an integrator's stages share one trace
    def rates(self, state: PyTree, command: PyTree, disturbance: Disturbance) -> PyTree:
        now, base, hand = self.kinematics(state), self.order[0], self.steered_link
        pushed, none = base if self.floating else hand, jnp.zeros(3)
        efforts, on_base = self.applied(now, command, disturbance.wind)
        loads = [
            (base, on_base),
            (pushed, Spatial(now.orientation(pushed) @ disturbance.moment, disturbance.force)),
            (hand, Spatial(none, disturbance.payload_force)),
        ]
        if (ground := disturbance.ground) is not None:
            grips = self._at_contacts(ground.grip, state)
            loads += [(x, Spatial(none, F)) for x, F in zip(self.contacts, grips, strict=True)]
        external: dict[int, Spatial] = {}
        for link, wrench in loads:
            body, r = now.lever(link)
            external[body] = external.get(body, Spatial.zero()) + wrench.wrench_from(r)

        joints, q, q_dot = now.tree.joints, state.coordinates, state.velocities
        efforts, stops = efforts - drives.friction(joints, q_dot), drives.stops(joints, q, q_dot)
        return state.moving(dynamics.forward_dynamics(now, efforts, external, self.gravity, stops))

    def applied(self, now: Kinematics, command: PyTree, wind: Vec3) -> tuple[jax.Array, Spatial]:
        """@private Return the joints' efforts, and the wrench of the air on the base."""
        R, force = now.rotations[0], jnp.zeros(3)
        if self.drag is not None:
            force = R @ (self.drag * ((wind - now.velocities[0].linear) @ R))
        efforts = jnp.zeros(len(self.joints)) if command is None else command
        return efforts, Spatial(jnp.zeros(3), force)

    def advance(
        self,
        state: ArticulatedState,
        command: Callable[[ArrayLike], PyTree],
        disturbance: Disturbance,
        dt: float,
        integrator: Integrator,
    ) -> ArticulatedState:
        state = super().advance(state, command, disturbance, dt, integrator)
        if (ground := disturbance.ground) is None:
            return state
        return dataclasses.replace(state, anchors=self._at_contacts(ground.dragged, state))

    def steered_point(self, state: PyTree) -> Vec3:
        return self.kinematics(state).position(self.steered_link)

    def named_outputs(
        self, state: PyTree, command: PyTree, disturbance: Disturbance
    ) -> dict[str, jax.Array]:
        outputs, joints = {}, self.joint_parts
        if (ground := disturbance.ground) is not None:
            outputs["ground_reaction"] = self._at_contacts(ground.grip, state)[:, 2]
        if any(joint.max_speed is not None for joint in joints):
            most = drives.column(joints, "max_speed", np.inf)
            outputs["joint_speed"] = jnp.abs(state.velocities) / most
        return outputs

    def actuator_model(self) -> Actuators:
        return drives.Drives.of(self.joint_parts, self.time_constant)

    def loops(self, command: PyTree) -> dict[str, Scalar]:
        return {} if command is None else dict(zip(self.joints, command, strict=True))

    def nudged(self, command: PyTree, amounts: Mapping[str, ArrayLike]) -> PyTree:
        return command + jnp.array([amounts.get(name, 0.0) for name in self.joints])

    def express(self, command: PyTree, like: PyTree) -> PyTree:
        jax.eval_shape(self.limit, like)
        return None if like is None else command

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return the motion that inverse kinematics gives from `home`, and the efforts for it.

        A floating body keeps its feet on a ground at height zero, under where the trajectory
        starts. Out of reach, it is the nearest configuration that the search found.
        """
        return self._trim(reference, t, 0.0)

    def starting_trim(self, reference: Reference, disturbance: Disturbance) -> Trim:
        if (ground := disturbance.ground) is None:
            return self._trim(reference, 0.0, 0.0)
        sinking = self.mass * self.gravity / (len(self.contacts) * ground.stiffness)
        return self._trim(reference, 0.0, ground.height - sinking)

    def motion(self, reference: Reference, t: ArrayLike, floor: ArrayLike = 0.0) -> postures.Motion:
        """@private Return the motion of the trim."""
        if not self.floating:
            return postures.reaching(self, reference, t)
        if self.contacts:
            return postures.standing(self, reference, t, floor)
        return postures.carried(self, reference, t, reference.orientation)

    def command_for(self, now: Kinematics, needed: jax.Array) -> PyTree:
        """@private Return the command that gives the generalised force `needed`, and friction."""
        if self.floating and self.contacts:  # the least forces at the feet that bear the base
            J = now.contact_jacobian(self.contacts)
            needed = needed - J.T @ (tasks.damped_inverse(J[:, :6].T, 1e-3) @ needed[:6])
        return needed[6 * self.floating :] + drives.friction(self.joint_parts, now.split(now.u)[1])

    def skeleton(self, state: ArticulatedState) -> list[jax.Array]:
        """Return the lines to draw: from each link's parent to its origin."""
        bones = tuple((self.links[name].parent or name, name) for name in self.order)
        return self.compute(_bones, state, None, bones)

    def check_flight(self, dt: float, integrator: str) -> None:
        checks.check_joints(self, dt, integrator)

    def ground_clearance(self, state: ArticulatedState | None) -> float:
        if state is None:  # a trim puts the feet on the ground
            return 0.0
        lowest = min(float(self.pose(state, link)[2, 3]) for link in self.contacts)
        return float(self.pose(state)[2, 3]) - lowest

    def check_ground(self, ground: Ground, dt: float, integrator: str) -> None:
        checks.check_contacts(self, ground, dt, integrator)

    def trim_in(self, motion: postures.Motion) -> Trim:
        """@private Return the state of a motion, and the command that inverse dynamics gives."""
        at, u, u_dot = motion
        now = self.kinematics(at, u)
        state = state_of(at, u, _footprints(now, self.contacts) if self.contacts else None)
        needed = dynamics.inverse_dynamics(now, u_dot, self.gravity)
        return Trim(state, self.command_for(now, needed))

    def _trim(self, reference: Reference, t: ArrayLike, floor: ArrayLike) -> Trim:
        return self.trim_in(self.motion(reference, t, floor))

    def _at_contacts(self, function: Callable[..., jax.Array], state: PyTree) -> jax.Array:
        now, each = self.kinematics(state), zip(self.contacts, state.anchors, strict=True)
        return jnp.stack([function(now.position(x), now.velocity(x).linear, at) for x, at in each])


def _footprints(now: Kinematics, contacts: tuple[str, ...]) -> jax.Array:
    return jnp.stack([now.position(link)[:2] for link in contacts])


def _bones(now: Kinematics, bones: tuple[tuple[str, str], ...]) -> list[jax.Array]:
    return [jnp.stack([now.position(parent), now.position(link)]) for parent, link in bones]
