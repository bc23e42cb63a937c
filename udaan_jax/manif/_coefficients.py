"""The functions of an angle that the exponential, the logarithm and their Jacobians are made of.

Each is even in the angle θ, so it is a smooth function of θ² = v·v and needs no square root at
zero. The usual recipe, a closed form with a short series below some tiny angle, loses digits just
above that angle, most of all in derivatives. Here the series run all the way to a half turn, where
the closed forms no longer cancel. That is also faster: it calls neither sine nor cosine.
"""

from collections.abc import Callable
from itertools import count
from math import factorial, pi

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Scalar

ROUNDING = 1e-3  # further than this from its manifold, a value is wrong and not merely rounded

HALF_TURN_SQUARED = pi**2
ARCTAN_SERIES_LIMIT = 1 / 16  # of the tangent squared


def half_angle(angle_squared: Scalar) -> tuple[Scalar, Scalar]:
    """Return cos(θ/2) and sin(θ/2) / (θ/2), both negated where the cosine would be negative."""
    far = angle_squared > HALF_TURN_SQUARED
    # Whole turns change nothing, so shrink the angle into [-π, π].
    turns_squared = jnp.where(far, angle_squared / (2 * pi) ** 2, 1.0)
    per_turn = jax.lax.rsqrt(turns_squared)
    turns = turns_squared * per_turn
    shrink = jnp.where(far, (turns - jnp.rint(turns)) * per_turn, 1.0)
    reduced = shrink * (shrink * angle_squared)
    cosine = _series(reduced, lambda k: (-1 / 4) ** k / factorial(2 * k))
    sinc = _series(reduced, lambda k: (-1 / 4) ** k / factorial(2 * k + 1))
    return cosine, shrink * sinc


def rodrigues(angle_squared: Scalar) -> tuple[Scalar, Scalar]:
    """Return sin θ / θ and (1 - cos θ) / θ²."""
    cosine, sinc = half_angle(angle_squared)
    return sinc * cosine, sinc * sinc / 2


def sine_remainder(angle_squared: Scalar) -> Scalar:
    """Return (θ - sin θ) / θ³."""
    far = angle_squared > HALF_TURN_SQUARED
    sinc, _ = rodrigues(angle_squared)
    series = _series(jnp.where(far, 0.0, angle_squared), lambda k: (-1) ** k / factorial(2 * k + 3))
    return jnp.where(far, (1 - sinc) / jnp.where(far, angle_squared, 1.0), series)


def cotangent_remainder(angle_squared: Scalar) -> Scalar:
    """Return (1 - (θ/2) cot(θ/2)) / θ², which has a pole at each whole turn but zero."""
    far = angle_squared > HALF_TURN_SQUARED
    cosine, sinc = half_angle(angle_squared)
    series = _series(  # of (sinc - cosine) / θ²
        jnp.where(far, 0.0, angle_squared),
        lambda k: (-1 / 4) ** k * (k + 1) / (2 * factorial(2 * k + 3)),
    )
    denominator = jnp.where(far, angle_squared, 1.0) * sinc
    return jnp.where(far, sinc - cosine, series) / jnp.where(denominator == 0, 1.0, denominator)


def arctan_ratio(tangent_squared: Scalar) -> Scalar:
    """Return arctan(t) / t."""
    small = tangent_squared < ARCTAN_SERIES_LIMIT
    series = _series(
        jnp.where(small, tangent_squared, 0.0),
        lambda k: (-1) ** k / (2 * k + 1),
        limit=ARCTAN_SERIES_LIMIT,
        tolerance=1 / 64,  # it converges slowly, so derivatives need terms that the value does not
    )
    tangent = jnp.sqrt(jnp.where(small, 1.0, tangent_squared))  # keeps the unused gradient finite
    return jnp.where(small, series, jnp.arctan(tangent) / tangent)


def _series(
    x: Scalar,
    coefficient: Callable[[int], float],
    limit: float = HALF_TURN_SQUARED,
    tolerance: float = 1 / 2,
) -> Scalar:
    """Sum an alternating power series to `tolerance` roundings of x's type, for x up to `limit`."""
    negligible = tolerance * float(jnp.finfo(x.dtype).eps) * coefficient(0)
    terms = next(k for k in count(2) if abs(coefficient(k)) * limit**k < negligible)
    total = coefficient(terms - 1) * x
    for k in range(terms - 2, 0, -1):
        total = (total + coefficient(k)) * x
    return total + coefficient(0)
