"""The closed loop, one step at a time. Everything that simulates goes through `advance`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from udaan_jax._core import dotted, noise
from udaan_jax._core.arrays import Key, PyTree, Scalar, Vec3, choose
from udaan_jax._core.errors import InputError
from udaan_jax.control.inner_loop import InnerLoop, needs_inner_loop
from udaan_jax.integrators import INTEGRATORS
from udaan_jax.simulation import compensation, delay
from udaan_jax.simulation.scenario import Scenario
from udaan_jax.vehicles import Disturbance, RigidBody, Vehicle

_ENVIRONMENT, _OBSERVER = 0, 1  # each part has its own stream of noise


class Simulation(NamedTuple):
    """All that one step hands to the next. `start` and `step` return it."""

    step: jax.Array  # how many have been taken
    state: PyTree  # the vehicle's true state
    actuation: PyTree  # the actuators' state: what they deliver, unless they have more to remember
    command: PyTree  # the controller's last
    delay_line: PyTree  # what past commands will add to each coming step
    controller: PyTree  # the controller's memory
    observer: PyTree  # the observer's memory
    environment: PyTree  # the environment's memory
    seed: jax.Array  # the words of this flight's key
    remainders: compensation.Remainders | None = None  # what float32 has rounded off each position
    origin: Vec3 | None = None  # m: far from zero, the parts' memories count positions from here


class Sample(NamedTuple):
    """What is seen at one time. `step` returns it, and a measure, cost or reward is given it."""

    time: Scalar  # s
    state: PyTree  # the vehicle's true state
    measured: PyTree  # the state as the controller saw it
    reference: Vec3  # m, where the steered point should be
    error: Float[Array, " error"]  # by default the steered point less the reference, in m
    command: PyTree  # from the controller, before delay and limits
    previous_command: PyTree  # that of the step before
    actuation: PyTree  # what the actuators deliver
    usage: jax.Array | None  # of each actuator: its limits are at -1 and 1
    tension: jax.Array | None  # N, in each cable: the output of that name
    outputs: dict[str, jax.Array] = {}  # the vehicle's `named_outputs`  # noqa: RUF012


class Waypoint(NamedTuple):
    """What a step needs of the trajectory, which does not depend on the state."""

    position: Vec3
    target: PyTree


def waypoint(scenario: Scenario, step: ArrayLike) -> Waypoint:
    """Work out the trajectory and the controller's target at the start of a step."""
    t = jnp.asarray(step, dtype=float) * scenario.dt
    position = jnp.asarray(scenario.reference.position(t), dtype=float)
    if position.shape != (3,):
        raise InputError(
            f"must give three coordinates, got shape {position.shape}.", path="reference"
        )
    return Waypoint(position, scenario.controller.target(scenario.reference, t))


def key_words(key: Key | None) -> PyTree:
    """Return a user's key as plain integers. None stands for `jax.random.key(0)`."""
    if key is None:
        return np.zeros(2, np.uint32)
    typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    words: PyTree = jax.random.key_data(key) if typed else key
    if getattr(words, "dtype", None) != np.uint32 or words.ndim != 1:
        raise InputError(
            f"must be one JAX key, such as jax.random.key(0), got {key!r:.60}.", path="key"
        )
    return words


def flight_key(words: jax.Array, flight: ArrayLike) -> Key:
    """Return the key of the flight with this index in its batch."""
    return noise.fold(noise.seed(words), flight)


