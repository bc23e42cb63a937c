"""The low-pass filters of an autopilot. A cutoff of zero, in Hz, switches one off."""

import math

import jax
import jax.numpy as jnp

from udaan_jax._core.arrays import Scalar


def first_order(output: jax.Array, sample: jax.Array, cutoff: Scalar, dt: float) -> jax.Array:
    """Return the next output of τ y' = x - y, by a backward Euler step."""
    turn = 2 * math.pi * cutoff * dt
    return output + jnp.where(cutoff > 0, turn / (1 + turn), 1.0) * (sample - output)


def butterworth(
    memory: jax.Array, sample: jax.Array, cutoff: Scalar, dt: float
) -> tuple[jax.Array, jax.Array]:
    """Return the output of a second-order Butterworth filter, and its next memory.

    It is the bilinear transform, exact at the cutoff, and is off past the Nyquist frequency. The
    memory is two rows of past inner values, scaled so that at rest both equal the signal.
    """
    on = (cutoff > 0) & (cutoff * dt < 0.5)
    k = jnp.tan(math.pi * jnp.where(on, cutoff * dt, 0.25))
    scale = 1 / (1 + math.sqrt(2) * k + k**2)
    drive, damping = 4 * k**2 * scale, (1 - math.sqrt(2) * k + k**2) * scale
    last, before = memory
    inner = last + drive * (sample - last) + damping * (last - before)
    return jnp.where(on, (inner + 2 * last + before) / 4, sample), jnp.stack([inner, last])
