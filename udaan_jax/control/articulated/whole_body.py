"""Whole-body control of a robot that stands on its feet (Sentis and Khatib 2005)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Instance, Positive
from udaan_jax.control.articulated.joint_space import (
    JointGains,
    check_joint_gains,
    joint_frequency,
    posture_acceleration,
    require_same_joints,
)
from udaan_jax.control.articulated.quadratic_program import least_change
from udaan_jax.control.articulated.task_space import LinkMemory, LinkTarget, link_acceleration
from udaan_jax.control.controller import Controller, require
from udaan_jax.control.gains import Gains
from udaan_jax.references import Reference
from udaan_jax.vehicles import AerialManipulator, ArticulatedBody, FloatingState, Vehicle
from udaan_jax.vehicles.articulated import drives, dynamics
from udaan_jax.vehicles.articulated.tasks import damped_inverse

_DAMPING = 0.002  # m, of the inverses, for a leg that is straight or feet that are in line
_LEAST_FORCE = 0.003  # the weight of a change of the forces, against that of the trunk's motion


class WholeBodyController(Controller):
    """Moves the trunk along the trajectory, in position and orientation, while its feet stay put.

    It solves for the accelerations, the forces F at the `contacts` and the efforts, by priority:

    1. The equation of motion, M u' + h = Sᵀ τ + J_cᵀ F, with the feet at rest.
    2. The joints' `max_effort`, and the friction pyramid |F_x|, |F_y| ≤ μ F_z / √2.
    3. The trunk's acceleration, w_d' + k_p e + k_d e'.
    4. The least forces, and the `posture` of any joints that are left over.

    It takes the ground to be level, and never lifts a foot. Every gain is an acceleration, in 1/s²
    or 1/s, and those left out are computed from the `model`.

    Attributes:
        model: The robot, as the law takes it to be. It must float, and have three contacts or more.
        position: On the trunk's position.
        attitude: On the trunk's orientation.
        posture: On the joints' distance from `home`.
        friction: The μ that it counts on. The pyramid lies inside that cone.

    Examples:
        ```python
        robot = uj.load("quadruped").vehicle
        law = uj.WholeBodyController(robot, friction=0.5)
        ```
    """

    needs_ground: ClassVar[bool] = True

    model: ArticulatedBody
    position: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))
    posture: JointGains = field(converter=Instance(JointGains, build=True))
    friction: Scalar = field(converter=Positive())

    def __init__(
        self,
        model: ArticulatedBody,
        position: Gains | None = None,
        attitude: Gains | None = None,
        posture: JointGains | None = None,
        friction: ArrayLike = 0.6,
    ) -> None:
        self._require_legs(model, "model")
        frequency = joint_frequency(model)
        self.model, self.friction = model, friction  # pyright: ignore
        self.position = position or Gains.second_order(1.0, 0.7 * frequency, 1.0)
        self.attitude = attitude or Gains.second_order(1.0, 0.7 * frequency, 1.0)
        self.posture = posture or JointGains.second_order(1.0, 0.7 * frequency, 1.0)

    def __check_init__(self) -> None:
        check_joint_gains(self.posture, self.model, "posture")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_legs(vehicle, "controller")
        require_same_joints(vehicle, self.model)

    def tunable(self) -> tuple[str, ...]:
        spare = len(self.model.joints) > 3 * len(self.model.contacts)
        return "position", "attitude", *["posture"] * spare

    def init(self, state: FloatingState) -> LinkMemory:
        return LinkMemory.empty(self.position, self.attitude)

    def target(self, reference: Reference, t: ArrayLike) -> LinkTarget:
        return LinkTarget.on(reference, t)

    def __call__(
        self, memory: LinkMemory, state: FloatingState, target: LinkTarget, dt: float
    ) -> tuple[jax.Array, LinkMemory]:
        efforts, _, memory = self.solve(memory, state, target, dt)
        return efforts, memory

    def solve(
        self, memory: LinkMemory, state: FloatingState, target: LinkTarget, dt: float
    ) -> tuple[jax.Array, jax.Array, LinkMemory]:
        """Return the efforts, the force that each foot is meant to feel, and the next memory."""
        model, now = self.model, self.model.kinematics(state)
        trunk, feet, gains = model.steered_link, model.contacts, (self.position, self.attitude)
        w, memory = link_acceleration(now, trunk, target, gains, memory, dt)
        alpha, omega, r = w[3:], now.velocities[0].angular, now.lever(trunk)[1]
        a = w[:3] - jnp.cross(alpha, r) - jnp.cross(omega, jnp.cross(omega, r))
        base = jnp.concatenate([a, alpha @ now.rotations[0]])

        # With the feet at rest, the joints follow from the base.
        J, drift = now.contact_jacobian(feet), now.contact_drift(feet)
        legs = damped_inverse(J[:, 6:], _DAMPING)
        posture = posture_acceleration(self.posture, model, state)
        q_ddot = posture - legs @ (J[:, :6] @ base + J[:, 6:] @ posture + drift)
        needed = dynamics.inverse_dynamics(now, jnp.concatenate([base, q_ddot]), model.gravity)
        F = damped_inverse(J[:, :6].T, _DAMPING) @ needed[:6]
        efforts = needed[6:] - F @ J[:, 6:] + drives.friction(now.tree.joints, state.velocities)

        # How a change of the forces changes the base's acceleration, and the efforts.
        per_base = jnp.vstack([jnp.eye(6), -legs @ J[:, :6]])
        M = dynamics.mass_matrix(now) @ per_base
        weight = model.mass * jnp.maximum(model.gravity, 1.0)
        to_base = solve_definite(M[:6], J[:, :6].T)  # not symmetric, but close to the base's own M
        to_efforts = M[6:] @ to_base - J[:, 6:].T

        size = jnp.sqrt(jnp.trace(M[3:6, 3:]) / model.mass)  # m: turning counts as moving this far
        motion = model.mass * jnp.concatenate([to_base[:3], size * to_base[3:]])
        H = motion.T @ motion + _LEAST_FORCE * jnp.eye(len(F))
        C, d = self._limits(F / weight, efforts / weight, to_efforts, weight)
        change = weight * least_change(H, C, d)
        return efforts + to_efforts @ change, (F + change).reshape(-1, 3), memory

    def _limits(
        self, F: jax.Array, efforts: jax.Array, to_efforts: jax.Array, weight: Scalar
    ) -> tuple[jax.Array, jax.Array]:
        """Return C and d of C ΔF ≤ d. Forces are in units of the body's `weight`."""
        slope = -self.friction / 2**0.5
        pyramid = jnp.array([[1, 0, slope], [-1, 0, slope], [0, 1, slope], [0, -1, slope]])
        C = jnp.kron(jnp.eye(len(F) // 3), pyramid)
        d, joints = -C @ F, self.model.joint_parts
        if not (limited := [k for k, joint in enumerate(joints) if joint.max_effort is not None]):
            return C, d
        most = drives.column([joints[k] for k in limited], "max_effort", np.inf) / weight
        slopes, used = to_efforts[np.array(limited)], efforts[np.array(limited)]
        scale = jax.lax.rsqrt(jnp.sum(slopes**2, axis=1) + 1e-6)
        slopes, room = scale[:, None] * slopes, [scale * (most - used), scale * (most + used)]
        return jnp.vstack([C, slopes, -slopes]), jnp.concatenate([d, *room])

    def _require_legs(self, body: object, name: str) -> None:
        fits = isinstance(body, ArticulatedBody) and not isinstance(body, AerialManipulator)
        fits = fits and body.floating and len(body.contacts) >= 3 and _steers_base(body)  # pyright: ignore
        needs = "a floating ArticulatedBody with three contacts or more, whose hand is its base"
        require(body, fits, name, self, needs)


def _steers_base(body: ArticulatedBody) -> bool:
    link = body.links[body.steered_link]
    while link.parent is not None and link.joint is None:
        link = body.links[link.parent]
    return link.parent is None