def begin(scenario: Scenario, first: Waypoint, key: Key) -> Simulation:
    """Return the loop at time zero, with its actuators and delay line at the trim command.

    Without a trim, they are at the controller's first command.
    """
    vehicle, controller, observer = scenario.vehicle, scenario.controller, scenario.observer
    steady = scenario.environment.steady()
    trim = vehicle.starting_trim(scenario.reference, steady) if vehicle.has_trim else None
    state = scenario.initial
    if state is None:
        state = (trim or vehicle.trim(scenario.reference, 0.0)).state
    state = vehicle.constrain(scenario.offset.added_to(state))
    memory = jax.tree.map(jnp.asarray, controller.init(state))

    def first_command() -> PyTree:
        return _control(scenario, memory, state, first.target)[0]

    if trim is None:
        command = dotted.with_float_arrays(first_command())
    else:
        form = jax.eval_shape(first_command)
        command = dotted.with_float_arrays(vehicle.express(trim.command, form))
    simulation = Simulation(
        step=jnp.zeros((), jnp.int32),
        state=state,
        actuation=vehicle.actuator_model().init(vehicle.limit(command)),
        command=command,
        delay_line=delay.fill(command, _delay_weights(scenario)),
        controller=memory,
        observer=None if observer is None else observer.init(state, _key(key, -1, _OBSERVER)),
        environment=scenario.environment.init(_key(key, -1, _ENVIRONMENT)),
        seed=jax.random.key_data(key),
        remainders=compensation.start(state),
    )
    # Strong types, as every later step will have.
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.asarray(x).dtype), simulation)


def advance(
    scenario: Scenario, now: Simulation, waypoint: Waypoint, command: PyTree = None
) -> tuple[Simulation, Sample]:
    """Take one step: measure, control, delay, actuate. A `command` overrides the controller's."""
    vehicle, t = scenario.vehicle, now.step.astype(float) * scenario.dt
    disturbance, environment = scenario.environment(
        now.environment, now.state, t, scenario.dt, _step_key(now, _ENVIRONMENT)
    )
    decided, measured = decide(scenario, now, waypoint.target, disturbance)
    if command is not None:
        if needs_inner_loop(vehicle, command):
            command = vehicle.express(through_inner_loop(scenario, command, measured), now.command)
        decided = decided._replace(command=command, controller=now.controller)
    arriving, delay_line = delay.push(now.delay_line, decided.command, _delay_weights(scenario))
    after = actuate(scenario, decided, arriving, disturbance)

    actuators = vehicle.lag(now.actuation, vehicle.limit(arriving), 0.0)
    actuation = vehicle.actuator_model().output(actuators)
    outputs = _outputs(vehicle, now.state, actuation, disturbance)
    if scenario.tracking is not None:  # the error no longer says where the vehicle is
        outputs["steered_point"] = vehicle.steered_point(now.state)
    sample = Sample(
        time=t,
        state=now.state,
        measured=measured,
        reference=waypoint.position,
        error=tracking_error(scenario, now, waypoint),
        command=decided.command,
        previous_command=now.command,
        actuation=actuation,
        usage=_usage(vehicle, now.state, arriving),
        tension=outputs.get("tension"),
        outputs=outputs,
    )
    return after._replace(delay_line=delay_line, environment=environment), sample


def tracking_error(
    scenario: Scenario, now: Simulation, waypoint: Waypoint
) -> Float[Array, " error"]:
    """Return the error that the flight is scored on."""
    vehicle, tracking = scenario.vehicle, scenario.tracking
    if tracking is None:
        return vehicle.steered_point(now.state) - waypoint.position
    t = now.step.astype(float) * scenario.dt
    error = tracking.error(vehicle, now.state, scenario.reference, t, now.controller)
    return jnp.ravel(jnp.asarray(error, dtype=float))


def decide(
    scenario: Scenario, now: Simulation, target: PyTree, disturbance: Disturbance
) -> tuple[Simulation, PyTree]:
    """Run the observer and the controller. Also return the state as measured."""
    measured, observer = now.state, None
    if scenario.observer is not None:
        delivered = scenario.vehicle.actuator_model().output(now.actuation)
        rates = scenario.vehicle.rates(now.state, delivered, disturbance)
        key = _step_key(now, _OBSERVER)
        measured, observer = scenario.observer(now.observer, now.state, rates, scenario.dt, key)

    def run() -> tuple[PyTree, PyTree]:
        return _control(scenario, now.controller, measured, target)

    runs, held = now.step % scenario.control_steps == 0, (now.command, now.controller)
    if scenario.control_steps == 1:
        command, memory = run()
    elif scenario.controller.is_costly:
        command, memory = jax.lax.cond(runs, run, lambda: held)
    else:
        command, memory = choose(runs, run(), held)
    return now._replace(command=command, controller=memory, observer=observer), measured


