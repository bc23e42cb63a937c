"""Flying a scenario or a batch."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from udaan_jax import dotted
from udaan_jax.arrays import Key, PyTree
from udaan_jax.quantities import Static
from udaan_jax.simulation import flying, loop
from udaan_jax.simulation.batch import Batch
from udaan_jax.simulation.devices import map_flights
from udaan_jax.simulation.flying import Measure, Outcome, Plan
from udaan_jax.simulation.results import Flight, Scores
from udaan_jax.simulation.scenario import Scenario

_CHECKPOINT_BYTES = 256 * 2**20  # past this, a gradient recomputes instead of storing


def evaluate(
    x: Scenario | Batch,
    *,
    key: Key | None = None,
    measure: Measure | None = None,
    fast: bool = True,
) -> Scores:
    """Fly a scenario or a batch and return its scores, keeping no history.

    It is a pure function of `x`: `jax.jit`, `vmap`, `grad` and `jvp` work for every float in it.
    A diverged flight has zero derivatives, and cannot spoil those of the others.

    Args:
        key: The seed of the noise. None means `jax.random.key(0)`.
        measure: `measure(scenario, sample)` returns any floats, whose means over the flight come
            back as `Scores.measured`. Define it once, since a new function compiles anew.
        fast: False runs the step as written under plain `jax.vmap`, for comparison.
    """
    outcome = _run(*_arguments(x, key), Plan(measure=measure, fast=fast))
    return Scores(outcome.rmse, outcome.diverged, outcome.min_tension, outcome.measured)


def rollout(
    x: Scenario | Batch, *, key: Key | None = None, every: int = 1, fast: bool = True
) -> Flight:
    """Fly a scenario or a batch and return its history, of every sample or of each `every`-th.

    Otherwise it is like `evaluate`. A history that would fill half the memory is refused.
    """
    plan = Plan(every=Static(int).convert(every, "every"), fast=fast)
    outcome = _run(*_arguments(x, key), plan)
    time, states, reference, error, commands, actuation, usage, tension = outcome.history
    history = time, states, reference, error, commands, actuation, usage, tension
    return Flight(*history, outcome.rmse, outcome.diverged, outcome.min_tension)


def essentials(scenario: Scenario) -> Scenario:
    """Drop what a flight does not depend on, so that changing it does not compile anew."""
    spare = {
        "uncertainty": {},
        "tune": None,
        "name": "",
        "max_delay": scenario.delay_steps * scenario.dt,
    }
    return dotted.with_float_arrays(dotted.put_all(scenario, spare))


def _arguments(x: Any, key: Key | None) -> tuple[Any, ...]:
    if not isinstance(x, Scenario | Batch):
        raise TypeError(f"Expected a Scenario or a Batch, got {type(x).__name__}. See uj.load.")
    scenario, rows, size = (x.scenario, x.values, x.size) if isinstance(x, Batch) else (x, {}, None)
    with jax.ensure_compile_time_eval():
        key = _key_zero() if key is None else key
    import numpy as np

    return (
        essentials(scenario),
        dotted.with_float_arrays(rows),
        size,
        key,
        np.float32(scenario.max_delay),
    )


def _key_zero() -> Any:
    import numpy as np

    return np.zeros(2, np.uint32)


@eqx.filter_jit
def _run(
    scenario: Scenario, rows: dict[str, Any], size: int | None, key: Key, max_delay: Any, plan: Plan
) -> Outcome:
    with jax.default_matmul_precision("highest"):  # a GPU would round to TF32
        table = _shared_waypoints(scenario, rows)
        plan, remat = _fit_in_memory(scenario, size or 1, plan)
        shared, static = eqx.partition((scenario, table, key, max_delay), eqx.is_array)

        def fly(shared: PyTree, row: dict[str, Any], index: Any) -> Outcome:
            scenario, table, key, max_delay = eqx.combine(shared, static)
            scenario = dotted.put_all(scenario, row)
            sound = (scenario.delay >= -1e-3 * scenario.dt) & (
                scenario.delay <= max_delay + 1e-3 * scenario.dt
            )
            outcome = flying.fly(scenario, table, loop.flight_key(key, index), sound, plan)
            if plan.every is None:
                return outcome
            times = jnp.arange(0, scenario.steps + 1, plan.every) * scenario.dt
            reference = (
                jax.vmap(scenario.reference.position)(times)
                if table is None
                else table.position[:: plan.every]
            )
            return outcome._replace(history=(outcome.history[0], reference, *outcome.history[1:]))

        if size is None:
            outcome = fly(shared, {}, 0)
        elif plan.fast:
            outcome = map_flights(fly, shared, rows, size, remat)
        else:
            outcome = jax.vmap(fly, in_axes=(None, 0, 0))(shared, rows, jnp.arange(size))
    if plan.every is None:
        return outcome
    return outcome._replace(
        history=(jnp.arange(0, scenario.steps + 1, plan.every) * scenario.dt, *outcome.history)
    )


def _shared_waypoints(scenario: Scenario, rows: dict[str, Any]) -> loop.Waypoint | None:
    """Return the table of targets, or None if it differs between flights."""
    relevant = {p: x for p, x in rows.items() if p.startswith(("reference.", "controller."))}
    if not relevant:
        return flying.waypoints(scenario)
    try:
        return jax.vmap(lambda row: flying.waypoints(dotted.put_all(scenario, row)), out_axes=None)(
            relevant
        )
    except ValueError:
        return None


def _fit_in_memory(scenario: Scenario, size: int, plan: Plan) -> tuple[Plan, bool]:
    every = plan.every or 1
    samples = scenario.steps + 1
    carry = 4 * 40
    if size * samples * carry <= _CHECKPOINT_BYTES:
        return plan._replace(block=None if every == 1 else every), False
    block = every * math.ceil(math.sqrt(samples) / every)
    return plan._replace(block=block), size * math.ceil(samples / block) * carry > _CHECKPOINT_BYTES
