"""A torpedo that goes where it points (Jaulin, *Inertial Robotics*)."""

from collections.abc import Set
from dataclasses import KW_ONLY, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E1, E2, E3, Mat3, Numbers, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive
from udaan_jax._core.roles import role
from udaan_jax.manif import SO3
from udaan_jax.manif.vectors import norm, unit
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import Actuators
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.rotorcraft.aerodynamics import signed_root
from udaan_jax.vehicles.vehicle import State, Trim, Vehicle
from udaan_jax.vehicles.water.fins import Fins, TorpedoControls
from udaan_jax.vehicles.wind import holding_course
from udaan_jax.vehicles.wings.fixed_wing import turn_rate

_STEERAGE = 0.05  # m/s, below which the fins are set as for this speed


class TorpedoState(State):
    """The pose, the speed through the water, and the reading of a Doppler log.

    Examples:
        ```python
        uj.Torpedo().state(speed=1.5).velocity  # [1.5, 0, 0]
        ```
    """

    position: Vec3  # m, world frame
    velocity: Vec3  # m/s, over the ground and in world axes, as measured
    orientation: SO3  # body to world
    speed: Scalar  # m/s


class Torpedo(Vehicle):
    """A finned hull with no sideslip, which takes `TorpedoControls`: fin angles δ and throttle u.

        p' = v R e1 + current     (m + m_a) v' = T u|u| - C v|v|     Ω = v B δ - k R₃₂ e1

    It cannot steer at rest. The current is the environment's `wind`. Of its `force` only the part
    along the hull acts, and its `moment` does not. Values that are left out suit a REMUS 100.

    Attributes:
        mass: m, without the water that moves with it.
        added_mass: m_a. By default, as much again as the `mass`.
        quadratic_drag: C, the drag for each unit of speed squared.
        max_thrust: T, the thrust at full throttle.
        righting_rate: k, at which a small roll dies away.
        fins: They give B, and the limits and lags of the controls.
        velocity_time_constant: How late the state's `velocity` shows a change of the current.

    Examples:
        ```python
        uj.Torpedo(max_thrust=40.0, quadratic_drag=10.0).top_speed  # 2 m/s
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=31.029385, converter=Positive("kg"))
    added_mass: Scalar | None = field(default=None, converter=Optional(NonNegative("kg")))
    quadratic_drag: Scalar = field(default=6.108910, converter=Positive("N s^2/m^2"))
    max_thrust: Scalar = field(default=40.0, converter=Positive("N"))
    righting_rate: Scalar = field(default=0.1, converter=NonNegative("1/s"))
    fins: Fins = field(default_factory=Fins, converter=Instance(Fins, build=True))
    velocity_time_constant: Scalar = field(
        default=0.5, converter=Positive("s"), metadata=role("none")
    )

    translation_invariant: ClassVar[bool] = True

    @property
    def capabilities(self) -> Set[str]:
        return {Capability.FINS}

    @property
    def top_speed(self) -> Scalar:
        """The speed through the water at full throttle, in m/s."""
        return jnp.sqrt(self.max_thrust / self.quadratic_drag)

    def state(self, **fields: Numbers) -> TorpedoState:
        """Build a state. Either of `speed` and `velocity` gives the other, as in still water."""
        state = TorpedoState(jnp.zeros(3), jnp.zeros(3), SO3(), jnp.zeros(())).given(fields)
        forward = state.orientation.matrix[:, 0]
        if "speed" not in fields:
            return replace(state, speed=state.velocity @ forward)
        return state if "velocity" in fields else replace(state, velocity=state.speed * forward)

    def rates(
        self, state: TorpedoState, command: TorpedoControls, disturbance: Disturbance
    ) -> TorpedoState:
        R, v, u = state.orientation.matrix, state.speed, command.throttle
        Omega = v * self.fins.allocation() @ command.fins + self._righting(R)
        force = self.max_thrust * u * jnp.abs(u) - self._drag(v) + R[:, 0] @ disturbance.force
        v_dot, over_ground = force / self._moving_mass, v * R[:, 0] + disturbance.wind
        settling = (over_ground - state.velocity) / self.velocity_time_constant
        return state.changing(
            position=over_ground,
            velocity=R @ (v_dot * E1 + v * jnp.cross(Omega, E1)) + settling,
            orientation=Omega,
            speed=v_dot,
        )

    def controls_for(
        self, state: TorpedoState, acceleration: Scalar, angular_velocity: Vec3
    ) -> TorpedoControls:
        """Return the command that gives this v' and this Ω in body axes, whatever the limits."""
        v, R = state.speed, state.orientation.matrix
        way = jnp.where(jnp.abs(v) < _STEERAGE, _STEERAGE, v)
        thrust = self._moving_mass * acceleration + self._drag(v)
        angles = self.fins.mix((angular_velocity - self._righting(R)) / way)
        return TorpedoControls(angles, signed_root(thrust / self.max_thrust))

    def actuator_model(self) -> Actuators:
        return self.fins

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return upright travel along the trajectory, in still water."""
        return self._balance(*reference.derivatives(t, 2))

    def starting_trim(self, reference: Reference, disturbance: Disturbance) -> Trim:
        """Start at the trajectory's speed through the water, turned into the current."""
        position, velocity, acceleration = reference.derivatives(0.0, 2)
        current = disturbance.wind
        state, command = self._balance(position, holding_course(velocity, current), acceleration)
        return Trim(replace(state, velocity=state.velocity + current), command)

    def check_flight(self, dt: float, integrator: str) -> None:
        if (lag := float(self.velocity_time_constant)) < 0.999 * dt:
            raise InputError(
                f"is {lag:g} s, and must be at least dt = {dt:g} s. Lower dt.",
                path="vehicle.velocity_time_constant",
            )

    def outline(self) -> dict[str, list[np.ndarray]]:
        """@private Return polylines in body axes, for drawing."""
        x = np.cos(np.linspace(0, np.pi, 13))
        radius, lines, fins = 0.095 * np.sqrt(1 - x**2), [], []
        for sigma in np.asarray(self.fins.stations):
            out = np.array([0, np.cos(sigma), np.sin(sigma)])
            lines.append(0.8 * np.outer(x, E1) + np.outer(radius, out))
            fins.append(np.outer([-0.5, -0.8, -0.8], E1) + np.outer([0.07, 0.25, 0], out))
        return {"hull": lines, "fins": fins, "nose": [np.outer([0.5, 0.8], E1)]}

    def _balance(self, position: Vec3, velocity: Vec3, acceleration: Vec3) -> Trim:
        speed, forward = norm(velocity), unit(velocity, E1)
        left = unit(jnp.cross(E3, forward), E2)
        R = jnp.stack([forward, left, jnp.cross(forward, left)], axis=1)
        pitch_rate = jnp.cross(forward, acceleration) @ left / jnp.maximum(speed, _STEERAGE)
        Omega = turn_rate(velocity, acceleration) * R[2] + pitch_rate * E2
        state = TorpedoState(position, velocity, SO3(R), speed)
        return Trim(state, self.controls_for(state, forward @ acceleration, Omega))

    @property
    def _moving_mass(self) -> Scalar:
        return self.mass + (self.mass if self.added_mass is None else self.added_mass)

    def _drag(self, speed: Scalar) -> Scalar:
        return self.quadratic_drag * speed * jnp.abs(speed)

    def _righting(self, R: Mat3) -> Vec3:
        return -self.righting_rate * R[2, 1] * E1
