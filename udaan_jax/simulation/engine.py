"""Flying a scenario or a batch."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import Key, PyTree
from udaan_jax._core.quantities import Static
from udaan_jax.simulation import flying, loop
from udaan_jax.simulation.batch import Batch
from udaan_jax.simulation.bundle import Bundle
from udaan_jax.simulation.devices import devices_for, map_flights
from udaan_jax.simulation.flying import Measure, Plan, Ticket
from udaan_jax.simulation.results import Flight, Scores, assemble
from udaan_jax.simulation.scenario import Scenario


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
    return _fly(x, key, Plan(measure=measure, fast=fast))[0]


def rollout(
    x: Scenario | Batch, *, key: Key | None = None, every: int = 1, fast: bool = True
) -> Flight:
    """Fly a scenario or a batch and return its history, of every sample or of each `every`-th.

    Otherwise it is like `evaluate`. A history that would fill a third of the memory is refused.
    """
    scores, history = _fly(x, key, Plan(every=Static(int).convert(every, "every"), fast=fast))
    return assemble(x.scenario if isinstance(x, Batch) else x, scores, history)


def essentials(scenario: Scenario) -> Scenario:
    """Drop what a flight does not depend on, so that changing it does not compile anew."""
    max_delay = scenario.delay_steps * scenario.dt
    spare = {"uncertainty": {}, "tune": None, "name": "", "validation": None}
    spare |= {"max_delay": max_delay}
    return dotted.with_float_arrays(dotted.put_all(scenario, spare))


def _fly(x: Any, key: Key | None, plan: Plan) -> tuple[Scores, Any]:
    if not isinstance(x, Scenario | Batch):
        raise TypeError(f"Expected a Scenario or a Batch, got {type(x).__name__}. See uj.load.")
    scenario, rows = (x.scenario, x.values) if isinstance(x, Batch) else (x, None)
    plan = plan._replace(flights=x.size if isinstance(x, Batch) else 1)
    limits = np.array([-1e-3 * scenario.dt, scenario.max_delay + 1e-3 * scenario.dt], np.float32)
    rows = dotted.with_float_arrays(rows)
    arguments = essentials(scenario), rows, loop.key_words(key), limits
    return _run(Bundle.of(arguments, len(devices_for(plan.flights))), plan)


@eqx.filter_jit
def _run(arguments: Bundle, plan: Plan) -> tuple[Scores, Any]:
    scenario, rows, seed, delay_limits = arguments.opened()
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round to TF32
        table = _shared_waypoints(scenario, rows or {})
        shared, static = eqx.partition((scenario, table, seed, delay_limits), eqx.is_array)

        def fly(shared: PyTree, row: dict[str, Any], index: jax.Array) -> tuple[Scores, Any]:
            scenario, table, seed, (shortest, longest) = eqx.combine(shared, static)
            scenario = dotted.put_all(scenario, row)
            sound = (shortest <= scenario.delay) & (scenario.delay <= longest)
            return flying.fly(scenario, table, Ticket(seed, index, sound), plan)

        if rows is None:
            scores, history = fly(shared, {}, jnp.zeros((), int))
        elif plan.fast:
            scores, history = map_flights(fly, shared, rows, plan.flights)
        else:
            scores, history = jax.vmap(fly, (None, 0, 0))(shared, rows, jnp.arange(plan.flights))
    if plan.every is not None:
        history["time"] = jnp.arange(0, scenario.steps + 1, plan.every) * scenario.dt
    return scores, history


def _shared_waypoints(scenario: Scenario, rows: dict[str, Any]) -> loop.Waypoint | None:
    """Return the table of targets, or None if it differs between flights."""

    def table(row: dict[str, Any]) -> loop.Waypoint:
        return flying.waypoints(dotted.put_all(scenario, row))

    rows = {path: x for path, x in rows.items() if path.startswith(("reference.", "controller."))}
    try:
        return jax.vmap(table, out_axes=None)(rows) if rows else table({})
    except ValueError:  # vmap found it batched; any other error will come again in the flight
        return None
