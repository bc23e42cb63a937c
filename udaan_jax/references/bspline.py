"""The spline through waypoints that minimises a derivative, in linear time.

Minimising the integral of the squared r-th derivative gives a spline of degree 2r - 1 that is
continuous up to derivative 2r - 2. Its velocity is then the one spline of degree 2r - 2 whose
mean over each segment is that segment's displacement over its duration. On B-splines this is a
banded system whose entries are positive and whose rows add up to one. It holds neither powers
of time nor distances from the origin, which is why float32 is enough.
"""

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Scalar
from udaan_jax.references.closed_form import at_rest_outside, clamp, segment_at


def solve(times: jax.Array, points: jax.Array, order: int) -> jax.Array:
    """Return the B-spline coefficients of the velocity, from rest to rest."""
    degree, steps = 2 * order - 2, jnp.diff(times)
    rows = jax.vmap(lambda i, step: _mean_basis(_knots_round(times, i, degree), step))
    band = rows(jnp.arange(len(steps)), steps)
    free = _solve_banded(band, jnp.diff(points, axis=0) / steps[:, None])
    return jnp.pad(free, ((order - 1, order - 1), (0, 0)))  # each zero stills one derivative


def evaluate(
    times: jax.Array, points: jax.Array, velocity: jax.Array, t: Scalar, order: int
) -> jax.Array:
    """Return the spline's value and derivatives up to `order`, as rows."""
    degree = len(velocity) - len(times) + 1
    i = segment_at(times[:-1], t)
    s = clamp(t, times[0], times[-1]) - times[i]
    knots = _knots_round(times, i, degree)
    active = jax.lax.dynamic_slice_in_dim(velocity, i, degree + 1)

    position = points[i] + s * _blend(_mean_basis(knots, s), active)
    table = [jnp.where(t >= times[-1], points[-1], position)]
    for basis in _bases(knots, s)[::-1][:order]:
        table.append(_blend(basis, active))
        low, high = _supports(knots, len(active) - 1)
        active = len(low) * jnp.diff(active, axis=0) / (high - low)[:, None]
    padded = jnp.pad(jnp.stack(table), ((0, order + 1 - len(table)), (0, 0)))
    return at_rest_outside(padded, t, times[0], times[-1])


def _blend(weights: jax.Array, rows: jax.Array) -> jax.Array:
    return jnp.sum(weights[:, None] * rows, axis=0)  # a matrix product may drop to TF32


def _knots_round(times: jax.Array, i: jax.Array, degree: int) -> jax.Array:
    """Return the knots that shape segment `i`, counted from its start. End knots repeat."""
    return times[jnp.clip(i + np.arange(1 - degree, 1 + degree), 0, len(times) - 1)] - times[i]


def _supports(knots: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Return where the segment's `count` B-splines of degree `count - 1` begin and end."""
    middle = len(knots) // 2
    return knots[middle - count : middle], knots[middle : middle + count]


def _bases(knots: jax.Array, s: Scalar) -> list[jax.Array]:
    """Return the segment's B-splines at `s` for each degree from 0, by Cox and de Boor's rule."""
    bases = [jnp.ones(1)]
    for count in range(1, len(knots) // 2 + 1):
        low, high = _supports(knots, count)
        share = bases[-1] / (high - low)
        bases.append(jnp.pad(share * (high - s), (0, 1)) + jnp.pad(share * (s - low), (1, 0)))
    return bases


def _mean_basis(knots: jax.Array, s: Scalar) -> jax.Array:
    """Return each B-spline's mean over [0, s]. Gauss's rule is exact here, and cancels nothing."""
    nodes, weights = np.polynomial.legendre.leggauss(len(knots) // 4 + 1)
    values = jax.vmap(lambda x: _bases(knots, x)[-1])(s * jnp.asarray((nodes + 1) / 2))
    return _blend(jnp.asarray(weights / 2), values)


def _solve_banded(band: jax.Array, right: jax.Array) -> jax.Array:
    """Solve the system whose row i is `band[i]`, centred on the diagonal.

    The matrix is totally positive, so elimination is stable without pivoting (de Boor and
    Pinkus, 1977). Entries that stick out of the matrix meet zeros.
    """
    reach, axes = band.shape[1] // 2, right.shape[1]

    def eliminate(above, equation):
        (uppers, values), (row, value) = above, equation
        for k in range(reach):
            value = value - row[0] * values[k]
            row = row[1:] - row[0] * jnp.pad(uppers[k], (0, reach - k))
        done = (row[1:] / row[0], value / row[0])
        return jax.tree.map(lambda old, new: jnp.vstack([old[1:], new]), above, done), done

    def substitute(below, equation):
        upper, value = equation
        unknown = value - _blend(upper, below)
        return jnp.vstack([unknown, below[:-1]]), unknown

    nothing = jnp.zeros((reach, axes))
    _, triangle = jax.lax.scan(eliminate, (jnp.zeros((reach, reach)), nothing), (band, right))
    return jax.lax.scan(substitute, nothing, triangle, reverse=True)[1]
