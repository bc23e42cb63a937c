"""One whole flight: the time loop, its running score, and what happens when it diverges."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from udaan_jax.arrays import Key, PyTree, Scalar
from udaan_jax.simulation import loop
from udaan_jax.simulation.loop import Sample, Simulation, Waypoint, choose
from udaan_jax.simulation.scalars import ScalarStep
from udaan_jax.simulation.scenario import Scenario

Measure = Callable[[Scenario, Sample], PyTree]


class Plan(NamedTuple):
    """How to fly, and what to keep."""

    every: int | None = None  # keep each such sample; None for no history
    measure: Measure | None = None  # averaged over the flight
    block: int | None = None  # steps between the checkpoints of a gradient; None for each step
    fast: bool = True


class Tally(NamedTuple):
    """The running score."""

    valid: jax.Array
    allowed: Scalar  # m^2, the squared error at which the flight has diverged
    last: Scalar  # m^2, the last valid squared error
    total: Scalar
    rounding: Scalar  # what the total has lost (Kahan), which matters in a long float32 flight
    min_tension: Scalar | None
    measured: PyTree


class Outcome(NamedTuple):
    """What is left of a flight."""

    rmse: Scalar
    diverged: jax.Array
    min_tension: Scalar | None
    measured: PyTree
    history: Any


def waypoints(scenario: Scenario) -> Waypoint:
    """Return a table with a row for each sample."""
    return jax.vmap(functools.partial(loop.waypoint, scenario))(jnp.arange(scenario.steps + 1))


def fly(
    scenario: Scenario, table: Waypoint | None, key: Key, sound: jax.Array, plan: Plan
) -> Outcome:
    """Fly one flight, which is diverged from the start unless `sound`.

    A diverged flight's derivatives are zero. Masking its result would not do, since 0 * NaN is NaN
    in the backward pass: its inputs are cut off too, before they meet those of other flights.
    """
    floats, rest = eqx.partition((scenario, table), eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    traced, static = eqx.partition((rest, jax.random.key_data(key), sound), eqx.is_array)

    def plain(leaves: list, traced: PyTree) -> Outcome:
        rest, seed, sound = eqx.combine(traced, static)
        scenario, table = eqx.combine(structure.unflatten(leaves), rest)
        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        return _fly(scenario, waypoints(scenario) if table is None else table, key, sound, plan)

    def with_tangents(primals: tuple, tangents: tuple) -> tuple[Outcome, Outcome]:
        (leaves, traced), slopes = primals, tangents[0]
        moving = {k: x for k, x in enumerate(leaves) if not isinstance(slopes[k], SymbolicZero)}
        outcome, linear = jax.linearize(
            lambda moving: plain([moving.get(k, x) for k, x in enumerate(leaves)], traced), moving
        )

        def cut(slope: Any) -> Any:
            is_float = slope.dtype != jax.dtypes.float0
            return jnp.where(outcome.diverged, 0, slope) if is_float else slope

        return outcome, jax.tree.map(cut, linear({k: cut(slopes[k]) for k in moving}))

    guarded = jax.custom_jvp(plain)
    guarded.defjvp(with_tangents, symbolic_zeros=True)
    return guarded(leaves, traced)


def _fly(scenario: Scenario, table: Waypoint, key: Key, sound: jax.Array, plan: Plan) -> Outcome:
    samples = scenario.steps + 1
    first = jax.tree.map(lambda column: column[0], table)
    start = loop.begin(scenario, first, key)

    def step(carry: tuple[Simulation, Tally, Any], waypoint: Waypoint) -> tuple[Any, Any]:
        now, tally, kept = carry
        after, sample = loop.advance(scenario, now, waypoint)
        counted = _count(tally, sample, plan.measure and plan.measure(scenario, sample))
        # The last block may run past the end.
        tally = counted if plan.block is None else choose(now.step < samples, counted, tally)
        if plan.every is not None:
            kept = choose(tally.valid | (now.step == 0), _record(sample), kept)
        return (after, tally, kept), kept

    def blank() -> tuple[Any, Any, Any]:
        _, sample = loop.advance(scenario, start, first)
        return sample.tension, plan.measure and plan.measure(scenario, sample), _record(sample)

    tension, measured, kept = jax.tree.map(
        lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(blank)
    )
    error = scenario.vehicle.steered_point(start.state) - first.position
    allowed = (jnp.sqrt(jax.lax.stop_gradient(error @ error)) + scenario.max_error) ** 2
    zero, min_tension = jnp.zeros(()), None if tension is None else jnp.array(jnp.inf, float)
    tally = Tally(sound, allowed, scenario.max_error**2, zero, zero, min_tension, measured)

    carry = (start, tally, None if plan.every is None else kept)
    (_, tally, _), history = _scan(step, carry, table, plan)
    exact = tally.total == 0
    rmse = jnp.where(exact, 0.0, jnp.sqrt(jnp.where(exact, 1.0, tally.total / samples)))
    measured = jax.tree.map(lambda total: total / samples, tally.measured)
    return Outcome(rmse, ~tally.valid, tally.min_tension, measured, history)


def _record(sample: Sample) -> tuple[Any, ...]:
    return (
        sample.state,
        sample.error,
        sample.command,
        sample.actuation,
        sample.usage,
        sample.tension,
    )


def _count(tally: Tally, sample: Sample, measured: PyTree) -> Tally:
    floats = jax.tree.leaves(eqx.filter((sample.state, sample.command), eqx.is_inexact_array))
    finite = jnp.isfinite(sum(jnp.sum(x) for x in floats))
    squared = sample.error @ sample.error
    valid = tally.valid & finite & (squared <= tally.allowed)
    last = jnp.where(valid, squared, tally.last)
    addend = last + tally.rounding
    total = tally.total + addend
    min_tension = tally.min_tension
    if min_tension is not None and sample.tension is not None:
        least = sample.tension.min()
        min_tension = jnp.where(valid & (least < min_tension), least, min_tension)
    return tally._replace(
        valid=valid,
        last=last,
        total=total,
        rounding=jax.lax.stop_gradient(addend - (total - tally.total)),
        min_tension=min_tension,
        measured=jax.tree.map(lambda s, x: s + jnp.where(valid, x, 0), tally.measured, measured),
    )


def _scan(step: Callable[..., Any], carry: PyTree, table: Waypoint, plan: Plan) -> tuple[Any, Any]:
    """Run `lax.scan`, on scalars if `plan.fast`, and in blocks if the plan has them."""
    if not plan.fast:
        return _scan_in_blocks(step, carry, table, plan)
    scalar_step = ScalarStep(step, carry, jax.tree.map(lambda column: column[0], table))
    last, outputs = _scan_in_blocks(scalar_step, scalar_step.split_carry(carry), table, plan)
    return scalar_step.join_carry(last), scalar_step.join_outputs(outputs)


def _scan_in_blocks(step: Any, carry: PyTree, table: Waypoint, plan: Plan) -> tuple[Any, Any]:
    step = jax.checkpoint(step, prevent_cse=False)
    if plan.block is None:
        return jax.lax.scan(step, carry, table)
    samples, every = len(table.position), plan.every or 1
    rows = jnp.minimum(jnp.arange(math.ceil(samples / plan.block) * plan.block), samples - 1)
    blocks = jax.tree.map(lambda column: column[rows.reshape(-1, plan.block or 1)], table)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def block(carry: PyTree, table: Waypoint) -> tuple[Any, Any]:
        carry, outputs = jax.lax.scan(step, carry, table)
        return carry, jax.tree.map(lambda x: x[::every], outputs)

    carry, outputs = jax.lax.scan(block, carry, blocks)
    kept = math.ceil(samples / every)
    return carry, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:kept], outputs)