def actuate(
    scenario: Scenario, now: Simulation, command: PyTree, disturbance: Disturbance
) -> Simulation:
    """Hold `command` over one step of the actuators and the physics."""
    vehicle, demanded = scenario.vehicle, scenario.vehicle.limit(command)

    def delivered(elapsed: ArrayLike) -> PyTree:
        return vehicle.actuator_model().output(vehicle.lag(now.actuation, demanded, elapsed))

    integrator = INTEGRATORS[scenario.integrator]
    summing = compensation.Compensated(integrator, now.remainders) if now.remainders else None
    state = vehicle.advance(now.state, delivered, disturbance, scenario.dt, summing or integrator)
    now = now._replace(remainders=summing.remainders) if summing else now
    actuation = vehicle.lag(now.actuation, demanded, scenario.dt)
    return now._replace(step=now.step + 1, state=state, actuation=actuation)


def _usage(vehicle: Vehicle, state: PyTree, command: PyTree) -> jax.Array | None:
    demanded, stored = vehicle.usage(command), vehicle.stored_usage(state)
    return demanded if demanded is None or stored is None else jnp.concatenate([demanded, stored])


def _outputs(
    vehicle: Vehicle, state: PyTree, actuation: PyTree, disturbance: Disturbance
) -> dict[str, jax.Array]:
    outputs = vehicle.named_outputs(state, actuation, disturbance)
    if not isinstance(outputs, dict) or not all(isinstance(name, str) for name in outputs):
        raise InputError(
            f"must return a dict from names to arrays, got {type(outputs).__name__}.",
            path="vehicle.named_outputs",
        )
    return {name: jnp.asarray(x, dtype=float) for name, x in outputs.items()}


def _control(
    scenario: Scenario, memory: PyTree, state: PyTree, target: PyTree
) -> tuple[Any, PyTree]:
    result = scenario.controller(memory, state, target, scenario.control_steps * scenario.dt)
    if not isinstance(result, tuple) or len(result) != 2:
        raise InputError(
            f"must return (command, memory), got {type(result).__name__}.", path="controller"
        )
    if jax.tree.map(jnp.shape, result[1]) != jax.tree.map(jnp.shape, memory):
        raise InputError(
            "must return a memory shaped like the one from its init().", path="controller"
        )
    for old, new in zip(*map(jax.tree.leaves, (memory, result[1])), strict=True):
        if jnp.result_type(old, new) != jnp.result_type(old):
            raise InputError(
                f"returns {jnp.result_type(new)} in its memory where init() gave "
                f"{jnp.result_type(old)}. Start a float at 0.0, not 0.",
                path="controller",
            )
    return through_inner_loop(scenario, result[0], state), result[1]


def through_inner_loop(scenario: Scenario, command: PyTree, measured: PyTree) -> PyTree:
    """Return the vehicle's own command, if `command` is body rates or a force for a multirotor."""
    if not needs_inner_loop(scenario.vehicle, command):
        return command
    model: PyTree = getattr(scenario.controller, "model", None)
    model = model if isinstance(model, RigidBody) else scenario.vehicle
    return (scenario.inner_loop or InnerLoop.suited_to(model))(model, command, measured)


def _delay_weights(scenario: Scenario) -> jax.Array:
    return delay.weights(scenario.delay / scenario.dt, scenario.delay_steps)


def _step_key(now: Simulation, part: int) -> Key:
    return _key(jax.random.wrap_key_data(now.seed, impl="threefry2x32"), now.step, part)


def _key(key: Key, step: ArrayLike, part: int) -> Key:
    return noise.fold(key, 2 * jnp.asarray(step, jnp.int32) + part)
