"""Operational-space control of an arm's hand (Khatib 1987), with a posture and a force."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import solve_definite
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Real
from udaan_jax.control.articulated.joint_space import (
    JointGains,
    check_joint_gains,
    joint_frequency,
    posture_acceleration,
    require_arm,
    require_same_joints,
)
from udaan_jax.control.controller import Controller
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import ArticulatedBody, ArticulatedState, Vehicle
from udaan_jax.vehicles.articulated import checks, dynamics
from udaan_jax.vehicles.articulated.kinematics import Kinematics
from udaan_jax.vehicles.rotorcraft.flatness import attitude_along


class LinkTarget(NamedTuple):
    """The wanted motion of one link, all in world axes."""

    path: jax.Array  # rows of position, velocity and acceleration
    orientation: Mat3
    turning: jax.Array  # rows of angular velocity and acceleration
    posture: jax.Array | None = None  # of a hand: rows of its arm's q, q' and q''

    @staticmethod
    def on(reference: Reference, t: ArrayLike) -> "LinkTarget":
        R, *rates = attitude_along(reference.orientation, t)
        return LinkTarget(reference.derivatives(t, 2), R, jnp.stack(rates) @ R.T)


class LinkMemory(NamedTuple):
    """Integrals of a link's errors, each None without an integrator."""

    position: Vec3 | None
    attitude: Vec3 | None

    @staticmethod
    def empty(position: Gains, attitude: Gains | None) -> "LinkMemory":
        return LinkMemory(position.empty_integral(), attitude and attitude.empty_integral())


def link_acceleration(
    now: Kinematics,
    link: str,
    target: LinkTarget,
    gains: tuple[Gains, Gains | None],
    memory: LinkMemory,
    dt: float,
) -> tuple[jax.Array, LinkMemory]:
    """Return w' = w_d' + k_p e + k_d e' for a link's position and, with gains, its orientation."""
    (position, attitude), velocity = gains, now.velocity(link)
    e = now.position(link) - target.path[0]
    w = target.path[2] + position.feedback(e, velocity.linear - target.path[1], memory.position)
    memory = memory._replace(position=integrate(memory.position, e, dt))
    if attitude is None:
        return w, memory
    e = so3.log(now.orientation(link) @ target.orientation.T)
    turn = attitude.feedback(e, velocity.angular - target.turning[0], memory.attitude)
    memory = memory._replace(attitude=integrate(memory.attitude, e, dt))
    return jnp.concatenate([w, target.turning[1] + turn]), memory


def nearest_acceleration(
    M: jax.Array, J: jax.Array, wanted: jax.Array, posture: jax.Array, damping: ArrayLike
) -> jax.Array:
    """Return the q'' with J q'' = `wanted` that is nearest to `posture` in the metric M."""
    mobility = solve_definite(M, J.T)
    inverse_inertia = J @ mobility + damping * damping * jnp.eye(len(J))  # Λ⁻¹
    return posture + mobility @ solve_definite(inverse_inertia, wanted - J @ posture)


class TaskSpaceController(Controller):
    """Steers the hand of an arm directly, and brings the joints that are left over `home`.

        τ = Jᵀ Λ (w_d' + k_p e + k_d e' - J' q') + h + (I - Jᵀ Λ J M⁻¹) τ₀        Λ = (J M⁻¹ Jᵀ)⁻¹

    τ₀ is M times the `posture`'s feedback, so every gain is an acceleration, in 1/s² or 1/s. Gains
    that are left out are computed from the `model`.

    Attributes:
        model: The arm, as the law takes it to be. Its base must be fixed.
        position: On the hand's position.
        attitude: On the hand's orientation, for a `model` that is `oriented`.
        posture: On the joints' distance from `home`, or from the coordinates of a `JointPath`.
        force: The hand pushes with it, in world axes. Along it the position is then only damped, so
            it needs a surface to push on.
        damping: λ, with λ² added to J M⁻¹ Jᵀ so that the efforts stay bounded at a singularity.

    Examples:
        ```python
        example = uj.load("arm")
        law = uj.TaskSpaceController(example.vehicle, position=uj.Gains(kp=100.0, kd=20.0))
        scenario = uj.replace(example, {"controller": law})
        ```
    """

    model: ArticulatedBody
    position: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains | None = field(converter=Optional(Instance(Gains, build=True)))
    posture: JointGains = field(converter=Instance(JointGains, build=True))
    force: Vec3 | None = field(converter=Optional(Real("N", (3,))))
    damping: Scalar = field(converter=NonNegative())

    def __init__(
        self,
        model: ArticulatedBody,
        position: Gains | None = None,
        attitude: Gains | None = None,
        posture: JointGains | None = None,
        force: Vec3 | None = None,
        damping: ArrayLike = 0.01,
    ) -> None:
        require_arm(model, "model", self)
        frequency = joint_frequency(model)
        default = Gains.second_order(1.0, frequency, 1.0)
        self.model, self.force, self.damping = model, force, damping  # pyright: ignore
        self.position, self.attitude = position or default, hand_attitude(model, attitude, default)
        self.posture = posture or JointGains.second_order(1.0, 0.7 * frequency, 1.0)

    def __check_init__(self) -> None:
        check_joint_gains(self.posture, self.model, "posture")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require_arm(vehicle, "controller", self)
        require_same_joints(vehicle, self.model)

    def check_reference(self, reference: Reference, duration: float) -> None:
        if self.force is None:  # a surface may keep the hand off its trajectory
            checks.warn_if_out_of_reach(self.model, reference, duration)

    def init(self, state: ArticulatedState) -> LinkMemory:
        return LinkMemory.empty(self.position, self.attitude)

    def target(self, reference: Reference, t: ArrayLike) -> LinkTarget:
        home = self.model.rest.coordinates
        posture = derivatives(lambda t: reference.posture(t, home), t, 2)
        return LinkTarget.on(reference, t)._replace(posture=jnp.stack(posture))

    def __call__(
        self, memory: LinkMemory, state: ArticulatedState, target: LinkTarget, dt: float
    ) -> tuple[jax.Array, LinkMemory]:
        model, hand, now = self.model, self.model.steered_link, self.model.kinematics(state)
        w, memory = link_acceleration(now, hand, target, (self.position, self.attitude), memory, dt)
        J, push = now.jacobian(hand)[: len(w)], 0.0
        if self.force is not None:
            n = unit(self.force, jnp.zeros(3))
            braking = -self.position.kd * now.velocity(hand).linear
            w, push = w.at[:3].add(n * (n @ (braking - w[:3]))), self.force @ J[:3]
            if (integral := memory.position) is not None:
                memory = memory._replace(position=integral - n * (n @ integral))

        posture = posture_acceleration(self.posture, model, state, target.posture)
        M = dynamics.mass_matrix(now)
        q_ddot = nearest_acceleration(M, J, w - now.drift(hand)[: len(w)], posture, self.damping)
        needed = dynamics.inverse_dynamics(now, q_ddot, model.gravity)
        return model.command_for(now, needed + push), memory


def hand_attitude(
    model: ArticulatedBody, given: Gains | None, default: Gains, name: str = "attitude"
) -> Gains | None:
    """Return the gains on the hand's orientation, which only an `oriented` model has."""
    if given is not None and not model.oriented:
        raise InputError(
            "has no orientation to follow. Set the vehicle's oriented = true.", path=name
        )
    return (given or default) if model.oriented else None
