"""Random flights, drawn on the host. Compiling `sample` would take longer than flying them."""

import zlib

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Key
from udaan_jax._core.errors import reworded
from udaan_jax.simulation import Batch, Normal, Scenario, Uniform
from udaan_jax.simulation.scenario import longest_delay
from udaan_jax.simulation.uncertainty import Distribution, spread_shape, value_at

Stream = tuple[int, ...]  # names one sequence of random numbers


def key_of(stream: Stream) -> Key:
    """Return a JAX key that is independent of every other stream's."""
    return jax.random.wrap_key_data(
        jnp.asarray(np.random.SeedSequence(stream).generate_state(2)), impl="threefry2x32"
    )


def draw(scenario: Scenario, count: int, stream: Stream) -> Batch:
    """Draw flights as `sample` does: neither more of them nor a further path changes any."""
    rows = {}
    for path, distribution in scenario.uncertainty.items():
        own, shape = (*stream, zlib.crc32(path.encode())), (count, *spread_shape(scenario, path))
        rows[path] = value_at(scenario, path, distribution, _spreads(distribution, own, shape))
    if delay := scenario.uncertainty.get("delay"):
        # One delay line, and so one compiled program, serves every stream.
        reach = np.array(1.0 if isinstance(delay, Uniform) else 2.0, np.float32)
        longest = longest_delay(scenario.max_delay, value_at(scenario, "delay", delay, reach))
        scenario = dotted.put(scenario, "max_delay", longest)
    try:
        return Batch(scenario, rows, count)
    except ValueError as error:
        advice = "Narrow its distribution, or make it uniform."
        raise reworded(f"uncertainty drew an impossible value: {error} {advice}", error) from None


def _spreads(distribution: Distribution, stream: Stream, shape: tuple[int, ...]) -> np.ndarray:
    rng = np.random.default_rng(stream)
    if type(distribution) is Uniform:
        return rng.uniform(-1, 1, shape)
    if type(distribution) is Normal:
        return rng.normal(0, 1 / 3, shape)
    return np.asarray(distribution.draw(key_of(stream), shape), float)
