"""What `rollout` and `evaluate` return. From a batch, each field has a first axis of flights."""

from typing import Any

import equinox as eqx
import jax

from udaan_jax.arrays import PyTree
from udaan_jax.vehicles import Vehicle


class Scores(eqx.Module):
    """A flight in a few numbers."""

    rmse: jax.Array  # m, of the steered point; a diverged flight holds its last valid error
    diverged: jax.Array  # a value was not finite, or the error grew by more than `max_error`
    min_tension: jax.Array | None  # N; below zero, a real cable would have gone slack
    measured: PyTree  # the mean of what `measure` returned, if one was given


class Flight(eqx.Module):
    """A flight with its history. After a divergence, the last valid sample is repeated."""

    vehicle: Vehicle  # the nominal one, for drawing
    time: jax.Array  # s, shared by the flights of a batch
    states: Any
    reference: jax.Array  # m, where the steered point should be
    error: jax.Array  # m, the steered point less the reference
    commands: Any  # from the controller, before delay and limits
    actuation: Any  # what the actuators deliver
    usage: jax.Array | None  # of each actuator: its limits are at -1 and 1
    tension: jax.Array | None  # N, in each cable
    rmse: jax.Array  # m, over every step, even where the history is thinned
    diverged: jax.Array
    min_tension: jax.Array | None  # N; below zero, a real cable would have gone slack
