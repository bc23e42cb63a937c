"""Flying one step at a time, or from a list of commands: for learning and for MPC."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted
from udaan_jax._core.arrays import Key
from udaan_jax._core.errors import InputError
from udaan_jax.control import Controller
from udaan_jax.references import Reference
from udaan_jax.simulation import loop
from udaan_jax.simulation.engine import rollout, stripped
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.simulation.results import Flight
from udaan_jax.simulation.scenario import Scenario


def start(scenario: Scenario, *, key: Key | None = None, flight: ArrayLike = 0) -> Simulation:
    """Return the loop at time zero, with the noise of the `flight`-th row of a batch."""
    return _start(*pack(stripped(scenario)), loop.key_words(key), jnp.asarray(flight))


def step(
    scenario: Scenario, simulation: Simulation, command: Any = None
) -> tuple[Simulation, Sample]:
    """Take one step, exactly as `rollout` does. Return the loop after it, and the sample before it.

    A `command` takes the place of the controller's, and still passes through delay and actuators.
    Nothing here looks for divergence. It works under `jax.jit`, `vmap`, `grad` and `lax.scan`.
    """
    return _step(*pack((stripped(scenario), command)), simulation)


def replay(scenario: Scenario, commands: Any, *, key: Key | None = None) -> Flight:
    """Fly open loop. `commands` has a row for each step, as `Flight.commands` does."""
    rows = {len(x) if jnp.ndim(x) else 0 for x in jax.tree.leaves(commands)}
    if len(rows) != 1 or not rows <= {scenario.steps, scenario.steps + 1}:
        raise InputError(
            f"must have one row for each of the {scenario.steps} steps, got "
            f"{sorted(rows)}. Change the scenario's duration or dt to fit.",
            path="commands",
        )
    changes = {"controller": _Replay(commands, scenario.dt), "control_period": None}
    return rollout(dotted.put_all(scenario, changes), key=key)


class _Replay(Controller):
    commands: Any
    dt: float = eqx.field(static=True)

    def target(self, reference: Reference, t: ArrayLike) -> Any:
        row = jnp.round(t / self.dt).astype(int)
        return jax.tree.map(lambda x: jnp.take(x, row, axis=0, mode="clip"), self.commands)

    def __call__(self, memory: None, state: Any, target: Any, dt: float) -> tuple[Any, None]:
        return target, memory


@functools.partial(jax.jit, static_argnums=0)
def _start(form: Form, arrays: list, words: jax.Array, flight: jax.Array) -> Simulation:
    def begin(arrays: list, words: jax.Array, flight: jax.Array) -> Simulation:
        scenario = form.filled(arrays)
        return loop.begin(scenario, loop.waypoint(scenario, 0), loop.flight_key(words, flight))

    with jax.default_matmul_precision("highest"):
        return _compiler.call(begin, arrays, words, flight)


@functools.partial(jax.jit, static_argnums=0)
def _step(form: Form, arrays: list, now: Simulation) -> tuple[Simulation, Sample]:
    def advance(arrays: list, now: Simulation) -> tuple[Simulation, Sample]:
        scenario, command = form.filled(arrays)
        if command is not None and jax.tree.structure(command) != jax.tree.structure(now.command):
            command = scenario.vehicle.express(command, now.command)
        return loop.advance(scenario, now, loop.waypoint(scenario, now.step), command)

    with jax.default_matmul_precision("highest"):
        return _compiler.call(advance, arrays, now)
