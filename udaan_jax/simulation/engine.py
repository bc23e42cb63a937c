"""Flying a scenario or a batch."""

import copy
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._compiler import TimeLoop
from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import Key, PyTree
from udaan_jax._core.quantities import Static
from udaan_jax.simulation import flying, local, loop, memory, results
from udaan_jax.simulation.batch import Batch
from udaan_jax.simulation.devices import devices_for, map_flights
from udaan_jax.simulation.flying import Inputs, Measure, Options
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.simulation.planning import Unplanned
from udaan_jax.simulation.results import Flight, Scores
from udaan_jax.simulation.scenario import Scenario


class BackEnd(NamedTuple):
    """What runs a flight, as `back_end` returns it.

    Attributes:
        name: "native" or "xla".
        reason: Why it is XLA. For the native back end it is empty.
    """

    name: str
    reason: str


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

    Examples:
        ```python
        scenario = uj.load("quadrotor")
        print(uj.evaluate(uj.sample(scenario, 16)).rmse)  # m, for each flight
        slope = jax.grad(lambda m: uj.evaluate(uj.replace(scenario, {"vehicle.mass": m})).rmse)(1.0)
        ```
    """
    return _fly(x, key, Options(measure=measure, fast=fast))[0]


def rollout(
    x: Scenario | Batch, *, key: Key | None = None, every: int = 1, fast: bool = True
) -> Flight:
    """Fly a scenario or a batch and return its history.

    Otherwise it is like `evaluate`. A history that would fill a third of the memory is refused.

    Args:
        key: The seed of the noise. None means `jax.random.key(0)`.
        every: Keep one sample in this many, starting with the first. The scores still use them all.
        fast: As for `evaluate`.

    Examples:
        ```python
        flight = uj.rollout(uj.load("quadrotor"), every=10)
        print(flight.time[-1], flight.states.position[-1])  # s, m
        ```
    """
    every = Static(int).convert(every, "every")
    scores, history = _fly(x, key, Options(keeps_history=True, fast=fast), every)
    return results.assemble(x.scenario if isinstance(x, Batch) else x, scores, history)


def back_end(x: Scenario | Batch, *, measure: Measure | None = None) -> BackEnd:
    """Tell which back end `evaluate` and `rollout` use for `x`, and why. Nothing is compiled.

    A derivative rule of your own may still send a gradient to XLA. The logger "udaan_jax" tells of
    each such case, at the level INFO.

    Args:
        measure: The one that `evaluate` is to be given, since it is compiled with the flight.

    Examples:
        ```python
        print(uj.back_end(uj.load("quadrotor")).name)
        ```
    """
    scenario = _checked(x[0] if isinstance(x, Batch) else x)
    time_loop, _ = _time_loop(essentials(scenario), _packed(scenario, None)[2], 0, Options(measure))
    reason = time_loop.why_not_native()
    return BackEnd("xla" if reason else "native", reason)


def essentials(scenario: Scenario) -> Scenario:
    """Drop what a flight does not depend on, so that changing it does not compile anew."""
    return dotted.with_float_arrays(origin.rounded(stripped(scenario)))


def stripped(scenario: Scenario) -> Scenario:
    """Return `essentials`, with its numbers left as they are."""
    Unplanned.refuse(scenario.reference)
    bare, max_delay = copy.copy(scenario), scenario.delay_steps * scenario.dt
    vars(bare).update(uncertainty={}, tune=None, name="", validation=None, _origin=None)
    vars(bare).update(max_delay=max_delay, plan=None, unsettled=None)
    return bare


def _checked(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise TypeError(
            f"Expected a Scenario or a Batch, got {type(scenario).__name__}. See uj.load."
        )
    return scenario


def _packed(x: Scenario | Batch, key: Key | None) -> tuple[Form, list[jax.Array], tuple]:
    """Return the form and the arrays of the scenario and its rows, and what all flights share."""
    scenario, rows = (x.scenario, x.values) if isinstance(x, Batch) else (_checked(x), {})
    limits = np.array([-1e-3 * scenario.dt, scenario.max_delay + 1e-3 * scenario.dt], np.float32)
    return *pack((stripped(scenario), rows)), (loop.key_words(key), limits)


def _fly(
    x: Scenario | Batch, key: Key | None, options: Options, every: int = 1
) -> tuple[Scores, PyTree]:
    form, arrays, common = _packed(x, key)
    flights, scenario = (x.size, x.scenario) if isinstance(x, Batch) else (None, x)
    if not local.may_be_far(scenario, arrays):
        return _run(form, flights, options, every, arrays, common)

    x = local.localised(x)
    point = local.subtracted(nearby := x.scenario if isinstance(x, Batch) else x)
    if options.measure:
        options = options._replace(measure=local.seen_by_user(options.measure, nearby))
    form, arrays, common = _packed(x, key)
    scores, history = _run(form, flights, options, every, arrays, common)
    if point is not None and options.keeps_history:
        history = local.history_back(history, point)
    return scores, history


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _run(
    form: Form, flights: int | None, options: Options, every: int, arrays: list, common: tuple
) -> tuple[Scores, PyTree]:
    scenario, rows = form.filled(arrays)
    (own_form, own), samples = pack(scenario), scenario.steps + 1
    side_by_side = (flights or 1) // len(devices_for(flights or 1) if options.fast else [0])

    def fly(shared: tuple, row: dict[str, PyTree], index: jax.Array) -> tuple[Scores, PyTree]:
        time_loop, inputs = _time_loop(
            dotted.put_all(own_form.filled(shared[0]), row), shared[1], index, options
        )
        memory.check_history(time_loop.records, flights or 1, samples, every)
        with jax.default_matmul_precision("highest"):
            return time_loop(inputs, samples, every, side_by_side)

    if flights is None:
        scores, history = fly((own, common), {}, jnp.int32(0))
    elif options.fast:
        scores, history = map_flights(fly, (own, common), rows, flights)
    else:
        scores, history = jax.vmap(fly, (None, 0, 0))((own, common), rows, jnp.arange(flights))
    if options.keeps_history:
        history["time"] = jnp.arange(0, samples, every) * scenario.dt
    return scores, history


def _time_loop(
    scenario: Scenario, common: tuple, index: jax.Array | int, options: Options
) -> tuple[TimeLoop, Inputs]:
    seed, (shortest, longest) = common
    is_valid = (shortest <= scenario.delay) & (scenario.delay <= longest)
    with jax.default_matmul_precision("highest"):  # a GPU would otherwise round to TF32
        return flying.time_loop(scenario, seed, jnp.asarray(index, jnp.int32), is_valid, options)
