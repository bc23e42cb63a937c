"""An aeroplane: a rigid body under its wing's forces and its propeller's."""

import functools
from collections.abc import Sequence, Set
from dataclasses import KW_ONLY, replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core.arrays import E1, E2, E3, Mat3, Numbers, PyTree, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.matrices import inverse_definite
from udaan_jax._core.quantities import Inertia, Instance, Positive
from udaan_jax.manif import SO3, so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.references.unplanned import Unplanned
from udaan_jax.vehicles.actuators import Actuators, clip
from udaan_jax.vehicles.capabilities import Capability
from udaan_jax.vehicles.commands import Wrench
from udaan_jax.vehicles.environment import Disturbance
from udaan_jax.vehicles.rotorcraft.rigid_body import RigidState
from udaan_jax.vehicles.vehicle import Trim, Vehicle
from udaan_jax.vehicles.wind import holding_course
from udaan_jax.vehicles.wings import envelope
from udaan_jax.vehicles.wings.aerodynamics import Aerodynamics, airspeed_of
from udaan_jax.vehicles.wings.controls import Servos, WingControls
from udaan_jax.vehicles.wings.modes import classical_modes
from udaan_jax.vehicles.wings.powerplant import Powerplant

TRIM_STEPS = 32
_AEROSONDE_INERTIA = ((0.8244, 0.0, 0.1204), (0.0, 1.135, 0.0), (0.1204, 0.0, 1.759))


class WingState(RigidState):
    """A rigid body's state, and the reading of its airspeed sensor.

    Examples:
        ```python
        uj.FixedWing().state(velocity=[25, 0, 0]).airspeed  # 25 m/s
        ```
    """

    airspeed: Scalar  # m/s


