"""The spline through waypoints that minimises a derivative, in linear time.

Minimising the integral of the squared r-th derivative gives a spline of degree 2r - 1 that is
continuous up to derivative 2r - 2. Its velocity is then the one spline of degree 2r - 2 whose
mean over each segment is that segment's displacement over its duration. On B-splines this is a
banded system whose entries are positive and whose rows add up to one. It holds neither powers
of time nor distances from the origin, which is why float32 is enough.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core.arrays import Scalar
from udaan_jax.references.closed_form import at_rest_outside, clamp, segment_at


def solve(times: jax.Array, points: jax.Array, order: int) -> jax.Array:
    """Return the B-spline coefficients of the velocity, from rest to rest."""
    degree, steps = 2 * order - 2, jnp.diff(times)
    segments = jnp.arange(len(steps))  # in a loop, so that compiling does not grow with them
    band = jax.lax.map(lambda i: _mean_basis(_knots_round(times, i, degree), steps[i]), segments)
    free = _solve_banded(band, jnp.diff(points, axis=0) / steps[:, None])
    return jnp.pad(free, ((order - 1, order - 1), (0, 0)))  # each zero stills one derivative


def evaluate(
    times: jax.Array, points: jax.Array, velocity: jax.Array, t: Scalar, order: int
) -> jax.Array:
    """Return the spline's value and derivatives up to `order`, as rows."""
    i, s, knots, active = _locate(times, velocity, t)
    position = points[i] + s * _blend(_mean_basis(knots, s), active)
    position = jnp.where(t >= times[-1], points[-1], position)
    if order == 0:
        return position[None]
    table = jnp.vstack([position, rates(times, velocity, t, order)])
    return at_rest_outside(table, t, times[0], times[-1])


def rates(times: jax.Array, velocity: jax.Array, t: Scalar, order: int) -> jax.Array:
    """Return the derivatives from the first up to `order`, as rows, at a time within the span."""
    _, s, knots, active = _locate(times, velocity, t)

    def differentiate(coefficients, level):
        (basis, width), degree = level
        lower = degree[:, None] * jnp.diff(coefficients, axis=0) / width[:, None]
        return jnp.pad(lower, ((0, 1), (0, 0))), _blend(basis, coefficients)

    degrees = np.arange(len(active), dtype=float)[:, None]
    degrees = degrees * (np.arange(len(active) - 1) < degrees)  # which keeps the padding zero
    levels = jax.tree.map(lambda x: x[::-1][:order], (_bases(knots, s), degrees))
    rows = jax.lax.scan(differentiate, active, levels)[1]
    return jnp.pad(rows, ((0, order - len(rows)), (0, 0)))


@jax.jit
def _locate(
    times: jax.Array, velocity: jax.Array, t: Scalar
) -> tuple[jax.Array, Scalar, jax.Array, jax.Array]:
    """Return the segment at `t`, the time into it, and the knots and coefficients that shape it."""
    degree = len(velocity) - len(times) + 1
    i = segment_at(times[:-1], t)
    s = clamp(t, times[0], times[-1]) - times[i]
    active = jax.lax.dynamic_slice_in_dim(velocity, i, degree + 1)
    return i, s, _knots_round(times, i, degree), active


def _blend(weights: jax.Array, rows: jax.Array) -> jax.Array:
    return jnp.sum(weights[:, None] * rows, axis=0)  # a matrix product may drop to TF32


def _knots_round(times: jax.Array, i: jax.Array, degree: int) -> jax.Array:
    """Return the knots that shape segment `i`, counted from its start. End knots repeat."""
    return times[jnp.clip(i + np.arange(1 - degree, 1 + degree), 0, len(times) - 1)] - times[i]


class _Level(NamedTuple):
    """A segment's B-splines of one degree, padded with zeros to the number of the highest.

    With one shape for every degree, Cox and de Boor's rule is a loop. Written out, it takes
    seconds to compile.
    """

    basis: jax.Array
    low: jax.Array  # where those of one degree less begin. They end at the later half of the knots

    @staticmethod
    def constant(degree: int) -> "_Level":
        return _Level(jnp.asarray(np.eye(degree + 1)[0]), jnp.zeros(degree))

    def raised(self, knot: Scalar, high: jax.Array, s: Scalar) -> "_Level":
        low = jnp.concatenate([knot[None], self.low[:-1]])
        share = self.basis[:-1] / (high - low)
        return _Level(jnp.pad(share * (high - s), (0, 1)) + jnp.pad(share * (s - low), (1, 0)), low)


def _bases(knots: jax.Array, s: Scalar) -> tuple[jax.Array, jax.Array]:
    """Return the B-splines at `s` for each degree from 0, and the widths that each divides by."""
    earlier, high = jnp.split(knots, 2)

    def step(lower: _Level, knot: Scalar) -> tuple[_Level, _Level]:
        level = lower.raised(knot, high, s)
        return level, level

    first = _Level.constant(len(high))
    _, rest = jax.lax.scan(step, first, earlier[::-1])
    bases, lows = jax.tree.map(lambda *rows: jnp.vstack(rows), first, rest)
    return bases, high[None] - lows


@jax.jit
def _mean_basis(knots: jax.Array, s: Scalar) -> jax.Array:
    """Return each B-spline's mean over [0, s]. Gauss's rule is exact here, and cancels nothing."""
    earlier, high = jnp.split(knots, 2)

    def highest(s: Scalar) -> jax.Array:
        first = _Level.constant(len(high))
        last, _ = jax.lax.scan(
            lambda x, knot: (x.raised(knot, high, s), None), first, earlier[::-1]
        )
        return last.basis

    nodes, weights = np.polynomial.legendre.leggauss(len(knots) // 4 + 1)
    return _blend(jnp.asarray(weights / 2), jax.vmap(highest)(s * jnp.asarray((nodes + 1) / 2)))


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
