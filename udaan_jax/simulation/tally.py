"""The running score of a flight, and the test for divergence."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from udaan_jax._core.arrays import PyTree, Scalar, is_manifold
from udaan_jax.manif import SO3
from udaan_jax.simulation import loop
from udaan_jax.simulation.divergence import Divergence
from udaan_jax.simulation.loop import Sample, Simulation, Waypoint
from udaan_jax.simulation.results import Scores
from udaan_jax.simulation.scenario import Scenario


class Tally(NamedTuple):
    """What has been seen so far. Nothing that follows a divergence enters it."""

    cause: Int[Array, ""]  # a `Divergence`
    valid_until: Scalar  # s
    allowed: Scalar  # the squared error past which the flight has diverged
    last: Scalar  # the last valid squared error
    total: Scalar
    rounding: Scalar  # what the total has lost (Kahan), which matters in a long float32 flight
    min_outputs: dict[str, Scalar]
    max_outputs: dict[str, Scalar]
    measured: PyTree

    @staticmethod
    def start(
        scenario: Scenario,
        now: Simulation,
        first: Waypoint,
        sound: Bool[Array, ""],
        blank: Sample,
        measured: PyTree,
    ) -> "Tally":
        """Start at the loop `now`. Of `blank` and `measured`, only the shapes are used."""
        error = loop.tracking_error(scenario, now, first)
        sound = sound & ~_holds_reflection(now.state)
        return Tally.empty(sound, error, scenario.max_error, blank, measured)

    @staticmethod
    def empty(
        sound: Bool[Array, ""],
        error: Float[Array, " error"],
        max_error: Scalar,
        blank: Sample,
        measured: PyTree,
    ) -> "Tally":
        """Start at this first `error`. A flight that is never valid scores `max_error`."""
        max_error, squared = jax.lax.stop_gradient((max_error, error @ error))
        zero = jnp.zeros(())
        return Tally(
            cause=jnp.where(sound, _code(Divergence.NONE), _code(Divergence.INVALID_INPUT)),
            valid_until=zero,
            allowed=(jnp.sqrt(squared) + max_error) ** 2,
            last=max_error**2,
            total=zero,
            rounding=zero,
            min_outputs=dict.fromkeys(blank.outputs, zero + jnp.inf),
            max_outputs=dict.fromkeys(blank.outputs, zero - jnp.inf),
            measured=jax.tree.map(lambda x: jnp.zeros(x.shape), measured),
        )

    @property
    def valid(self) -> Bool[Array, ""]:
        """Whether the flight has not diverged."""
        return self.cause == _code(Divergence.NONE)

    def add(self, sample: Sample, measured: PyTree) -> "Tally":
        """Add one sample."""
        squared = sample.error @ sample.error
        cause = jnp.where(self.valid, _fault(sample, squared, self.allowed), self.cause)
        valid = cause == _code(Divergence.NONE)
        last = jnp.where(valid, squared, self.last)
        addend = last + self.rounding
        total = self.total + addend

        def least(so_far: Scalar, x: jax.Array) -> Scalar:
            return jnp.where(valid & (x.min() < so_far), x.min(), so_far)

        def greatest(so_far: Scalar, x: jax.Array) -> Scalar:
            return jnp.where(valid & (x.max() > so_far), x.max(), so_far)

        return Tally(
            cause=cause,
            valid_until=jnp.where(self.valid, sample.time, self.valid_until),
            allowed=self.allowed,
            last=last,
            total=total,
            rounding=jax.lax.stop_gradient(addend - (total - self.total)),
            min_outputs=jax.tree.map(least, self.min_outputs, sample.outputs),
            max_outputs=jax.tree.map(greatest, self.max_outputs, sample.outputs),
            measured=jax.tree.map(lambda a, x: a + jnp.where(valid, x, 0), self.measured, measured),
        )

    def scores(self, samples: ArrayLike, error_unit: str = "m") -> Scores:
        """Return the scores of a flight of this many samples."""
        exact = self.total == 0
        rmse = jnp.sqrt(jnp.where(exact, 1.0, self.total / samples))  # a finite gradient at zero
        return Scores(
            rmse=jnp.where(exact, 0.0, rmse),
            diverged=~self.valid,
            min_tension=self.min_outputs.get("tension"),
            measured=jax.tree.map(lambda total: total / samples, self.measured),
            min_outputs=self.min_outputs,
            max_outputs=self.max_outputs,
            cause=self.cause,
            valid_until=self.valid_until,
            error_unit=error_unit,
        )


def _fault(sample: Sample, squared: Scalar, allowed: Scalar) -> Int[Array, ""]:
    """Return what is wrong with a sample. A cause comes before its effects, and wins."""
    fault = jnp.where(
        jnp.isnan(squared), _code(Divergence.ERROR_NOT_FINITE), _code(Divergence.ERROR_TOO_LARGE)
    )
    fault = jnp.where(squared <= allowed, _code(Divergence.NONE), fault)
    blamed = jnp.isnan(squared) | _is_finite(sample.command)  # a NaN target spoils the command
    fault = jnp.where(blamed, fault, _code(Divergence.COMMAND_NOT_FINITE))
    return jnp.where(_is_finite(sample.state), fault, _code(Divergence.STATE_NOT_FINITE))


def _holds_reflection(state: PyTree) -> Bool[Array, ""]:
    """Look for what no constructor can refuse in a traced value, and a first step would hide."""
    found = jnp.zeros((), bool)
    for leaf in jax.tree.leaves(state, is_leaf=is_manifold):
        if isinstance(leaf, SO3):
            x, y, z = jnp.unstack(leaf.matrix, axis=-1)
            found |= jnp.any(jnp.sum(jnp.cross(x, y) * z, axis=-1) <= 0)
    return found


def _is_finite(tree: PyTree) -> Bool[Array, ""]:
    floats = jax.tree.leaves(eqx.filter(tree, eqx.is_inexact_array))
    return jnp.isfinite(sum(jnp.sum(x) for x in floats))


def _code(cause: Divergence) -> np.int32:
    return np.int32(cause)
