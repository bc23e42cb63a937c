"""L1 adaptive augmentation with a piecewise-constant law (Wu, Cheng, Hovakimyan et al. 2022)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import Flag, NonNegative, Optional, Positive
from udaan_jax.control.controller import Controller
from udaan_jax.control.gains import Gains
from udaan_jax.control.geometric.attitude import attitude_frequency, rotor_command
from udaan_jax.control.geometric.payload import PayloadController
from udaan_jax.control.geometric.se3 import SE3Controller
from udaan_jax.references import Reference
from udaan_jax.vehicles import Quadrotor, QuadrotorPayload, Vehicle, Wrench
from udaan_jax.vehicles.actuators import first_order_lag


class L1Memory(NamedTuple):
    """The predictor, the filtered estimates of what the model lacks, and the baseline's memory."""

    velocity: Vec3  # m/s, predicted, of the centre of mass
    angular_velocity: Vec3  # rad/s, predicted
    delivered: jax.Array  # the thrust and moment that the model's rotors are giving
    thrust: Scalar  # N, along body z
    lateral: Vec3 | None  # N, world frame, across body z
    rough_moment: Vec3  # N m, after the first of two filters
    moment: Vec3  # N m, body frame
    baseline: PyTree


class L1Controller(Controller):
    """Estimates the force σ_F and moment σ_M that the baseline's model lacks, and cancels them.

    A predictor flies the model beside the vehicle, and its error gives the estimates afresh at
    every step. Low-pass filters then pass only what the rotors can follow:

        σ_F = -m κ (v̂ - v)        σ_M = -J κ (Ω̂ - Ω)        κ = a / (exp(a dt) - 1)
        f = f_b - lowpass(σ_F·b3)        M = M_b - lowpass(lowpass(σ_M))

    The predictor knows the rotors' limits and lag, and so takes neither for a disturbance.
    Bandwidths that are left out are computed from the model.

    Attributes:
        baseline: The `SE3Controller` or `PayloadController` that it augments.
        thrust_bandwidth: That of the filter on the force along b3.
        moment_bandwidth: That of each of the two filters on the moment.
        lateral_bandwidth: That of the filter on the force across b3, for `cancel_lateral`.
        cancel_lateral: Also hand the force across b3 to the position loop, which tilts against it.
            It is on by default, except with a load, where the force may be on either body.
        delay: The loop's delay, which the predictor adds to the rotors' lag.
        predictor_decay: a. A steady disturbance is estimated as exp(-a dt) of its size.

    Examples:
        ```python
        model = uj.Quadrotor(mass=0.9, rotors=uj.Rotors(time_constant=0.03))
        law = uj.L1Controller(uj.SE3Controller(model))
        heavier = uj.Quadrotor(mass=1.2, rotors=model.rotors)
        scenario = uj.Scenario(heavier, law, uj.Setpoint([0, 0, 1]))
        ```
    """

    baseline: SE3Controller | PayloadController
    thrust_bandwidth: Scalar = field(converter=Positive("rad/s"))
    moment_bandwidth: Scalar = field(converter=Positive("rad/s"))
    lateral_bandwidth: Scalar | None = field(converter=Optional(Positive("rad/s")))
    cancel_lateral: bool = field(converter=Flag(), static=True)
    delay: Scalar = field(converter=NonNegative("s"))
    predictor_decay: Scalar = field(converter=Positive("1/s"))

    def __init__(
        self,
        baseline: SE3Controller | PayloadController,
        thrust_bandwidth: ArrayLike | None = None,
        moment_bandwidth: ArrayLike | None = None,
        lateral_bandwidth: ArrayLike | None = None,
        cancel_lateral: bool | None = None,
        delay: ArrayLike = 0.0,
        predictor_decay: ArrayLike = 1.0,
    ) -> None:
        if not isinstance(baseline, SE3Controller | PayloadController):
            raise InputError(
                f"must be an SE3Controller or a PayloadController, got {type(baseline).__name__}.",
                path="baseline",
            )
        if cancel_lateral is None:
            cancel_lateral = isinstance(baseline, SE3Controller) or lateral_bandwidth is not None
        frequency = attitude_frequency(baseline.model)
        if cancel_lateral and lateral_bandwidth is None:
            lateral_bandwidth = 0.2 * frequency
        values: dict[str, ArrayLike | None] = {
            "thrust_bandwidth": frequency if thrust_bandwidth is None else thrust_bandwidth,
            "moment_bandwidth": frequency if moment_bandwidth is None else moment_bandwidth,
            "lateral_bandwidth": lateral_bandwidth,
            "delay": delay,
            "predictor_decay": predictor_decay,
        }
        self.baseline, self.cancel_lateral = baseline, cancel_lateral
        for name, value in values.items():
            setattr(self, name, value)

    def __check_init__(self) -> None:
        if self.cancel_lateral and not isinstance(self.baseline, SE3Controller):
            raise InputError(
                "and lateral_bandwidth need an SE3Controller: with a load, a "
                "sideways force may be on either body. Give the baseline's position gains a ki.",
                path="cancel_lateral",
            )
        if self.cancel_lateral != (self.lateral_bandwidth is not None):
            raise InputError(
                "goes with cancel_lateral: set both or neither.", path="lateral_bandwidth"
            )

    @property
    def model(self) -> Quadrotor:
        """The baseline's model of the vehicle."""
        return self.baseline.model

    def tunable(self) -> tuple[str, ...]:
        gains = [name for name, x in dotted.children(self.baseline).items() if isinstance(x, Gains)]
        inner = (f"baseline.{path}" for path in self.baseline.tunable() or gains)
        lateral = ("lateral_bandwidth",) if self.cancel_lateral else ()
        return (*inner, "thrust_bandwidth", "moment_bandwidth", *lateral)

    def bounds(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {f"baseline.{path}": pair for path, pair in self.baseline.bounds().items()}

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        self.baseline.check_vehicle(vehicle, dt)

    def target(self, reference: Reference, t: ArrayLike) -> PyTree:
        return self.baseline.target(reference, t)

    def init(self, state: PyTree) -> L1Memory:
        zero, weight = jnp.zeros(3), self.model.total_mass * self.model.gravity
        return L1Memory(
            velocity=self._velocity(state),
            angular_velocity=state.angular_velocity,
            delivered=jnp.array([weight, 0.0, 0.0, 0.0]),
            thrust=jnp.zeros(()),
            lateral=zero if self.cancel_lateral else None,
            rough_moment=zero,
            moment=zero,
            baseline=self.baseline.init(state),
        )

    def __call__(
        self, memory: L1Memory, state: PyTree, target: PyTree, dt: float
    ) -> tuple[PyTree, L1Memory]:
        model, a = self.model, self.predictor_decay
        m, J = model.total_mass, model.inertia
        R, Omega = state.orientation.matrix, state.angular_velocity
        b3 = R[:, 2]

        v_miss, Omega_miss = (
            memory.velocity - self._velocity(state),
            memory.angular_velocity - Omega,
        )
        kappa = a / jnp.expm1(a * dt)
        sigma_F, sigma_M = -m * kappa * v_miss, -kappa * J @ Omega_miss

        thrust = _lowpass(memory.thrust, sigma_F @ b3, self.thrust_bandwidth, dt)
        rough_moment = _lowpass(memory.rough_moment, sigma_M, self.moment_bandwidth, dt)
        moment = _lowpass(memory.moment, rough_moment, self.moment_bandwidth, dt)
        lateral = memory.lateral
        if lateral is not None:
            lateral = _lowpass(lateral, sigma_F - (sigma_F @ b3) * b3, self.lateral_bandwidth, dt)
            force = jnp.concatenate([(target.force[0] - lateral)[None], target.force[1:]])
            target = target._replace(force=force)

        wanted, baseline = self.baseline.wrench(memory.baseline, state, target, dt)
        command = rotor_command(
            model, Wrench(jnp.array([0.0, 0.0, wanted.force[2] - thrust]), wanted.moment - moment)
        )

        mean, delivered = self._deliver(memory.delivered, command, dt)
        force = mean[0] * b3 + sigma_F
        if getattr(self.baseline, "compensate_drag", False):  # or it would be cancelled twice
            force = force - R @ (model.drag * (R.T @ state.velocity))
        v_dot = force / m - jnp.array([0.0, 0.0, model.gravity])
        Omega_dot = inverse_definite(J) @ (mean[1:] + sigma_M - jnp.cross(Omega, J @ Omega))
        velocity = memory.velocity + dt * (v_dot - a * v_miss)
        angular_velocity = memory.angular_velocity + dt * (Omega_dot - a * Omega_miss)
        return command, L1Memory(
            velocity, angular_velocity, delivered, thrust, lateral, rough_moment, moment, baseline
        )

    def _velocity(self, state: PyTree) -> Vec3:
        """Return the velocity of the centre of mass, which a cable's tension does not change."""
        model = self.model
        if not isinstance(model, QuadrotorPayload):
            return state.velocity
        share = model.payload_mass / model.total_mass
        return state.velocity + share * (state.payload_velocity - state.velocity)

    def _deliver(
        self, delivered: jax.Array, command: PyTree, dt: float
    ) -> tuple[jax.Array, jax.Array]:
        """Return the model's thrust and moment half way through the step, and at its end."""
        wrench, rotors = self.model.unmix(self.model.limit(command)), self.model.rotors
        demanded = jnp.concatenate([wrench.force[2:], wrench.moment])
        lag = self.model.response_time if rotors is None else rotors.time_constant.mean()
        midway = first_order_lag(delivered, demanded, self.delay + lag, dt / 2)
        return midway, first_order_lag(midway, demanded, self.delay + lag, dt / 2)


def _lowpass(filtered: jax.Array, value: jax.Array, bandwidth: PyTree, dt: float) -> jax.Array:
    return filtered - jnp.expm1(-bandwidth * dt) * (value - filtered)
