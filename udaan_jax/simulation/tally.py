"""The running score of a flight, and the test for divergence."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import PyTree, Scalar, Vec3
from udaan_jax.simulation.loop import Sample
from udaan_jax.simulation.results import Scores


class Tally(NamedTuple):
    """What has been seen so far. Nothing that follows a divergence enters it."""

    valid: jax.Array
    allowed: Scalar  # m^2, the squared error past which the flight has diverged
    last: Scalar  # m^2, the last valid squared error
    total: Scalar
    rounding: Scalar  # what the total has lost (Kahan), which matters in a long float32 flight
    min_tension: Scalar | None
    measured: PyTree

    @staticmethod
    def empty(
        valid: jax.Array, error: Vec3, max_error: Scalar, blank: Sample, measured: PyTree
    ) -> "Tally":
        """Start at this first `error`. A flight that is never valid scores `max_error`."""
        max_error, squared = jax.lax.stop_gradient((max_error, error @ error))
        allowed, zero = (jnp.sqrt(squared) + max_error) ** 2, jnp.zeros(())
        min_tension = None if blank.tension is None else zero + jnp.inf
        sums = jax.tree.map(lambda x: jnp.zeros(x.shape), measured)
        return Tally(valid, allowed, max_error**2, zero, zero, min_tension, sums)

    def add(self, sample: Sample, measured: PyTree) -> "Tally":
        """Add one sample."""
        floats = jax.tree.leaves(eqx.filter((sample.state, sample.command), eqx.is_inexact_array))
        finite = jnp.isfinite(sum(jnp.sum(x) for x in floats))
        squared = sample.error @ sample.error
        valid = self.valid & finite & (squared <= self.allowed)
        last = jnp.where(valid, squared, self.last)
        addend = last + self.rounding
        total = self.total + addend
        rounding = jax.lax.stop_gradient(addend - (total - self.total))
        min_tension = self.min_tension
        if min_tension is not None and sample.tension is not None:
            least = sample.tension.min()
            min_tension = jnp.where(valid & (least < min_tension), least, min_tension)
        sums = jax.tree.map(
            lambda so_far, x: so_far + jnp.where(valid, x, 0), self.measured, measured
        )
        return Tally(valid, self.allowed, last, total, rounding, min_tension, sums)

    def scores(self, samples: int) -> Scores:
        """Return the scores of a flight of this many samples."""
        exact = self.total == 0
        rmse = jnp.sqrt(jnp.where(exact, 1.0, self.total / samples))  # a finite gradient at zero
        means = jax.tree.map(lambda total: total / samples, self.measured)
        return Scores(jnp.where(exact, 0.0, rmse), ~self.valid, self.min_tension, means)
