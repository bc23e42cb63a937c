"""A delay of any length, linear between steps and differentiable in its length.

The line holds, for each coming step, what the commands so far will add to it. So each step costs
one multiply-add a slot and no indexing, even where every flight has its own delay.
"""

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import PyTree, Scalar


def weights(steps: Scalar, longest: int) -> jax.Array:
    """Return the share of the command from 0, 1, ..., `longest + 1` steps ago.

    The last slot gives a whole number of steps its derivative, which is the right-hand one.
    """
    nearest = jnp.round(steps)
    rounding = jnp.where(jnp.abs(steps - nearest) < 1e-6 * (1 + nearest), nearest - steps, 0.0)
    steps = steps + jax.lax.stop_gradient(rounding)  # 0.010 / 0.002 is 4.9999995 in float32
    whole, age = jnp.floor(steps), jnp.arange(longest + 2)
    return jnp.where(age == whole, 1 + whole - steps, jnp.where(age == whole + 1, steps - whole, 0))


def fill(command: PyTree, weights: jax.Array) -> PyTree:
    """Return the line after `command` has been given for ever."""
    age = jnp.arange(len(weights))
    still_to_come = jnp.where(age[None, :] > age[:-1, None], weights[None, :], 0).sum(axis=1)
    return jax.tree.map(lambda x: _outer(still_to_come, x), command)


def push(line: PyTree, command: PyTree, weights: jax.Array) -> tuple[PyTree, PyTree]:
    """Give `command`. Return the command that arrives now, and the next line."""

    def shifted(pending: jax.Array, x: jax.Array) -> jax.Array:
        return jnp.concatenate([pending, jnp.zeros_like(x)[None]])[1:] + _outer(weights[1:], x)

    arriving = jax.tree.map(lambda pending, x: pending[0] + weights[0] * x, line, command)
    return arriving, jax.tree.map(shifted, line, command)


def _outer(shares: jax.Array, x: jax.Array) -> jax.Array:
    return shares.reshape(-1, *[1] * jnp.ndim(x)) * x[None]
