"""Training a policy by stochastic gradient descent through fresh flights."""

import dataclasses
import functools
import time

import jax
import numpy as np
import optax
from threadpoolctl import threadpool_limits

from udaan_jax._core import dotted
from udaan_jax._core import progress as progress_bar
from udaan_jax._core.arrays import Key, PyTree
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Batch, Scenario, local, replace
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.tuning.costs import Cost, Costs, risk_and_gradient
from udaan_jax.tuning.draws import draw, key_of
from udaan_jax.tuning.result import History, TuneResult
from udaan_jax.tuning.selection import tuned_values
from udaan_jax.tuning.standard import Standard, with_settings
from udaan_jax.tuning.tuner import UNFINISHED
from udaan_jax.tuning.verdict import Verdict

MAX_FLIGHTS = 2**24  # in all the steps together
_STREAM = 7  # of random numbers, apart from those of the evidence
_PEAK_RATE = 6e-3


def train(
    scenario: Scenario,
    *,
    steps: int = 300,
    flights: int = 32,
    stretch: int = 2,
    seed: int = 0,
    optimizer: optax.GradientTransformation | None = None,
    cost: Cost | None = None,
    progress: bool = True,
    **settings: object,
) -> TuneResult:
    """Train the scenario's controller, and judge it as `tune` does, on flights never seen.

    Every step draws new flights from the scenario's `uncertainty`, which may vary the trajectory.
    Training does not hold margins, and so `result.success` may be false. Ctrl-C ends it early.

    Args:
        steps: How many steps the optimiser takes.
        flights: How many flights each step draws.
        stretch: How many times `duration` they last. On short ones, it pays to end out of control.
        seed: Chooses the flights.
        optimizer: By default, Adam on a clipped gradient, with a warm-up and a cosine decay.
        cost: `cost(scenario, sample)`, whose mean over a flight is added to the flight's cost.
        progress: Whether to show a progress bar.
        settings: Any field of `Tuning`, such as `costs` or `parameters`.

    Examples:
        ```python
        result = uj.train(uj.load("policy"), steps=10, flights=8)  # the defaults train for longer
        print(result.before.rmse_median, result.after.rmse_median)  # m
        ```
    """
    scenario = with_settings(scenario, settings)
    steps, flights = Static(int).convert(steps, "steps"), Static(int).convert(flights, "flights")
    if steps * flights > MAX_FLIGHTS:
        raise InputError(f"times flights may be {MAX_FLIGHTS:,} at most.", path="steps")
    stretch = Static(int).convert(stretch, "stretch")
    standard, given = Standard.of(scenario, seed, (), cost), tuned_values(scenario)
    with progress_bar.bar("training", steps, shown=progress) as report, threadpool_limits(1):
        longer = replace(scenario, {"duration": stretch * scenario.duration})
        lessons = dataclasses.replace(standard, scenario=longer)
        values, costs, seconds = _descend(lessons, given, optimizer, steps, flights, report)
        report("judging on unseen flights", len(costs))
        before, after = standard.examine(given), standard.examine(values)
        report("done", len(costs))

    verdict, interrupted = standard.verdict(after), len(costs) < steps
    verdict = Verdict((UNFINISHED,) * interrupted + verdict.checks, verdict.cautions)
    trained, unseen, done = replace(scenario, values), standard.unseen, np.arange(len(costs)) + 1
    flown = dotted.put(trained, "max_delay", unseen.batch.scenario.max_delay)
    return TuneResult(
        scenario=trained,
        start=scenario,
        success=verdict.passed,
        message=verdict.message,
        before=before.evidence,
        after=after.evidence,
        required_delay_margin=standard.delay_margin,
        unseen=dotted.put(unseen.batch, "scenario", flown),
        key=unseen.key,
        history=History(np.array(costs), done < 0, np.array(seconds), flights * done, {}),
        interrupted=interrupted,
        verdict=verdict,
        seed=standard.seed,
        corners=after.corners,
    )


def _descend(
    standard: Standard,
    values: Values,
    optimizer: optax.GradientTransformation | None,
    steps: int,
    flights: int,
    report: PyTree,
) -> tuple[Values, list[float], list[float]]:
    """Return the last values, and the cost and the time at each step."""
    began, stream = time.perf_counter(), (_STREAM, standard.seed)
    optimizer = optimizer or _adam(steps)
    drawn = local.localised_for(draw(standard.scenario, steps * flights, stream), values)
    rows = {path: np.asarray(x) for path, x in drawn.values.items()}
    form, arrays = pack(Batch(drawn.scenario, {p: x[:flights] for p, x in rows.items()}, flights))
    update = jax.jit(functools.partial(_update, form, standard.costs, optimizer))
    state, key, costs, seconds = optimizer.init(values), key_of(stream), [], []
    try:
        for k in range(steps):
            own = {path: x[k * flights : (k + 1) * flights] for path, x in rows.items()}
            values, state, key, cost = update(arrays, own, values, state, key)
            costs.append(float(cost))
            seconds.append(time.perf_counter() - began)
            report(f"cost {costs[-1]:.4f}", k + 1)
    except KeyboardInterrupt:
        pass
    return jax.device_get(values), costs, seconds


def _update(
    form: Form,
    costs: Costs,
    optimizer: optax.GradientTransformation,
    arrays: list,
    rows: Values,
    values: PyTree,
    state: optax.OptState,
    key: Key,
) -> tuple[PyTree, optax.OptState, Key, jax.Array]:
    batch, (key, noise) = dotted.put(form.filled(arrays), "values", rows), jax.random.split(key)
    (cost, _), gradient = risk_and_gradient(values, batch, noise, costs, 0, 0.0)
    changes, state = optimizer.update(jax.tree.map(jax.numpy.nan_to_num, gradient), state, values)
    return optax.apply_updates(values, changes), state, key, cost


def _adam(steps: int) -> optax.GradientTransformation:
    rate = optax.warmup_cosine_decay_schedule(0.1 * _PEAK_RATE, _PEAK_RATE, steps // 20, steps + 1)
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(rate, b1=0.8, b2=0.95))
