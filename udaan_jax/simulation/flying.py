"""One whole flight: the time loop, and what a gradient keeps of it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from udaan_jax import _compiler
from udaan_jax._compiler import ScalarStep
from udaan_jax._core.arrays import PyTree, choose
from udaan_jax.simulation import devices, loop, memory
from udaan_jax.simulation.loop import Sample, Simulation, Waypoint
from udaan_jax.simulation.results import Scores, record
from udaan_jax.simulation.scenario import Scenario
from udaan_jax.simulation.tally import Tally

Measure = Callable[[Scenario, Sample], PyTree]


class Plan(NamedTuple):
    """How to fly, and what to keep."""

    flights: int = 1  # in the whole batch
    every: int | None = None  # keep each such sample; None for no history
    measure: Measure | None = None  # averaged over the flight
    fast: bool = True
    differentiated: bool = False


class Ticket(NamedTuple):
    """What sets one flight apart, besides its floats."""

    seed: jax.Array  # the words of the batch's key
    flight: jax.Array  # its index in the batch
    sound: jax.Array  # if not, it is diverged from the start


def waypoints(scenario: Scenario) -> Waypoint:
    """Return a table with a row for each sample."""
    row = functools.partial(_compiler.call, functools.partial(loop.waypoint, scenario))
    samples = scenario.steps + 1
    # Whole vectors of rows, or XLA would compile the loop twice more for what is left over.
    steps = jnp.minimum(jnp.arange(samples + -samples % 32), scenario.steps)
    return jax.tree.map(lambda column: column[:samples], jax.vmap(row)(steps))


def fly(
    scenario: Scenario, table: Waypoint | None, ticket: Ticket, plan: Plan
) -> tuple[Scores, Any]:
    """Fly one flight. Return its scores, and its history if the plan keeps one.

    A diverged flight's derivatives are zero. Masking its result would not do, since 0 * NaN is NaN
    in the backward pass: its inputs are cut off too, before they meet those of other flights.
    """
    floats, rest = eqx.partition((scenario, table, ticket), eqx.is_inexact_array)
    leaves, structure = jax.tree.flatten(floats)
    integers, static = eqx.partition(rest, eqx.is_array)

    def plain(leaves: list, integers: PyTree, plan: Plan = plan) -> tuple[Scores, Any]:
        scenario, table, ticket = eqx.combine(structure.unflatten(leaves), integers, static)
        outcome = _fly(scenario, waypoints(scenario) if table is None else table, ticket, plan)
        # Under vmap, each result must be batched just as its slope is, which `diverged` cuts.
        return jax.tree.map(lambda x: jnp.where(outcome[0].diverged, x, x), outcome)

    def with_tangents(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        (leaves, integers), slopes = primals, tangents[0]

        def in_moving(moving: dict[int, jax.Array]) -> tuple[Scores, Any]:
            current = [moving.get(k, x) for k, x in enumerate(leaves)]
            return plain(current, integers, plan._replace(differentiated=True))

        moving = {k: x for k, x in enumerate(leaves) if not isinstance(slopes[k], SymbolicZero)}
        outcome, linear = jax.linearize(in_moving, moving)

        def cut(slope: Any) -> Any:
            is_float = slope.dtype != jax.dtypes.float0
            return jnp.where(outcome[0].diverged, 0, slope) if is_float else slope

        return outcome, jax.tree.map(cut, linear({k: cut(slopes[k]) for k in moving}))

    guarded = jax.custom_jvp(lambda leaves, integers: plain(leaves, integers))
    guarded.defjvp(with_tangents, symbolic_zeros=True)
    return guarded(leaves, integers)


def _fly(scenario: Scenario, table: Waypoint, ticket: Ticket, plan: Plan) -> tuple[Scores, Any]:
    samples, first = scenario.steps + 1, jax.tree.map(lambda column: column[0], table)

    @jax.jit  # traced once, for its shapes and then for the loop
    def advance(now: Simulation, waypoint: Waypoint) -> tuple[Simulation, Sample, PyTree]:
        after, sample = loop.advance(scenario, now, waypoint)
        return after, sample, None if plan.measure is None else plan.measure(scenario, sample)

    def begin(first: Waypoint, ticket: Ticket) -> tuple[Simulation, Tally, Any]:
        now = loop.begin(scenario, first, loop.flight_key(ticket.seed, ticket.flight))
        shapes = jax.eval_shape(advance, now, first)[1:]
        sample, measured = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        tally = Tally.start(scenario, now, first, ticket.sound, sample, measured)
        return now, tally, None if plan.every is None else record(sample)

    carry = _compiler.call(begin, first, ticket) if plan.fast else begin(first, ticket)
    every = plan.every or 1
    memory.check_history(carry[2], plan.flights, samples, every)
    stored = devices.flights_at_once(plan.flights) if plan.fast else plan.flights
    block = memory.block_length(carry[:2], stored * plan.differentiated, samples, every)

    def step(carry: tuple[Simulation, Tally, Any], waypoint: Waypoint) -> tuple[Any, Any]:
        now, tally, kept = carry
        after, sample, measured = advance(now, waypoint)
        counted = tally.add(sample, measured)
        # The last block may run past the end.
        tally = counted if block == 1 else choose(now.step < samples, counted, tally)
        if plan.every is not None:
            kept = choose(tally.valid | (now.step == 0), record(sample), kept)
        return (after, tally, kept), kept

    if plan.fast:
        scalar_step = ScalarStep(step, carry, first)
        last, kept = _scan(scalar_step, scalar_step.split_carry(carry), table, block, every)
        last, history = scalar_step.join_carry(last), scalar_step.join_outputs(kept)
    else:
        last, history = _scan(step, carry, table, block, every)
    if plan.every is not None:
        history["reference"] = table.position[::every]
    return last[1].scores(samples, scenario.error_unit), history


def _scan(step: Any, carry: PyTree, table: Waypoint, block: int, every: int) -> tuple[Any, Any]:
    """Run `lax.scan`. A gradient stores the carry once a block, and recomputes the rest."""
    step = jax.checkpoint(step, prevent_cse=False)
    if block == 1:
        return jax.lax.scan(step, carry, table)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def run_block(carry: PyTree, table: Waypoint) -> tuple[Any, Any]:
        carry, outputs = jax.lax.scan(step, carry, table)
        return carry, jax.tree.map(lambda x: x[::every], outputs)

    samples = len(table.position)
    rows = jnp.arange(math.ceil(samples / block) * block).reshape(-1, block).clip(max=samples - 1)
    carry, outputs = jax.lax.scan(run_block, carry, jax.tree.map(lambda x: x[rows], table))
    kept = math.ceil(samples / every)
    return carry, jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:kept], outputs)
