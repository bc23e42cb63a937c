"""Control of an arm joint by joint (Siciliano, Sciavicco, Villani and Oriolo 2009, chapter 8)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Instance, NonNegative, Optional
from udaan_jax._core.roles import role
from udaan_jax.control.controller import Controller, require
from udaan_jax.control.gains import Gains, integrate
from udaan_jax.references import Reference
from udaan_jax.vehicles import ArticulatedBody, ArticulatedState, Vehicle
from udaan_jax.vehicles.articulated import checks, dynamics

_ASSUMED_DELAY = 0.01  # s: a controller's model holds the motors' lag, but not the loop's delay


class JointGains(Gains):
    """Gains with one number for all the joints, or one for each.

    Examples:
        ```python
        gains = uj.JointGains(kp=[400, 400, 100], kd=[40, 40, 20])  # for three joints
        ```
    """

    kp: jax.Array = field(converter=NonNegative("", None), metadata=role("gain"))
    kd: jax.Array = field(converter=NonNegative("", None), metadata=role("gain"))
    ki: jax.Array | None = field(
        default=None, converter=Optional(NonNegative("", None)), metadata=role("gain")
    )

    @staticmethod
    def second_order(inertia: ArrayLike, frequency: ArrayLike, damping: ArrayLike) -> "JointGains":
        inertia = jnp.asarray(inertia)
        return JointGains(inertia * frequency * frequency, inertia * 2 * damping * frequency)


class JointTarget(NamedTuple):
    """The joints' wanted motion."""

    coordinates: jax.Array
    velocities: jax.Array
    accelerations: jax.Array


class JointController(Controller):
    """Follows the joint motion that inverse kinematics gives for a trajectory, by one of two laws.

        "inverse_dynamics"        τ = M (q_d'' + k_p e + k_d e') + h
        "gravity_compensation"    τ = k_p e + k_d e' + g(q)

    The second lags behind a moving target. The first also cancels the model's friction. Gains that
    are left out are computed from the `model`.

    Attributes:
        model: The arm, as the law takes it to be. Its base must be fixed.
        gains: They give accelerations in the first law, and efforts in the second.
        law: "inverse_dynamics" or "gravity_compensation".

    Examples:
        ```python
        example = uj.load("arm")
        law = uj.JointController(example.vehicle, uj.JointGains(kp=100.0, kd=20.0))
        scenario = uj.replace(example, {"controller": law})
        ```
    """

    model: ArticulatedBody
    gains: JointGains = field(converter=Instance(JointGains, build=True))
    law: str = field(converter=Choice("inverse_dynamics", "gravity_compensation"), static=True)

    def __init__(
        self, model: ArticulatedBody, gains: JointGains | None = None, law: str = "inverse_dynamics"
    ) -> None:
        require_arm(model, "model", self)
        self.model, self.law = model, law
        if gains is None:
            inertia = jnp.ones(())
            if str(law).lower() == "gravity_compensation":  # what each joint feels, the rest free
                inertia = 1 / jnp.diagonal(jnp.linalg.inv(model.compute(dynamics.mass_matrix)))
            gains = JointGains.second_order(inertia, joint_frequency(model), 1.0)
        self.gains = gains

    def __check_init__(self) -> None:
        check_joint_gains(self.gains, self.model, "gains")

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require_arm(vehicle, "controller", self)
        require_same_joints(vehicle, self.model)

    def check_reference(self, reference: Reference, duration: float) -> None:
        checks.warn_if_out_of_reach(self.model, reference, duration)

    def init(self, state: ArticulatedState) -> jax.Array | None:
        return None if self.gains.ki is None else jnp.zeros(len(self.model.joints))

    def target(self, reference: Reference, t: ArrayLike) -> JointTarget:
        at, *rates = self.model.motion(reference, t)
        return JointTarget(at.coordinates, *rates)

    def __call__(
        self, memory: jax.Array | None, state: ArticulatedState, target: JointTarget, dt: float
    ) -> tuple[jax.Array, jax.Array | None]:
        model, e = self.model, state.coordinates - target.coordinates
        feedback = self.gains.feedback(e, state.velocities - target.velocities, memory)
        if self.law == "gravity_compensation":
            still = model.kinematics(state.configuration)
            efforts = feedback + dynamics.inverse_dynamics(still, still.u, model.gravity)
        else:
            now, q_ddot = model.kinematics(state), target.accelerations + feedback
            efforts = model.command_for(now, dynamics.inverse_dynamics(now, q_ddot, model.gravity))
        return efforts, integrate(memory, e, dt)


def joint_frequency(model: ArticulatedBody) -> Scalar:
    """Return a natural frequency, in rad/s, that the joints' motors can follow."""
    return 0.2 / (jnp.max(model.time_constant) + _ASSUMED_DELAY)


def posture_acceleration(
    gains: JointGains,
    model: ArticulatedBody,
    state: ArticulatedState,
    rows: jax.Array | None = None,
) -> jax.Array:
    """Return the q'' that would bring the joints `home`, or to these rows of q, q' and q''."""
    if rows is None:
        return gains.feedback(state.coordinates - model.rest.coordinates, state.velocities)
    return rows[2] + gains.feedback(state.coordinates - rows[0], state.velocities - rows[1])


def check_joint_gains(gains: JointGains, model: ArticulatedBody, name: str) -> None:
    """Refuse gains that do not suit the number of joints, and an integral of the posture."""
    count = len(model.joints)
    if any(x.shape not in ((), (count,)) for x in jax.tree.leaves(gains)):
        raise InputError(f"must each be one number or {count}, one for each joint.", path=name)
    if name == "posture" and gains.ki is not None:
        raise InputError("would wind up, since the posture gives way. Leave it out.", "posture.ki")


def require_arm(vehicle: object, name: str, controller: Controller) -> None:
    """Refuse all but an articulated body on a fixed base."""
    fits = isinstance(vehicle, ArticulatedBody) and not vehicle.floating
    require(vehicle, fits, name, controller, "an ArticulatedBody on a fixed base")


def require_same_joints(vehicle: Vehicle, model: ArticulatedBody) -> None:
    """Refuse a model whose efforts would reach other joints, or that steers another link."""
    assert isinstance(vehicle, ArticulatedBody)
    for name in ("joints", "steered_link"):
        if (own := getattr(model, name)) != (real := getattr(vehicle, name)):
            raise InputError(
                f"has {own} where the vehicle has {real}. Give both the same joints and hand.",
                path="controller.model",
            )
