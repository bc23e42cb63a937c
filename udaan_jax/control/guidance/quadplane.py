"""One law for a quadplane, from hover through the transition to cruise."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import E1, E3, Scalar, Vec3
from udaan_jax._core.calculus import derivatives
from udaan_jax._core.probes import break_point
from udaan_jax._core.quantities import Instance, Optional, Positive
from udaan_jax.control.controller import Controller, require
from udaan_jax.control.gains import Gains
from udaan_jax.control.guidance.wing_loops import attitude_frequency, roll_damping, turn_rates
from udaan_jax.manif import so3
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.vehicles import QuadPlane, QuadPlaneControls, Vehicle, WingState
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.wings.quadplane import level_frame

_CHECKED = (0.0, 0.4, 0.55, 0.7, 0.85, 1.0)  # of the transition speed
_MOST_FEEDBACK = 0.6  # of the weight, along each axis


class QuadPlaneTarget(NamedTuple):
    """The path now, and the way to face."""

    path: jax.Array  # position, velocity and acceleration
    forward: Vec3
    yaw_rate: Scalar  # rad/s


class QuadPlaneMemory(NamedTuple):
    """What the integrals add. They are kept as a force and a moment, so new gains cause no jump."""

    force: Vec3  # N, in level axes that face the way the nose does
    moment: Vec3  # N m


class QuadPlaneController(Controller):
    """Tracks a timed trajectory by asking for a force and a moment, which the `model` shares out.

    The gains pass from the hover's to the cruise's as the wing takes the weight. Those of position
    are along the nose, across it and up. Gains that are left out are computed from the `model`.

    Attributes:
        model: The vehicle, as the law takes it to be.
        position: On the position in hover, in N/m and N s/m.
        attitude: On the attitude in hover, in N m/rad and N m s/rad.
        cruise_position: On the position in cruise, in the same units.
        cruise_attitude: On the attitude in cruise, in the same units.
        cruise_speed: The greatest airspeed at which `tune` holds the margins. It also holds them in
            hover and at five airspeeds through the transition. By default, 1.25 `transition_speed`.

    Examples:
        ```python
        vehicle, climb = uj.QuadPlane(), uj.PointToPoint([0, 0, 0], [0, 0, 5], duration=5.0)
        scenario = uj.Scenario(vehicle, uj.QuadPlaneController(vehicle), climb, dt=0.01)
        ```
    """

    feeds_trim_forward = False

    model: QuadPlane
    position: Gains = field(converter=Instance(Gains, build=True))
    attitude: Gains = field(converter=Instance(Gains, build=True))
    cruise_position: Gains = field(converter=Instance(Gains, build=True))
    cruise_attitude: Gains = field(converter=Instance(Gains, build=True))
    cruise_speed: Scalar = field(converter=Positive("m/s"))

    def __init__(
        self,
        model: QuadPlane,
        position: Gains | None = None,
        attitude: Gains | None = None,
        cruise_position: Gains | None = None,
        cruise_attitude: Gains | None = None,
        cruise_speed: ArrayLike | None = None,
    ) -> None:
        require(model, isinstance(model, QuadPlane), "model", self, "a QuadPlane")
        speed = Optional(Positive("m/s")).convert(cruise_speed, "cruise_speed")
        self.model = model
        self.cruise_speed = 1.25 * model.transition_speed if speed is None else speed
        given = position, attitude, cruise_position, cruise_attitude
        if not all(given):
            computed = _starting_gains(model, self.cruise_speed)
            given = [x or y for x, y in zip(given, computed, strict=True)]
        self.position, self.attitude, self.cruise_position, self.cruise_attitude = given  # pyright: ignore

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require(vehicle, isinstance(vehicle, QuadPlane), "controller", self, "a QuadPlane")

    def airspeeds(self) -> tuple[float, ...]:
        """Return the airspeeds at which margins are held, the nominal one first."""
        cruise, transition = float(self.cruise_speed), float(self.model.transition_speed)
        return (cruise, *(x * transition for x in _CHECKED if x * transition < cruise))

    def at_airspeed(self, airspeed: ArrayLike) -> Self:
        """Return this law, which takes its speed from the trajectory."""
        return self

    def init(self, state: WingState) -> QuadPlaneMemory:
        return QuadPlaneMemory(jnp.zeros(3), jnp.zeros(3))

    def target(self, reference: Reference, t: ArrayLike) -> QuadPlaneTarget:
        path, yaw = reference.derivatives(t, 2), jnp.stack(derivatives(reference.yaw, t, 1))
        return QuadPlaneTarget(path, *self.model.facing(path[1], path[2], yaw))

    def __call__(
        self, memory: QuadPlaneMemory, state: WingState, target: QuadPlaneTarget, dt: float
    ) -> tuple[QuadPlaneControls, QuadPlaneMemory]:
        model, R, Omega = self.model, state.orientation.matrix, state.angular_velocity
        frame, weight = level_frame(unit(R[:, 0] * (1 - E3), E1)), model.mass * model.gravity
        _, share = model.shares(state.airspeed, state.velocity[2])

        gains, most = _blended(self.position, self.cruise_position, share), _MOST_FEEDBACK * weight
        e_x, e_v = (jnp.stack([state.position, state.velocity]) - target.path[:2]) @ frame
        held_force = clip(memory.force - dt * gains[2] * e_x, -most / 2, most / 2)
        feedback = clip(held_force - gains[0] * e_x - gains[1] * e_v, -most, most)
        F = model.mass * frame.T @ target.path[2] + weight * E3 + feedback
        F = break_point(F, "forward force", "side force", "lift")
        allocation = model.allocate(F, state.airspeed, state.velocity[2])

        # The tilt is judged at the present heading, which on the wing is left to follow the wind.
        gains = _blended(self.attitude, self.cruise_attitude, share)
        ahead, aside, _ = frame.T @ target.forward
        e_R = (
            so3.vee((frame @ allocation.attitude).T @ R)
            - (1 - share) * jnp.arctan2(aside, ahead) * R[2]
        )
        rates = (1 - share) * target.yaw_rate * R[2] + share * turn_rates(state, model.gravity)
        held_moment = memory.moment - dt * gains[2] * e_R
        M = held_moment - gains[0] * e_R - gains[1] * (Omega - rates)
        M = break_point(M, "roll moment", "pitch moment", "yaw moment")
        return model.controls_for(allocation, M), QuadPlaneMemory(held_force, held_moment)


def _blended(hover: Gains, cruise: Gains, share: Scalar) -> jax.Array:
    """Return rows of kp, kd and ki."""
    low, high = (
        jnp.stack([x.kp, x.kd, jnp.zeros(3) if x.ki is None else x.ki]) for x in (hover, cruise)
    )
    return low + share * (high - low)


@jax.jit
def _starting_gains(model: QuadPlane, V: Scalar) -> tuple[Gains, Gains, Gains, Gains]:
    def position(omega: jax.Array) -> Gains:
        kp = model.mass * omega**2
        return Gains(kp, 1.8 * model.mass * omega, kp * omega / 5)

    J, lag = (
        jnp.diag(model.inertia),
        jnp.max(jnp.array([*map(jnp.max, model.rotors.time_constants())])),
    )
    hover, cruise = 0.4 / (lag + 0.02), attitude_frequency(model, V)
    hover = jnp.minimum(hover, 1.5 * cruise)
    damping = jnp.maximum(roll_damping(model, V), 0.0)
    added = jnp.maximum(0.3 * cruise * J[0], cruise * J[0] - damping)
    on_wing = Gains(
        kp=jnp.array([cruise / 2.5 * (damping + added), 0.7 * cruise**2 * J[1], 0.0]),
        kd=jnp.array([added, 0.7 * cruise * J[1], 0.25 * cruise * J[2]]),
    )
    return (
        position(hover * np.array([0.14, 0.14, 0.25])),
        Gains.second_order(J, hover * np.array([1.0, 1.0, 0.4]), 0.8),
        position(cruise * np.array([0.08, 0.06, 0.1])),
        on_wing,
    )
