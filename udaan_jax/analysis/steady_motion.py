"""Rest, a line or a helix: a motion in which nothing changes, seen from a frame that follows it."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax.references import Reference


class SteadyMotion(Reference):
    """A turn is a helix in the air, which the wind carries along. No other turn is steady."""

    start: Vec3  # m
    heading: Scalar  # rad
    rotation: Mat3
    velocity: Vec3 | None = None  # m/s, over the ground at time zero; None at rest
    turn_rate: Scalar | None = None  # rad/s about world z, and never zero; None on a line
    wind: Vec3 | None = None  # m/s, where the motion is stated relative to the air

    def position(self, t: ArrayLike) -> Vec3:
        if self.velocity is None:
            return self.start
        if self.turn_rate is None:
            return self.start + t * self.velocity
        (x, y, _), angle = self.velocity - self.drift, self.turn_rate * t
        ahead, aside = jnp.sin(angle), 2 * jnp.sin(angle / 2) ** 2
        arc = jnp.stack([x * ahead - y * aside, y * ahead + x * aside]) / self.turn_rate
        return self.start + jnp.append(arc + t * self.drift[:2], t * self.velocity[2])

    def derivatives(self, t: ArrayLike, order: int) -> jax.Array:
        if self.turn_rate is not None:
            return super().derivatives(t, order)
        velocity = np.zeros(3) if self.velocity is None else self.velocity
        return jnp.stack([self.position(t), velocity, *[np.zeros(3)] * order][: order + 1])

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading if self.turn_rate is None else self.heading + self.turn_rate * t

    def orientation(self, t: ArrayLike) -> Mat3:
        return self.rotation if self.turn_rate is None else self.turn(t) @ self.rotation

    @property
    def drift(self) -> Vec3:
        """The velocity of a turn's centre."""
        return jnp.zeros(3) if self.wind is None else self.wind

    def turn(self, t: ArrayLike) -> Mat3:
        """Return the rotation that the frame has made by time `t`."""
        return about_z(0.0 if self.turn_rate is None else self.turn_rate * t)

    def through_the_air(self) -> "SteadyMotion":
        """Return the motion as the air sees it, which is the one to trim a wing for."""
        if self.wind is None or self.velocity is None:
            return self
        airspeed = self.velocity - self.wind
        return SteadyMotion(self.start, self.heading, self.rotation, airspeed, self.turn_rate)

    def rotated(self, angle: float) -> "SteadyMotion":
        """Return the same motion, turned about the world's z axis."""
        Q = about_z(angle)
        velocity, wind = (None if x is None else Q @ x for x in (self.velocity, self.wind))
        pose = Q @ self.start, self.heading + angle, Q @ self.rotation
        return SteadyMotion(*pose, velocity, self.turn_rate, wind)

    def time_abreast(self, point: Vec3) -> Scalar:
        """Return when the frame draws level with a nearby `point`, along its track."""
        assert self.velocity is not None
        velocity = self.velocity

        def lead(t: Scalar) -> Scalar:
            return (point - self.position(t)) @ self.turn(t) @ velocity

        t = jnp.zeros(())
        for _ in range(1 if self.turn_rate is None else 3):
            miss, slope = jax.jvp(lead, (t,), (jnp.ones(()),))
            t = t - miss / jnp.minimum(slope, -1e-12)
        return t


def about_z(angle: ArrayLike) -> Mat3:
    """Return the rotation about the vertical."""
    c, s = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])
