"""Flying one step at a time, or from a list of commands: for learning and for MPC."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from udaan_jax import _compiler
from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import Key, PyTree
from udaan_jax._core.errors import InputError
from udaan_jax.control import Controller
from udaan_jax.references import Reference
from udaan_jax.simulation import local, loop, precision
from udaan_jax.simulation.commands import check_loop, in_form, named
from udaan_jax.simulation.engine import rollout, stripped
from udaan_jax.simulation.loop import Sample, Simulation
from udaan_jax.simulation.packing import Form, pack
from udaan_jax.simulation.results import Flight
from udaan_jax.simulation.scenario import Scenario


def start(scenario: Scenario, *, key: Key | None = None, flight: ArrayLike = 0) -> Simulation:
    """Return the loop at time zero, for `step` and `predict`.

    Args:
        key: The seed of the noise. None means `jax.random.key(0)`.
        flight: The index in a batch of the flight whose noise this one is to have.

    Examples:
        ```python
        simulation = uj.start(uj.load("quadrotor"), key=jax.random.key(1))
        print(simulation.state.position)  # m
        ```
    """
    (form, arrays), words = pack(stripped(scenario)), loop.key_words(key)
    if not local.may_be_far(scenario, arrays) or local.subtracted(scenario) is not None:
        return _start(form, arrays, words, jnp.asarray(flight))
    scenario = local.localised(scenario)
    now = _start(*pack(stripped(scenario)), words, jnp.asarray(flight))
    point = local.subtracted(scenario)
    return now if point is None else local.simulation_back(now, point)


def step(
    scenario: Scenario, simulation: Simulation, command: PyTree = None
) -> tuple[Simulation, Sample]:
    """Take one step, exactly as `rollout` does. Return the loop after it, and the sample before it.

    Nothing here looks for divergence. It works under `jax.jit`, `vmap`, `grad` and `lax.scan`.

    Args:
        simulation: The loop as `start` or the last `step` returned it.
        command: It takes the place of the controller's, and still passes through delay and
            actuators. For a vehicle with rotors, a bare array is the thrust of each, in newtons. A
            multirotor also takes `BodyRates` and a `Force`, through the scenario's `inner_loop`.

    Examples:
        ```python
        scenario = uj.load("quadrotor")
        simulation, sample = uj.step(scenario, uj.start(scenario))  # under the controller
        simulation, sample = uj.step(scenario, simulation, jnp.full(4, 2.2))  # N, from each rotor
        ```
    """
    check_loop(scenario, simulation)
    if isinstance(command, list | tuple) and command and all(map(np.isscalar, command)):
        command = np.asarray(command, float) if _is_bare(command, simulation.command) else command
    if (point := simulation.origin) is None:
        return _step(*pack((stripped(scenario), command)), simulation)
    if scenario._origin is not None:
        precision.warn_if_rounded(scenario, np.array(scenario._origin.point, float))
    nearby = origin.rounded(precision.translated(scenario, -point))
    now = local.simulation_there(simulation, point)
    after, sample = _step(*pack((stripped(nearby), command)), now)
    return local.simulation_back(after, point), local.sample_back(sample, point)


def replay(scenario: Scenario, commands: PyTree, *, key: Key | None = None) -> Flight:
    """Fly open loop, with a list of commands in place of the controller.

    Args:
        commands: A row for each step, as `Flight.commands` has, in any form that `step` takes.
            They still pass through delay and actuators.
        key: The seed of the noise. None means `jax.random.key(0)`.

    Examples:
        ```python
        scenario = uj.replace(uj.load("quadrotor"), {"duration": 1.0})
        commands = uj.rollout(scenario).commands
        print(uj.replay(uj.replace(scenario, {"vehicle.mass": 1.0}), commands))
        ```
    """
    if isinstance(commands, Flight):
        raise InputError("is a whole Flight. Give its commands.", path="commands")
    like = _usual_command.eval_shape(*pack(stripped(scenario)))
    if isinstance(commands, list | tuple) and _is_bare(commands, like):
        commands = _stacked(commands, like)
    rows = {len(x) if jnp.ndim(x) else 0 for x in jax.tree.leaves(commands)}
    if len(rows) != 1 or not rows <= {scenario.steps, scenario.steps + 1}:
        raise InputError(
            f"must have one row for each of the {scenario.steps} steps, got "
            f"{sorted(rows)}. Change the scenario's duration or dt to fit.",
            path="commands",
        )
    commands = named(scenario.vehicle, commands, like, tuple(rows))
    changes = {"controller": _Replay(commands, scenario.dt), "control_period": None}
    return rollout(dotted.put_all(scenario, changes), key=key)


class _Replay(Controller):
    commands: PyTree
    dt: float = eqx.field(static=True)

    def target(self, reference: Reference, t: ArrayLike) -> PyTree:
        row = jnp.round(t / self.dt).astype(int)
        return jax.tree.map(lambda x: jnp.take(x, row, axis=0, mode="clip"), self.commands)

    def __call__(
        self, memory: None, state: PyTree, target: PyTree, dt: float
    ) -> tuple[PyTree, None]:
        return target, memory


def _is_bare(numbers: list | tuple, like: PyTree) -> bool:
    return jax.tree.structure(numbers) != jax.tree.structure(like)


def _stacked(rows: list | tuple, like: PyTree) -> PyTree:
    """Return a list with one command for each step as one command with a row for each."""
    if isinstance(like, tuple) and len(rows) == len(like):  # a team's, with one for each member
        return rows
    try:
        if all(map(np.isscalar, jax.tree.leaves(rows))):
            return np.asarray(rows, float)
        return jax.tree.map(lambda *xs: jnp.stack(xs), *rows)
    except (TypeError, ValueError):
        raise InputError("must all be of one kind and one shape.", path="commands") from None


@functools.partial(jax.jit, static_argnums=0)
def _usual_command(form: Form, arrays: list) -> PyTree:
    scenario = form.filled(arrays)
    if scenario.vehicle.has_trim:
        return scenario.vehicle.trim(scenario.reference, 0.0).command
    return loop.begin(scenario, loop.waypoint(scenario, 0), jax.random.key(0)).command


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
        if command is not None:
            command = in_form(scenario.vehicle, command, now.command)
        return loop.advance(scenario, now, loop.waypoint(scenario, now.step), command)

    with jax.default_matmul_precision("highest"):
        return _compiler.call(advance, arrays, now)
