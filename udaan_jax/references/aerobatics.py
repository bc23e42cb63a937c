"""Manoeuvres that turn the vehicle upside down, from hover to hover."""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core.arrays import Mat3, Scalar, Vec3
from udaan_jax._core.quantities import Choice, Position, Positive, Real
from udaan_jax.references.closed_form import ClosedForm, one_time
from udaan_jax.references.moves import bezier, smooth_step

_FLATNESS = 7  # derivatives up to the sixth vanish at both ends
_BEARINGS = {"forward": (1, 0), "backward": (-1, 0), "left": (0, 1), "right": (0, -1)}

# With w from -1 to 1, a flip rises as (1 - w²)^7 and sways as w (1 - w²)^7.
_RISE = [0] * 7 + [4**7 / math.comb(14, 7)] + [0] * 7
_SWAY = [0] * 7 + [-(4**7) / math.comb(15, 7), 4**7 / math.comb(15, 7)] + [0] * 7


class _Aerobatic(ClosedForm):
    """A manoeuvre in a vertical plane, whose orientation turns with the thrust that flies it.

    Attributes:
        point: Where it starts and ends, in hover.
        heading: The yaw, from world x.
        direction: "forward", "backward", "left" or "right" of the `heading`.
        gravity: That of the vehicle, from which the orientation is worked out.
    """

    point: Vec3 = field(converter=Position())
    heading: Scalar = field(default=0.0, kw_only=True, converter=Real("rad"))
    direction: str = field(
        default="forward", kw_only=True, static=True, converter=Choice(*_BEARINGS)
    )
    gravity: Scalar = field(default=9.81, kw_only=True, converter=Positive("m/s^2"))

    @abc.abstractmethod
    def _in_plane(self, t: Scalar, order: int) -> tuple[jax.Array, jax.Array]:
        """Return the derivatives of the distance along `direction`, and of the height."""

    def _derivatives(self, t: Scalar, order: int) -> jax.Array:
        along, up = self._in_plane(t, order)
        x, y = _BEARINGS[self.direction]
        return self._to_world(jnp.stack([x * along, y * along, up])).T.at[0].add(self.point)

    def yaw(self, t: ArrayLike) -> Scalar:
        return self.heading

    def orientation(self, t: ArrayLike) -> Mat3:
        return _turning_frame(self, one_time(t))

    def _to_world(self, columns: jax.Array) -> jax.Array:
        c, s = jnp.cos(self.heading), jnp.sin(self.heading)
        x, y, z = columns
        return jnp.stack([c * x - s * y, s * x + c * y, z])


@jax.jit
def _turning_frame(path: _Aerobatic, t: Scalar) -> Mat3:
    along, up = path._in_plane(t, 2)
    tilt = jnp.arctan2(along[2], up[2] + path.gravity)
    x, y = _BEARINGS[path.direction]
    axis = np.array([[0.0, 0, x], [0, 0, y], [-x, -y, 0]])  # hat(e3 × bearing)
    return path._to_world(jnp.eye(3) + jnp.sin(tilt) * axis + (1 - jnp.cos(tilt)) * (axis @ axis))


class Flip(_Aerobatic):
    """One full turn about a level axis, from hover at `point` back to hover there.

    The vehicle throws itself up and turns over at the top, where it still pushes with
    `inverted_thrust` times its weight, so that thrust defines its attitude throughout. It rises by
    `(1 + inverted_thrust) gravity duration² / 56`. Its top goes first towards `direction`.

    Examples:
        ```python
        flip = uj.Flip([0, 0, 2], duration=1.5, direction="left")
        flip.orientation(0.75)  # upside down
        ```
    """

    duration: Scalar = field(default=2.0, converter=Positive("s"))  # of the whole flip
    inverted_thrust: Scalar = field(default=0.5, converter=Positive())  # in weights

    def _in_plane(self, t: Scalar, order: int) -> tuple[jax.Array, jax.Array]:
        k = self.inverted_thrust
        height = (1 + k) * self.gravity * self.duration**2 / 56
        width = 1.6 * height * jnp.sqrt(k / (1 + k))  # keeps the thrust near k all the way over
        sway, rise = (bezier(shape, t, self.duration, order) for shape in (_SWAY, _RISE))
        return width * sway, height * rise


class VerticalLoop(_Aerobatic):
    """An upright circle, from hover at its lowest `point` back to hover there.

    It sets off towards `direction`. The vehicle goes over the top upside down if `duration` is
    under `18.4 sqrt(radius / gravity)`, and upright if it is longer. Keep clear of that value,
    where the thrust vanishes.

    Examples:
        ```python
        loop = uj.VerticalLoop([0, 0, 1], radius=1.0, duration=4.0)
        loop.position(2.0)  # the top, at [0, 0, 3]
        ```
    """

    radius: Scalar = field(default=1.0, converter=Positive("m"))  # of the circle
    duration: Scalar = field(default=4.0, converter=Positive("s"))  # of the whole loop

    def _in_plane(self, t: Scalar, order: int) -> tuple[jax.Array, jax.Array]:
        angle = 2 * jnp.pi * smooth_step(_FLATNESS, t, self.duration, order)
        sine, cosine = [jnp.sin(angle[0])], [jnp.cos(angle[0])]
        for k in range(order):  # Leibniz's rule on sin' = angle' cos and cos' = -angle' sin
            rates = np.array([math.comb(k, j) for j in range(k + 1)], float) * angle[k + 1 : 0 : -1]
            before = jnp.stack(sine), jnp.stack(cosine)
            sine.append(jnp.sum(rates * before[1]))
            cosine.append(-jnp.sum(rates * before[0]))
        return self.radius * jnp.stack(sine), self.radius * (-jnp.stack(cosine)).at[0].add(1.0)
