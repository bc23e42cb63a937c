"""The steady motion about which a vehicle, or a closed loop, is linearised."""

import abc
import math
from dataclasses import KW_ONLY

import jax.numpy as jnp
import numpy as np
from equinox import AbstractVar, field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Scalar, Vec3, is_concrete
from udaan_jax._core.display import numbers
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Optional, Real
from udaan_jax.analysis.poses import Pose, pose_at
from udaan_jax.analysis.steady_motion import SteadyMotion, about_z
from udaan_jax.references import Reference


class OperatingPoint(Part):
    """A motion that is an equilibrium when seen from a frame that moves along with it.

    It is the base of `Hovering`, `SteadyFlight` and `Orbiting`.
    """

    time: AbstractVar[Scalar]

    def pose(self, path: Reference, time: ArrayLike) -> Pose:
        """@private Return what `motion` needs of the trajectory at this time, in NumPy."""
        return pose_at(path, time)

    @abc.abstractmethod
    def motion(self, pose: Pose, wind: Vec3) -> SteadyMotion:
        """@private Return the motion, from time zero, given the reference's `pose` at `time`."""

    @property
    @abc.abstractmethod
    def description(self) -> str:
        """Words such as "at hover"."""


class Hovering(OperatingPoint):
    """At rest, on the point and with the heading that the reference has at `time`.

    Attributes:
        time: When the reference is read.

    Examples:
        ```python
        print(uj.analyze(uj.load("quadrotor"), at=uj.Hovering(time=1.0)))
        ```
    """

    time: Scalar = field(default=0.0, converter=NonNegative("s"))

    def motion(self, pose: Pose, wind: Vec3) -> SteadyMotion:
        return SteadyMotion(*pose[:3])

    @property
    def description(self) -> str:
        return "at hover"


class SteadyFlight(OperatingPoint):
    """Straight flight, a climb or a turn, from the point that the reference has at `time`.

    Give one of the two speeds.

    Attributes:
        airspeed: Through the scenario's steady wind, with the nose into the airflow. Zero stands
            for a hover over the ground. A turn is then a circle in the air, and drifts with it.
        ground_speed: Over the ground, with the heading that the reference has at `time`.
        course: The direction of the track, from world x towards y. By default, the reference's.
        climb_angle: Of the track, above the horizontal.
        turn_rate: Positive to the left. The radius is the horizontal speed over this rate.
        time: When the reference is read.

    Examples:
        ```python
        turn = uj.SteadyFlight(ground_speed=3.0, turn_rate=0.5)  # a circle with a radius of 6 m
        print(uj.linearize(uj.load("quadrotor"), at=turn))
        ```
    """

    _: KW_ONLY
    airspeed: Scalar | None = field(default=None, converter=Optional(NonNegative("m/s")))
    ground_speed: Scalar | None = field(default=None, converter=Optional(NonNegative("m/s")))
    course: Scalar | None = field(default=None, converter=Optional(Real("rad")))
    climb_angle: Scalar = field(default=0.0, converter=Real("rad"))
    turn_rate: Scalar | None = field(default=None, converter=Optional(Real("rad/s")))
    time: Scalar = field(default=0.0, converter=NonNegative("s"))

    def __check_init__(self) -> None:
        if (self.airspeed is None) == (self.ground_speed is None):
            raise InputError("or ground_speed must be given, and not both.", path="airspeed")
        if is_concrete(self) and abs(np.asarray(self.climb_angle)) > math.pi / 2 + 1e-6:
            raise InputError("must be from -π/2 to π/2. It is in radians.", path="climb_angle")

    def motion(self, pose: Pose, wind: Vec3) -> SteadyMotion:
        start, heading, rotation, course, _ = pose
        course = course if self.course is None else self.course
        level = jnp.cos(self.climb_angle)
        track = about_z(course) @ jnp.stack([level, 0.0, jnp.sin(self.climb_angle)])
        rate = self.turn_rate
        rate = None if rate is None else jnp.where(jnp.abs(rate) < 1e-9, 1e-9, rate)
        if self.airspeed is None:
            assert self.ground_speed is not None
            return SteadyMotion(start, heading, rotation, self.ground_speed * track, rate)
        # The wind triangle. Where the wind is too strong for it, the nearest that can be flown.
        tailwind = wind @ track
        spare = self.airspeed**2 - wind @ wind + tailwind**2
        speed = jnp.maximum(tailwind + jnp.sqrt(jnp.maximum(spare, 1e-30)), 0)
        velocity = jnp.where(self.airspeed > 0, speed, 0) * track
        heading = _direction(velocity - wind, course)
        return SteadyMotion(start, heading, about_z(heading), velocity, rate, wind)

    @property
    def description(self) -> str:
        given = self.ground_speed if self.airspeed is None else self.airspeed
        speed = 0.0 if given is None else float(given)
        if not speed and not self.turn_rate:
            return "at hover"
        words = f"at {'' if self.airspeed is None else 'an airspeed of '}{numbers(speed, 'm/s')}"
        if abs(degrees := math.degrees(self.climb_angle)) >= 0.5:
            words += f", {'climbing' if degrees > 0 else 'descending'} at {abs(degrees):.0f} deg"
        if self.turn_rate:
            words += f", turning at {numbers(self.turn_rate, 'rad/s')}"
        return words


def _direction(velocity: Vec3, otherwise: Scalar) -> Scalar:
    """Return the angle of a velocity in the horizontal plane, if it has one."""
    moves = velocity[0] ** 2 + velocity[1] ** 2 > 1e-12
    return jnp.where(moves, jnp.arctan2(velocity[1], jnp.where(moves, velocity[0], 1)), otherwise)
