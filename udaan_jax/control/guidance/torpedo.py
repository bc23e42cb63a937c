"""Steering a torpedo by the look-ahead guidance of a wing, in depth as well as in course."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.arrays import E1, E2, E3, Scalar, Vec3, is_concrete
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Instance, NonNegative, Optional, Positive
from udaan_jax._core.roles import role
from udaan_jax.control.controller import Controller, has, require
from udaan_jax.control.guidance.following import PathTracking
from udaan_jax.control.guidance.look_ahead import LookAhead
from udaan_jax.manif.vectors import unit
from udaan_jax.references import Reference
from udaan_jax.references.unplanned import Unplanned
from udaan_jax.vehicles import (
    Capability,
    Torpedo,
    TorpedoControls,
    TorpedoState,
    Tracking,
    Vehicle,
)
from udaan_jax.vehicles.actuators import clip
from udaan_jax.vehicles.wings import envelope

_LEAST_WAY = 0.2  # of the wanted speed: slower than this, a turn is asked for as at this speed


class TorpedoMemory(NamedTuple):
    """What the autopilot carries from one step to the next."""

    progress: Scalar  # s of the path


class TorpedoController(Controller):
    """Follows the trajectory's curve at `speed` through the water, with no clock.

    `guidance` turns the course, and likewise the climb angle, towards a point ahead on the curve.
    For small angles that is Ω = k e1 × Rᵀ d, with d the way to that point and k = 4 π ζ / P. The
    `model` gives the fins and the throttle. After the curve's end it goes straight on.

    Attributes:
        model: The vehicle, as the law takes it to be.
        speed: The speed to hold, which must be below the model's `top_speed`.
        guidance: By default its period suits the model's tightest turn and its servos.
        speed_gain: The rate at which an error in speed dies away.
        roll_gain: Likewise, that for an error in roll.
        max_climb: The steepest angle, up or down, at which it makes for the trajectory.
        speed_range: The least and greatest speeds at which `tune` also holds the margins.

    Examples:
        ```python
        vehicle, circle = uj.Torpedo(), uj.Circle(radius=20.0, frequency=0.012)
        law = uj.TorpedoController(vehicle, speed=1.5)
        scenario = uj.Scenario(vehicle, law, circle, duration=60.0, dt=0.05)
        ```
    """

    feeds_trim_forward = False

    model: Torpedo
    speed: Scalar = field(converter=Positive("m/s"))
    guidance: LookAhead = field(converter=Instance(LookAhead, build=True))
    speed_gain: Scalar = field(converter=NonNegative("1/s"), metadata=role("gain"))
    roll_gain: Scalar = field(converter=NonNegative("1/s"), metadata=role("gain"))
    max_climb: Scalar = field(converter=Positive("rad"))
    speed_range: jax.Array | None = field(converter=Optional(Positive("m/s", (2,))))

    def __init__(
        self,
        model: Torpedo,
        speed: ArrayLike,
        guidance: LookAhead | None = None,
        speed_gain: ArrayLike = 0.5,
        roll_gain: ArrayLike = 0.5,
        max_climb: ArrayLike = 0.6,
        speed_range: tuple[float, float] | None = None,
    ) -> None:
        require(model, isinstance(model, Torpedo), "model", self, "a Torpedo")
        self.model, self.speed = model, Positive("m/s").convert(speed, "speed")
        if guidance is None:  # look some tightest turns ahead, and leave the servos time
            turn = _tightest_radius(model) / self.speed
            guidance = LookAhead(jnp.maximum(15 * turn, 40 * model.fins.time_constant))
        self.guidance, self.max_climb, self.speed_range = guidance, max_climb, speed_range  # pyright: ignore
        self.speed_gain, self.roll_gain = speed_gain, roll_gain  # pyright: ignore

    def __check_init__(self) -> None:
        if not is_concrete(self):
            return
        if (climb := float(self.max_climb)) >= np.pi / 2:
            raise InputError(
                f"is in radians, below π/2. For {climb:g}°, write {np.radians(climb):.3g}.",
                path="max_climb",
            )
        with jax.ensure_compile_time_eval():
            top = float(self.model.top_speed)
        for name in ("speed", "speed_range"):
            if (speeds := getattr(self, name)) is not None and np.max(np.asarray(speeds)) >= top:
                raise InputError(
                    f"of {np.max(np.asarray(speeds)):.3g} m/s is not below the top speed of "
                    f"{top:.3g} m/s. Lower it, or raise max_thrust.",
                    path=name,
                )

    def check_vehicle(self, vehicle: Vehicle, dt: float) -> None:
        require(vehicle, has(vehicle, Capability.FINS), "controller", self, "a Torpedo")

    def check_reference(self, reference: Reference, duration: float) -> None:
        if isinstance(reference, Unplanned):
            return
        speed = float(self.speed)
        time, motion = envelope.survey(reference, duration, speed)
        velocity, pull = motion[:, 0], np.linalg.norm(motion[:, 1], axis=1)
        if not velocity.any():
            raise InputError(
                "stands still, and a torpedo cannot steer at rest. Give a Route or a Circle.",
                path="reference",
            )
        k, tightest = np.argmax(pull), float(_tightest_radius(self.model))
        if pull[k] * tightest > speed**2:
            raise InputError(
                f"turns too tightly at {time[k]:.3g} s: its radius is {speed**2 / pull[k]:.3g} m, "
                f"and the fins give no less than {tightest:.3g} m. Widen the turn.",
                path="reference",
            )
        climb = np.abs(np.arcsin(np.clip(velocity[:, 2] / speed, -1, 1)))
        if climb[k := np.argmax(climb)] > float(self.max_climb):
            raise InputError(
                f"is too steep at {time[k]:.3g} s: {climb[k]:.3g} rad, where controller.max_climb "
                f"is {float(self.max_climb):.3g}. Raise that, or change depth more gently.",
                path="reference",
            )

    def default_tracking(self) -> Tracking:
        return PathTracking()

    def tunable(self) -> tuple[str, ...]:
        return ("guidance", "speed_gain", "roll_gain")

    def airspeeds(self) -> tuple[float, ...]:
        """@private Return the speeds through the water at which margins are held."""
        return (float(self.speed), *([] if self.speed_range is None else self.speed_range.tolist()))

    def at_airspeed(self, airspeed: ArrayLike) -> Self:
        """@private Return the same law, asked for another speed through the water."""
        return dotted.put(self, "speed", jnp.asarray(airspeed, float))

    def init(self, state: TorpedoState) -> TorpedoMemory:
        return TorpedoMemory(jnp.zeros(()))

    def target(self, reference: Reference, t: ArrayLike) -> Reference:
        return reference

    def __call__(
        self, memory: TorpedoMemory, state: TorpedoState, target: Reference, dt: float
    ) -> tuple[TorpedoControls, TorpedoMemory]:
        R, law = state.orientation.matrix, self.guidance
        bearing = law(target, memory.progress, state.position, state.velocity, dt)
        level_speed = state.speed * _level_length(R[:, 0])
        yaw_rate = bearing.acceleration / jnp.maximum(level_speed, _LEAST_WAY * self.speed)

        climb = clip(_elevation(bearing.aim - state.position), -self.max_climb, self.max_climb)
        pitch_rate = 4 * jnp.pi * law.damping / law.period * (_elevation(state.velocity) - climb)
        left = unit(jnp.cross(E3, R[:, 0]), E2)
        Omega = R.T @ (yaw_rate * E3 + pitch_rate * left) - self.roll_gain * R[2, 1] * E1

        acceleration = self.speed_gain * (self.speed - state.speed)
        wanted = self.model.controls_for(state, acceleration, Omega)
        # Fins that met their limits one by one would roll the hull.
        excess = jnp.max(jnp.abs(wanted.fins)) / self.model.fins.max_angle
        fins = wanted.fins / jnp.where(excess > 1, excess, 1.0)
        return TorpedoControls(fins, wanted.throttle), TorpedoMemory(bearing.progress)


def _tightest_radius(model: Torpedo) -> Scalar:
    """Return the radius of a level turn with some fin at its limit, in metres."""
    return jnp.max(jnp.abs(model.fins.mix(jnp.asarray(E3, float)))) / model.fins.max_angle


def _level_length(v: Vec3) -> Scalar:
    return jnp.sqrt(v[:2] @ v[:2] + 1e-12)


def _elevation(v: Vec3) -> Scalar:
    return jnp.arctan2(v[2], _level_length(v))
