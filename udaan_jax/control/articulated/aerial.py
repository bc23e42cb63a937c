"""Control of a multirotor and its arm together, about their common centre of mass."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E3, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.quantities import Instance, Optional
from udaan_jax.control.articulated.joint_space import (
    JointGains,
    check_joint_gains,
    joint_frequency,
    posture_acceleration,
    require_same_joints,
)
from udaan_jax.control.articulated.task_space import (
    LinkMemory,
    LinkTarget,
    hand_attitude,
    link_acceleration,
    nearest_acceleration,
)
from udaan_jax.control.controller import Controller, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.control.geometric.attitude import attitude_moment, lagging_frequency
from udaan_jax.manif import so3
from udaan_jax.references import Reference
from udaan_jax.vehicles import AerialManipulator, FloatingState, ManipulatorCommand, Vehicle
from udaan_jax.vehicles.articulated import dynamics
from udaan_jax.vehicles.rotorcraft.flatness import (
    Attitude,
    heading,
    specific_force,
    thrust_attitude,
    thrust_frame,
)

_DAMPING = 0.02  # bounds the efforts when the arm is stretched out


class ManipulatorTarget(NamedTuple):
    """The wanted motion of the hand, of the centre of mass and of the airframe."""

    hand: LinkTarget
    center: jax.Array  # rows of position, velocity and acceleration
    forward: Vec3
    attitude: Attitude


class ManipulatorMemory(NamedTuple):
    """Integrals of the errors, each None without an integrator."""

    hand: LinkMemory
    position: Vec3 | None
    attitude: Vec3 | None


class AerialManipulatorController(Controller):
    """The rotors fly the centre of mass c as `SE3Controller` would, and the arm steers the hand.

        F = m (c_d'' + g e3 - k_x e_c - k_v e_c')        m c'' = (F · R e3) R e3 - m g e3

    No joint can move c. So the thrust and the attitude law settle how the whole accelerates and
    how the base turns, the hand's task then settles the joints, and inverse dynamics gives the
    rotors' moment and the joints' efforts. The arm makes up for the tilt and drift of the base.

    Every gain is an acceleration, in 1/s² or 1/s, and those left out are computed from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: On the centre of mass, which keeps the place from the hand that it has at `home`.
        attitude: On the base, which faces the reference's heading.
        hand: On the hand's position.
        wrist: On the hand's orientation, for a `model` that is `oriented`.
        posture: Brings the joints that are left over `home`.
        shift: A trajectory from zero, by which the centre of mass moves while the hand does not.

    Examples:
        ```python
        example = uj.load("aerial-manipulator")
        law = uj.AerialManipulatorController(example.vehicle, hand=uj.Gains(kp=64.0, kd=16.0))
        scenario = uj.replace(example, {"controller": law})
        ```
    """

    model: AerialManipulator
    position: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))
    hand: Gains = field(converter=Instance(Gains, build=True))
    wrist: Gains | None = field(converter=Optional(Instance(Gains, build=True)))
    posture: JointGains = field(converter=Instance(JointGains, build=True))
    shift: Reference | None = field(converter=Optional(Instance(Reference)))

    def __init__(
        self,
        model: AerialManipulator,
        position: Gains | None = None,
        attitude: Gains | None = None,
        hand: Gains | None = None,
        wrist: Gains | None = None,
        posture: JointGains | None = None,
        shift: Reference | None = None,
    ) -> None:
        self._require_manipulator(model, "model")
        lag = jnp.max(jnp.array([jnp.max(x) for x in model.rotors.time_constants()]))
        rotors, arm = lagging_frequency(lag), 0.7 * joint_frequency(model)
        default = Gains.second_order(1.0, arm, 1.0)
        self.model, self.shift = model, shift
        self.position = position or Gains.second_order(1.0, 0.2 * rotors, 0.8)
        self.attitude = attitude or Gains.second_order(1.0, rotors * jnp.array([1, 1, 0.5]), 0.9)
        self.hand, self.wrist = hand or default, hand_attitude(model, wrist, default, "wrist")
        self.posture = posture or JointGains.second_order(1.0, 0.7 * arm, 1.0)

    def __check_init__(self) -> None:
        check_joint_gains(self.posture, self.model, "posture")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self._require_manipulator(vehicle, "controller")
        require_same_joints(vehicle, self.model)

    def init(self, state: FloatingState) -> ManipulatorMemory:
        integrals = self.position.empty_integral(), self.attitude.empty_integral()
        return ManipulatorMemory(LinkMemory.empty(self.hand, self.wrist), *integrals)

    def target(self, reference: Reference, t: ArrayLike) -> ManipulatorTarget:
        model, at_home = self.model, self.model.kinematics(self.model.rest)
        away = dynamics.as_one_body(at_home)[0] - at_home.position(model.steered_link)
        center = jnp.stack(derivatives(lambda t: so3.rotation_z(reference.yaw(t)) @ away, t, 4))
        for path in (reference, self.shift):
            center = center if path is None else center + path.derivatives(t, 4)
        attitude = thrust_attitude(specific_force(center, model.gravity), reference, t)
        hand, forward = LinkTarget.on(reference, t), heading(reference.yaw(t))
        return ManipulatorTarget(hand, center[:3], forward, attitude)

    def __call__(
        self, memory: ManipulatorMemory, state: FloatingState, target: ManipulatorTarget, dt: float
    ) -> tuple[ManipulatorCommand, ManipulatorMemory]:
        model, hand, now = self.model, self.model.steered_link, self.model.kinematics(state)
        M, R, Omega = dynamics.mass_matrix(now), state.orientation.matrix, state.angular_velocity
        to_center = M[:3] / model.mass  # the Jacobian of c, since these rows give the momentum
        e = state.position + dynamics.as_one_body(now)[0] - target.center[0]
        a = self.position.feedback(e, to_center @ now.u - target.center[1], memory.position)
        a = a + target.center[2] + model.gravity * E3
        R_c = thrust_frame(a, target.forward, target.attitude.orientation)
        desired = target.attitude._replace(orientation=R_c)
        alpha, attitude_integral = attitude_moment(
            self.attitude, jnp.eye(3), R, Omega, desired, memory.attitude, dt
        )

        # u' is `known`, plus `per_joint` q'': the base recoils, so that c does not feel the joints.
        h = dynamics.inverse_dynamics(now, jnp.zeros_like(now.u), model.gravity)
        base = (a @ R[:, 2]) * R[:, 2] - h[:3] / model.mass - to_center[:, 3:6] @ alpha
        count = len(model.joints)
        known = jnp.concatenate([base, alpha, jnp.zeros(count)])
        per_joint = jnp.vstack([-to_center[:, 6:], jnp.zeros((3, count)), jnp.eye(count)])

        gains = self.hand, self.wrist
        w, hand_memory = link_acceleration(now, hand, target.hand, gains, memory.hand, dt)
        J, posture = now.jacobian(hand)[: len(w)], posture_acceleration(self.posture, model, state)
        w = w - now.drift(hand)[: len(w)] - J @ known
        q_ddot = nearest_acceleration(M[6:] @ per_joint, J @ per_joint, w, posture, _DAMPING)
        command = model.command_for(now, M @ (known + per_joint @ q_ddot) + h)
        position_integral = integrate(memory.position, e, dt)
        return command, ManipulatorMemory(hand_memory, position_integral, attitude_integral)

    def _require_manipulator(self, vehicle: object, name: str) -> None:
        fits = isinstance(vehicle, AerialManipulator) and bool(vehicle.joints)
        require(vehicle, fits, name, self, "an AerialManipulator with joints")
