"""Flying many sequences of commands from a live state, as predictive control does."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from udaan_jax._compiler import TimeLoop
from udaan_jax._core import origin
from udaan_jax._core.arrays import PyTree, Scalar
from udaan_jax._core.errors import InputError
from udaan_jax.simulation import local, loop, precision
from udaan_jax.simulation.commands import check_loop, in_form
from udaan_jax.simulation.engine import stripped
from udaan_jax.simulation.flying import Measure
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.simulation.scenario import Scenario


class Prediction(NamedTuple):
    """What `predict` returns, with one row for each sequence of commands."""

    cost: Float[Array, " sequences"]  # the mean over the steps
    state: PyTree  # after the last step


def squared_error(scenario: Scenario, sample: Sample) -> Scalar:
    """Return the default cost of a prediction."""
    return sample.error @ sample.error


def predict(
    scenario: Scenario, simulation: Simulation, commands: PyTree, cost: Measure = squared_error
) -> Prediction:
    """Fly each sequence of commands from `simulation`, exactly as repeated calls of `step` would.

    It works under `jax.jit` and `grad`. Nothing here looks for divergence.

    Args:
        simulation: The loop as `start` or `step` returned it.
        commands: Any command that `step` takes, with two more leading axes: sequences, and then
            periods of the scenario's controller, for each of which a command is held.
        cost: `cost(scenario, sample)`, in `jax.numpy`. By default it is the squared tracking error.
            Define it once: a new one compiles anew.

    Examples:
        ```python
        scenario = uj.load("quadrotor")
        thrusts = jnp.stack([jnp.full((250, 4), x) for x in (2.0, 2.2, 2.4)])  # N, for 0.5 s
        print(uj.predict(scenario, uj.start(scenario), thrusts).cost)
        ```
    """
    check_loop(scenario, simulation)
    leading = {jnp.shape(x)[:2] for x in jax.tree.leaves(commands)}
    if len(leading) != 1 or len(shape := next(iter(leading))) != 2 or 0 in shape:
        raise InputError(
            "must have the same two leading axes, of sequences and of periods, in every array. "
            f"Got {sorted(leading)}.",
            path="commands",
        )
    if (point := simulation.origin) is None:
        return _predict(*pack((stripped(scenario), commands)), simulation, cost)
    nearby = origin.rounded(precision.translated(scenario, -point))
    if cost is not squared_error and not getattr(cost, "translation_invariant", False):
        cost = local.InUsersCoordinates(cost, tuple(map(float, point)))
    now = local.simulation_there(simulation, point)
    result = _predict(*pack((stripped(nearby), commands)), now, cost)
    return result._replace(state=origin.translated_state(result.state, point))


@functools.partial(jax.jit, static_argnums=(0, 3))
def _predict(form: Form, arrays: list, first: Simulation, cost: Measure) -> Prediction:
    scenario, commands = form.filled(arrays)
    own_form, own = pack(scenario)
    hold, periods = scenario.control_steps, jax.tree.leaves(commands)[0].shape[1]

    def begin(given: tuple) -> tuple[Simulation, Scalar]:
        return given[1]._replace(step=None), jnp.zeros(())

    def step(given: tuple, carry: tuple, k: jax.Array) -> tuple[tuple, None]:
        (own, first, sequence), (now, total) = given, carry
        # The clock stays out of the carry, so that all sequences share the trajectory's points.
        scenario, now = own_form.filled(own), now._replace(step=first.step + k)
        command = jax.tree.map(lambda x: x[k // hold], sequence)
        command = in_form(scenario.vehicle, command, now.command)
        after, sample = loop.advance(scenario, now, loop.waypoint(scenario, now.step), command)
        return (after._replace(step=None), total + jnp.sum(cost(scenario, sample))), None

    def finish(_: tuple, carry: tuple, steps: jax.Array) -> tuple[Prediction, bool]:
        return Prediction(carry[1] / steps, carry[0].state), True

    def fly(sequence: PyTree) -> Prediction:
        given = own, first, sequence
        return TimeLoop(begin, step, finish, given)(given, periods * hold)[0]

    with jax.default_matmul_precision("highest"):
        return jax.vmap(fly)(commands)