class FixedWing(Vehicle):
    """An aeroplane that takes `WingControls`. Values that are left out are the Aerosonde's.

        m v' = R F - m g e3        R' = R hat(Ω)        J Ω' = M - Ω × J Ω

    Attributes:
        mass: m, that of the whole aeroplane.
        inertia: In body axes, which are forward, left and up. A published J_xz, which is for z down
            and enters its matrix with a minus sign, enters this one with a plus.
        gravity: g, the acceleration of free fall.
        air_density: It is the same at every height.
        aerodynamics: The wing's size and its stability derivatives.
        powerplant: The motor and the propeller.
        servos: The limits and lags of the controls.
        airspeed_time_constant: The lag of the state's `airspeed` behind the true one.

    Examples:
        ```python
        uj.FixedWing(mass=13.5).stall_speed  # m/s
        ```
    """

    _: KW_ONLY
    mass: Scalar = field(default=11.0, converter=Positive("kg"))
    inertia: Mat3 = field(default=_AEROSONDE_INERTIA, converter=Inertia())
    gravity: Scalar = field(default=9.81, converter=Positive("m/s^2"))
    air_density: Scalar = field(default=1.2682, converter=Positive("kg/m^3"))
    aerodynamics: Aerodynamics = field(
        default_factory=Aerodynamics, converter=Instance(Aerodynamics, build=True)
    )
    powerplant: Powerplant = field(
        default_factory=Powerplant, converter=Instance(Powerplant, build=True)
    )
    servos: Servos = field(default_factory=Servos, converter=Instance(Servos, build=True))
    airspeed_time_constant: Scalar = field(default=0.05, converter=Positive("s"))

    translation_invariant: ClassVar[bool] = True

    @property
    def capabilities(self) -> Set[str]:
        return {Capability.RIGID_BODY, Capability.WING}

    @property
    def stall_speed(self) -> Scalar:
        """The least airspeed at which the wing carries the weight in straight flight, in m/s."""
        return _stall_speed(self)

    def speed_at(self, lift_coefficient: ArrayLike) -> Scalar:
        """@private Return the airspeed at which this coefficient carries the weight."""
        lift = self.aerodynamics.force_scale(1.0, self.air_density) * lift_coefficient
        return jnp.sqrt(self.mass * self.gravity / lift)

    def throttle_to_climb(self, airspeed: Scalar) -> Scalar:
        """@private Return the throttle that each radian of climb adds to that of level flight."""
        weight, air, density = self.mass * self.gravity, self.aerodynamics, self.air_density
        Q = air.force_scale(airspeed, density)

        def throttle(thrust: Scalar) -> Scalar:
            return self.powerplant.throttle_for(thrust, airspeed, density)

        return jax.jvp(throttle, (Q * air.polar(weight / Q),), (weight,))[1]

    def state(self, **fields: Numbers) -> WingState:
        """Build a state. Unless it is given, the `airspeed` is that in calm air."""
        zero = jnp.zeros(3)
        state = WingState(zero, zero, SO3(), zero, jnp.zeros(())).given(fields)
        return (
            state if "airspeed" in fields else replace(state, airspeed=airspeed_of(state.velocity))
        )

    def rates(self, state: WingState, command: PyTree, disturbance: Disturbance) -> WingState:
        R, Omega, J = state.orientation.matrix, state.angular_velocity, self.inertia
        air_velocity = R.T @ (state.velocity - disturbance.wind)
        applied = self.wrench(air_velocity, Omega, command)
        moment = applied.moment + disturbance.moment - jnp.cross(Omega, J @ Omega)
        return state.changing(
            position=state.velocity,
            velocity=(R @ applied.force + disturbance.force) / self.mass - self.gravity * E3,
            orientation=Omega,
            angular_velocity=inverse_definite(J) @ moment,
            airspeed=(airspeed_of(air_velocity) - state.airspeed) / self.airspeed_time_constant,
        )

    def wrench(self, air_velocity: Numbers, angular_velocity: Numbers, command: PyTree) -> Wrench:
        """Return the force and moment of the air and the propeller. All are in body axes."""
        velocity, Omega = (jnp.asarray(x, float) for x in (air_velocity, angular_velocity))
        air = self.aerodynamics.wrench(velocity, Omega, command, self.air_density)
        thrust, torque = self.powerplant.thrust_and_torque(
            command.throttle, airspeed_of(velocity), self.air_density
        )
        return Wrench(air.force + thrust * E1, air.moment - self.powerplant.spin * torque * E1)

    def actuator_model(self) -> Actuators:
        return self.servos

    def named_outputs(
        self, state: WingState, command: PyTree, disturbance: Disturbance
    ) -> dict[str, jax.Array]:
        air_velocity = state.orientation.matrix.T @ (state.velocity - disturbance.wind)
        forward, left, up = air_velocity
        return {
            "true_airspeed": airspeed_of(air_velocity),
            "angle_of_attack": jnp.arctan2(-up, forward + 1e-6),  # finite slopes at rest
            "sideslip": jnp.arctan2(-left, airspeed_of(air_velocity.at[1].set(0.0))),
        }

    def trim(self, reference: Reference, t: ArrayLike) -> Trim:
        """Return flight with no sideslip, in calm air. It is exact on a line, circle or helix.

        Flight beyond the stall is refused, unless the numbers are traced.
        """
        path = reference.derivatives(t, 2)
        if is_concrete((self, path)):
            motion, time = np.asarray(path)[None, 1:], np.asarray(t)[None]
            envelope.check_stall(motion, time, float(self.stall_speed), float(self.gravity))
        return _compiled_balance(self, path)

    def starting_trim(self, reference: Reference, disturbance: Disturbance) -> Trim:
        """Start with the trajectory's speed as airspeed, turned into the wind to hold course."""
        position, velocity, acceleration = reference.derivatives(0.0, 2)
        wind = disturbance.wind
        path = jnp.stack([position, holding_course(velocity, wind), acceleration])
        state, command = self.balance(path)
        return Trim(replace(state, velocity=state.velocity + wind), command)

    def balance(self, path: jax.Array) -> Trim:
        """@private Return the trim for rows of position, velocity and acceleration."""
        position, velocity, acceleration = path
        V, forward = airspeed_of(velocity), unit(velocity, E1)
        left = unit(jnp.cross(E3, forward), E2)
        wings_level = jnp.stack([forward, left, jnp.cross(forward, left)], axis=1)
        bend = jnp.cross(velocity, acceleration)
        turning = turn_rate(velocity, acceleration) * E3 + (bend @ left) / V**2 * left
        force = self.mass * wings_level.T @ (acceleration + self.gravity * E3)
        normal = jnp.sqrt(force[1:] @ force[1:] + 1e-6)
        air, (_, lift_slope) = self.aerodynamics, self.aerodynamics.trimmed_lift()
        Q = air.force_scale(jnp.maximum(V, 1.0), self.air_density)

        def flown(guess: jax.Array) -> tuple[Mat3, WingControls]:
            bank, alpha, thrust, elevator, aileron, rudder = guess
            throttle = self.powerplant.throttle_for(thrust, V, self.air_density)
            attitude = so3.rotation_x(bank) @ so3.rotation_y(-alpha)
            return attitude, WingControls(elevator, aileron, rudder, throttle)

        def improved(_: int, guess: jax.Array) -> jax.Array:
            """Let each unknown make up the shortfall on the axis where it acts most."""
            attitude, controls = flown(guess)
            Omega = attitude.T @ (wings_level.T @ turning)
            given = self.wrench(V * attitude[0], Omega, controls)
            short = attitude.T @ force - given.force
            alpha = guess[1] + short[2] / (Q * lift_slope)
            rise = clip(alpha, -air.stall_angle, air.stall_angle) - guess[1]
            moment = jnp.cross(Omega, self.inertia @ Omega) - given.moment
            moment += Q * air.chord * air.pitch_alpha * rise * E2
            change = jnp.array([-short[1] / normal, rise, short[0]])
            return guess + jnp.concatenate([change, air.surfaces_for(moment, Q)])

        first = jnp.zeros(6).at[0].set(jnp.arctan2(-force[1], force[2] + 1e-6))
        attitude, controls = flown(jax.lax.fori_loop(0, TRIM_STEPS, improved, first))
        R = wings_level @ attitude
        return Trim(WingState(position, velocity, SO3(R), R.T @ turning, V), controls)

    def manoeuvre(self, reference: Reference, t: ArrayLike) -> Trim:
        """@private Return the trim with its true Ω, and the surfaces that this takes to roll."""

        def steady(t: Scalar) -> tuple[Mat3, Trim]:
            trim = self.balance(reference.derivatives(t, 2))
            return trim.state.orientation.matrix, trim

        def unbalanced(Omega: Vec3) -> Vec3:
            given = self.wrench(state.velocity @ R, Omega, held).moment
            return jnp.cross(Omega, self.inertia @ Omega) - given

        t = jnp.asarray(t, dtype=float)
        R, R_dot, (state, held) = jax.jvp(steady, (t,), (jnp.ones_like(t),), has_aux=True)
        Omega, air = so3.vee(R.T @ R_dot), self.aerodynamics
        added = air.surfaces_for(
            unbalanced(Omega), air.force_scale(state.airspeed, self.air_density)
        )
        elevator, aileron, rudder = held.surfaces + added
        controls = WingControls(elevator, aileron, rudder, held.throttle)
        return Trim(replace(state, angular_velocity=Omega), controls)

    def check_flight(self, dt: float, integrator: str) -> None:
        if (lag := float(self.airspeed_time_constant)) < 0.999 * dt:
            raise InputError(
                f"is {lag:g} s, and must be at least dt = {dt:g} s. Lower dt.",
                path="vehicle.airspeed_time_constant",
            )

    def check_reference(self, reference: Reference, duration: float) -> None:
        if isinstance(reference, Unplanned):
            return
        time, motion = envelope.survey(reference, duration)
        motion = envelope.without_dips(motion, time)
        envelope.check_stall(motion, time, float(self.stall_speed), float(self.gravity))

    def check_envelope(self, motion: np.ndarray, time: np.ndarray) -> None:
        """@private Refuse rows of velocity and acceleration beyond the stall or full throttle."""
        envelope.check_stall(motion, time, float(self.stall_speed), float(self.gravity))
        spare = np.asarray(_steepest_climb(self, np.linalg.norm(motion[:, 0], axis=1)))
        envelope.check_climb(motion, time, spare)

    def modes(self, A: np.ndarray, states: Sequence[str], state: WingState) -> dict[str, complex]:
        """@private Return the pole of each classical mode of a linear model about `state`."""
        if (airspeed := float(state.airspeed)) < float(self.stall_speed):
            return {}
        return classical_modes(
            np.asarray(A), states, np.asarray(state.orientation.matrix), airspeed
        )

    def outline(self) -> dict[str, list[np.ndarray]]:
        """@private Return polylines in body axes, for drawing."""
        b, c = float(self.aerodynamics.span), float(self.aerodynamics.chord)
        panel = np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0], [-1, 1, 0], [1, 1, 0]]) / 2
        tail = np.array([-0.4 * b, 0, 0])
        fin = tail + np.array([[c, 0, 0], [-c / 2, 0, 0.12 * b], [-c / 2, 0, 0]])
        return {
            "wing": [panel * [c, b, 0], tail + panel * [c, 0.3 * b, 0], fin],
            "arms": [np.stack([tail, 0 * tail])],
            "nose": [np.stack([0 * tail, -tail / 2])],
        }


def turn_rate(velocity: Vec3, acceleration: Vec3) -> Scalar:
    """Return how fast the course turns to the left, in rad/s."""
    return jnp.cross(velocity, acceleration)[2] / (velocity[:2] @ velocity[:2] + 1e-6)


@jax.jit
def _compiled_balance(wing: FixedWing, path: jax.Array) -> Trim:
    return _compiler.call(type(wing).balance, wing, path)


@jax.jit
def _stall_speed(wing: FixedWing) -> Scalar:
    return wing.speed_at(wing.aerodynamics.greatest_lift())


@jax.jit
@functools.partial(jax.vmap, in_axes=(None, 0))
def _steepest_climb(wing: FixedWing, airspeed: Scalar) -> Scalar:
    """Return the sine of the angle at which full throttle holds this airspeed."""
    air, weight = wing.aerodynamics, wing.mass * wing.gravity
    Q = air.force_scale(airspeed, wing.air_density)
    thrust, _ = wing.powerplant.thrust_and_torque(1.0, airspeed, wing.air_density)
    return (thrust - Q * air.polar(weight / Q)) / weight
