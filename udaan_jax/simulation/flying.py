"""One whole flight, as a loop for the compiler."""

import functools
from collections.abc import Callable
from typing import NamedTuple, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, UInt32

from udaan_jax._compiler import TimeLoop
from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree, choose
from udaan_jax.simulation import loop, results
from udaan_jax.simulation.loop import Sample, Simulation, Waypoint
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.simulation.results import Scores
from udaan_jax.simulation.scenario import Scenario
from udaan_jax.simulation.tally import Tally

Measure: TypeAlias = Callable[[Scenario, Sample], PyTree]


class Options(NamedTuple):
    """How to fly, and what to keep."""

    measure: Measure | None = None  # averaged over the flight
    keeps_history: bool = False
    fast: bool = True


class Inputs(NamedTuple):
    """The numbers of one flight."""

    arrays: list[jax.Array]  # of its scenario
    seed: UInt32[Array, " words"]  # of the batch's key
    flight: Int[Array, ""]  # its index in the batch
    is_valid: Bool[Array, ""]  # if not, it is diverged from the start


class _Carry(NamedTuple):
    simulation: Simulation
    tally: Tally
    last_valid: PyTree  # the record that a history repeats after a divergence


class _Unknown:
    """Stands for the duration while a flight is traced, so that one trace serves every duration."""

    def __eq__(self, *_: object) -> NoReturn:
        raise TypeError("The duration is not known here.")

    __bool__, __hash__ = __eq__, object.__hash__  # pyright: ignore[reportAssignmentType]


def time_loop(
    scenario: Scenario, seed: jax.Array, flight: jax.Array, is_valid: jax.Array, options: Options
) -> tuple[TimeLoop, Inputs]:
    """Return the loop whose results are a flight's scores, and the numbers to call it with."""
    form, arrays = pack(dotted.put(scenario, "duration", None))
    inputs = Inputs(arrays, seed, flight, is_valid)
    like = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), inputs)
    try:
        return _traced.eval_shape(form, None, options, like), inputs
    except Exception:
        if options.measure is None:
            raise
    # The measure reads the duration. If it is at fault in some other way, that will show again.
    return _traced.eval_shape(form, scenario.duration, options, like), inputs


@functools.partial(jax.jit, static_argnums=(0, 1, 2))  # for its cache, which knows JAX's settings
def _traced(form: Form, duration: float | None, options: Options, like: Inputs) -> TimeLoop:
    def scenario_of(inputs: Inputs) -> Scenario:
        return dotted.put(form.filled(inputs.arrays), "duration", duration or _Unknown())

    @jax.jit
    def waypoint(inputs: Inputs, k: jax.Array) -> Waypoint:
        return loop.waypoint(scenario_of(inputs), k)

    @jax.jit  # traced once, for its shapes and then for the loop
    def advance(inputs: Inputs, now: Simulation, k: jax.Array) -> tuple[Simulation, Sample, PyTree]:
        # With the loop's own count, all flights share what depends on time alone.
        scenario, now = scenario_of(inputs), now._replace(step=k)
        after, sample = loop.advance(scenario, now, waypoint(inputs, k))
        measured = None if options.measure is None else options.measure(scenario, sample)
        return after._replace(step=None), sample, measured

    def begin(inputs: Inputs) -> _Carry:
        scenario, zero = scenario_of(inputs), jnp.zeros((), jnp.int32)
        first = waypoint(inputs, zero)
        now = loop.begin(scenario, first, loop.flight_key(inputs.seed, inputs.flight))
        shapes = advance.eval_shape(inputs, now._replace(step=None), zero)[1:]
        sample, measured = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        tally = Tally.start(scenario, now, first, inputs.is_valid, sample, measured)
        record = results.record(sample) if options.keeps_history else None
        return _Carry(now._replace(step=None), tally, record)

    def step(inputs: Inputs, carry: _Carry, k: jax.Array) -> tuple[_Carry, PyTree]:
        after, sample, measured = advance(inputs, carry.simulation, k)
        tally = carry.tally.add(sample, measured)
        if not options.keeps_history:
            return _Carry(after, tally, None), None
        record = choose(tally.valid | (k == 0), results.record(sample), carry.last_valid)
        return _Carry(after, tally, record), record | {"reference": sample.reference}

    def finish(inputs: Inputs, carry: _Carry, samples: jax.Array) -> tuple[Scores, jax.Array]:
        return carry.tally.scores(samples, scenario_of(inputs).error_unit), carry.tally.valid

    # A costly law launches loops of its own, between which XLA's matrix products are the quicker.
    plain = not options.fast or form.filled(like.arrays).controller.is_costly
    return TimeLoop(begin, step, finish, like, plain=plain)
