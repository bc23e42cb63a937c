"""Look-ahead guidance, also called L1 guidance (Park, Deyst and How 2004)."""

from typing import NamedTuple

import jax.numpy as jnp
from equinox import field

from udaan_jax._core.arrays import Scalar, Vec3
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Positive
from udaan_jax.control.guidance.following import REACH, continued, nearest_progress
from udaan_jax.references import Reference
from udaan_jax.vehicles.actuators import clip

_RETREAT = 0.05  # how fast progress may be lost: slowly, lest a hairpin be flown backwards


class Bearing(NamedTuple):
    """Where the path lies, and how to turn for it."""

    progress: Scalar  # s of the path, to remember for the next step
    nearest: Vec3  # m
    velocity: Vec3  # m/s, the path's own at the nearest point
    aim: Vec3  # m, the point ahead
    acceleration: Scalar  # m/s², level and to the left


class LookAhead(Part):
    """Steers for the point of the trajectory that lies L₁ = ζ P V / π ahead.

        a = 4 ζ² V² sin η / L₁

    V is the speed over the ground, and η the angle from that velocity to the point. On a circle, a
    is exactly V² / r.

    Attributes:
        period: P, the natural period with which the vehicle closes on a line.
        damping: ζ, the damping ratio of that motion.

    Examples:
        ```python
        law = uj.TorpedoController(uj.Torpedo(), speed=1.5, guidance=uj.LookAhead(period=20.0))
        ```
    """

    period: Scalar = field(converter=Positive("s"))
    damping: Scalar = field(default=0.5**0.5, converter=Positive())

    def __call__(
        self, reference: Reference, progress: Scalar, position: Vec3, velocity: Vec3, dt: float
    ) -> Bearing:
        """Guide a vehicle that had made this `progress` a time `dt` ago. It starts at zero."""
        found = nearest_progress(reference, progress, position)
        nearest, along = continued(reference, found, 1)
        pace, speed = _length(along), _length(velocity[:2])
        L1 = self.damping * self.period * jnp.maximum(speed, 0.2 * pace) / jnp.pi
        off = jnp.sum((position - nearest) ** 2)
        ahead = jnp.sqrt(jnp.maximum(L1**2 - off, (L1 / 10) ** 2))
        (aim,) = continued(reference, found + ahead / pace, 0)

        sight, gain = aim - position, 4 * self.damping**2
        sine = _sine(velocity, sight)
        sine = jnp.where(velocity[:2] @ sight[:2] < 0, jnp.where(sine < 0, -1.0, 1.0), sine)
        # What the path's own bend adds to η needs a gain of 2, whatever the damping.
        turn = gain * sine + (2 - gain) * _sine(along, aim - nearest)
        acceleration = speed**2 * turn / clip(_length(sight[:2]), L1 / 4, L1)

        has_cut_corner = sight @ sight < off
        onward = jnp.where(has_cut_corner, progress + REACH, found)
        return Bearing(
            jnp.maximum(onward, progress - _RETREAT * dt), nearest, along, aim, acceleration
        )


def _length(v: Vec3) -> Scalar:
    return jnp.sqrt(v @ v + 1e-12)


def _sine(a: Vec3, b: Vec3) -> Scalar:
    """Return the sine of the angle from a to b, as seen from above."""
    return (a[0] * b[1] - a[1] * b[0]) / (_length(a[:2]) * _length(b[:2]))
