"""Wind that varies: discrete gusts and Dryden turbulence (MIL-F-8785C)."""

import math
from dataclasses import KW_ONLY

import jax
import jax.numpy as jnp
from equinox import field
from jax.typing import ArrayLike

from udaan_jax._core import noise
from udaan_jax._core.arrays import E1, Key, Scalar, Vec3
from udaan_jax._core.errors import InputError
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import NonNegative, Optional, Positive, Real
from udaan_jax.manif.vectors import unit

_FOOT = 0.3048  # m
_LEAST_AIRSPEED = 0.5  # m/s; eddies change even round a vehicle that drifts with them
_BLEND = math.cos(math.pi / 12), math.sin(math.pi / 12)  # squares sum to 1, and product is 1/4


class Gust(Part):
    """Wind that rises to `velocity` and dies away as 1 - cos, over `duration` from `start`.

    For several gusts, list their starts, and give `velocity` and `duration` once or for each.

    Examples:
        ```python
        gust = uj.Gust([4, 0, 0], start=1.0, duration=2.0)
        gust(2.0)  # [4, 0, 0], at the peak
        environment = uj.Environment(gust=gust)
        ```
    """

    velocity: jax.Array = field(converter=Real("m/s", None))  # world axes, at the peak
    start: jax.Array = field(default=1.0, converter=Real("s", None))  # when it begins
    duration: jax.Array = field(default=1.0, converter=Positive("s", None))  # from calm to calm

    def __check_init__(self) -> None:
        if self.start.ndim > 1:
            raise InputError(
                f"must be one time or a list, got shape {self.start.shape}.", path="start"
            )
        for name, one, what in (("velocity", (3,), "3 numbers"), ("duration", (), "one number")):
            if (shape := getattr(self, name).shape) not in (one, self.start.shape + one):
                raise InputError(
                    f"must be {what}, given once or for each start, got shape {shape}.", path=name
                )

    def __call__(self, t: ArrayLike) -> Vec3:
        """Return the wind at time `t`."""
        phase = jnp.atleast_1d((t - self.start) / self.duration)
        strength = jnp.where((phase > 0) & (phase < 1), jnp.sin(jnp.pi * phase) ** 2, 0.0)
        return (strength[:, None] * jnp.atleast_2d(self.velocity)).sum(axis=0)


class Turbulence(Part):
    """Dryden turbulence: a frozen field of eddies that sweeps past at `airspeed`.

    Its axes are along `heading`, across it and up. With τ = L / V, their autocorrelations are

        σ² exp(-t/τ) along        σ² (1 - t/2τ) exp(-t/τ) across and up

    The samples have exactly these, at any step and from the first one on.

    Attributes:
        intensity: σ, the standard deviation of the wind along each of these axes.
        length_scale: L, for each of these axes.
        airspeed: V. With None it is the vehicle's own speed through the steady wind, and at least
            0.5 m/s.
        heading: The direction of the mean wind, from world x.

    Examples:
        ```python
        environment = uj.Environment(wind=[5, 0, 0], turbulence=uj.Turbulence([1.0, 1.0, 0.5]))
        ```
    """

    intensity: Vec3 = field(converter=NonNegative("m/s", (3,)))
    _: KW_ONLY
    length_scale: Vec3 = field(default=(20.0, 20.0, 3.0), converter=Positive("m", (3,)))
    airspeed: Scalar | None = field(default=5.0, converter=Optional(Positive("m/s")))
    heading: Scalar = field(default=0.0, converter=Real("rad"))

    @staticmethod
    def low_altitude(wind_speed: float, altitude: float, heading: float = 0.0) -> "Turbulence":
        """Return the standard's turbulence near the ground.

        Args:
            wind_speed: The mean wind 6 m up, in m/s. It is also taken as the `airspeed`.
            altitude: The height of the flight, from 3 to 305 m.
            heading: The direction of the mean wind, in radians from world x.

        Examples:
            ```python
            uj.Environment(turbulence=uj.Turbulence.low_altitude(wind_speed=5.0, altitude=20.0))
            ```
        """
        speed = Positive("m/s").convert(wind_speed, "wind_speed")
        if not 3 <= altitude <= 305:
            raise InputError(f"altitude must be from 3 to 305 m, got {altitude:g} m.")
        ratio = 0.177 + 0.000823 * altitude / _FOOT
        return Turbulence(
            0.1 * speed * jnp.array([ratio**-0.4, ratio**-0.4, 1.0]),
            length_scale=altitude * jnp.array([ratio**-1.2, ratio**-1.2, 1.0]),
            airspeed=speed,
            heading=jnp.asarray(heading),
        )

    def init(self, key: Key) -> jax.Array:
        """Return the five states of the shaping filters, which are always standard normal."""
        return noise.normal(key, (5,))

    def wind(self, memory: jax.Array) -> Vec3:
        """Return the turbulent part of the wind, in world axes."""
        u = self.intensity[0] * memory[0]
        v, w = self.intensity[1:] * (_BLEND[0] * memory[1:3] + _BLEND[1] * memory[3:])
        c, s = jnp.cos(self.heading), jnp.sin(self.heading)
        return jnp.array([c * u - s * v, s * u + c * v, w])

    def advance(self, memory: jax.Array, dt: float, key: Key, speed: ArrayLike = 0.0) -> jax.Array:
        """Return the filters' states a step later. The vehicle's `speed` stands in for no airspeed.

        Across and up, a pair steps by Φ = exp(-h) [[1, 0], [-2h, 1]] with h = dt / τ, and gains
        noise of covariance I - Φ Φᵀ. Along, there is only the first of the pair.
        """
        V = jnp.maximum(speed, _LEAST_AIRSPEED) if self.airspeed is None else self.airspeed
        h = dt * V / self.length_scale
        first, second, draws = memory[:3], memory[3:], noise.normal(key, (5,))
        fade, fresh = jnp.expm1(-h), jnp.sqrt(-jnp.expm1(-2 * h))
        next_first = first + (fade * first + fresh * draws[:3])

        h, fade, fresh = h[1:], fade[1:], fresh[1:]
        coupling = 2 * h * jnp.exp(-h)
        shared = coupling * jnp.exp(-h) / fresh
        own = jnp.sqrt(_gap(h) * (fresh**2 + coupling)) / fresh
        change = fade * second - coupling * first[1:] + shared * draws[1:3] + own * draws[3:]
        return jnp.concatenate([next_first, second + change])


def _gap(h: jax.Array) -> jax.Array:
    """Return 2 exp(-h) (sinh h - h), whose terms cancel for a short step."""
    s = jnp.minimum(h, 0.2) ** 2
    series = h * s / 3 * (1 + s / 20 * (1 + s / 42 * (1 + s / 72 * (1 + s / 110))))
    return jnp.where(h < 0.2, jnp.exp(-h) * series, -jnp.expm1(-2 * h) - 2 * h * jnp.exp(-h))


def holding_course(velocity: Vec3, wind: Vec3) -> Vec3:
    """Return the velocity through `wind` that has the size of `velocity`, and keeps its track."""
    along = unit(velocity, E1)
    across = wind - (wind @ along) * along
    return jnp.sqrt(jnp.maximum(velocity @ velocity - across @ across, 1e-2)) * along - across
