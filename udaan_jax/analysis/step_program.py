"""The simulator's own step and its Jacobian near an operating point, compiled once a structure.

Every number goes in as data, a row for each flight. So the same programs serve the nominal vehicle,
its corners, every step of a cycle and the differences behind a gradient. The delay is left out.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from udaan_jax import _compiler
from udaan_jax._core import dotted, probes, roles
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax.analysis import chart, moving_frame
from udaan_jax.analysis.operating_point import OperatingPoint
from udaan_jax.analysis.packing import Packing, double_precision, pack, pack_on_host, place_of
from udaan_jax.analysis.poses import Pose
from udaan_jax.analysis.signals import Columns, Rows, consecutive
from udaan_jax.analysis.steady_motion import SteadyMotion
from udaan_jax.control import Unperturbed
from udaan_jax.simulation import Offset, Scenario, Simulation, loop
from udaan_jax.vehicles.inputs import squared_scale


class Context(NamedTuple):
    """What a step needs beside the scenario and its coordinates."""

    now: Simulation  # at the origin of the chart, with this step's counters and covariances
    waypoint: loop.Waypoint
    steady: SteadyMotion
    frame: moving_frame.Frame | None


def program_for(scenario: Scenario, at: OperatingPoint) -> tuple["StepProgram", np.ndarray]:
    """Return the program for this scenario's structure, and its numbers but for the pose."""
    if scenario.controller.is_costly:
        raise InputError(
            f"is a {type(scenario.controller).__name__}, which solves a problem at each run, and "
            "so has no linear model. Judge it on a batch of flights, with evaluate.",
            path="controller",
        )
    level: PyTree = np.zeros(3), np.zeros(()), np.eye(3), np.zeros(())
    parts = stripped(scenario), at, Pose(*level)
    return _program(Packing.of(parts)), pack_on_host(parts)


def stripped(scenario: Scenario) -> Scenario:
    """Drop what a linear model does not depend on, so that changing it does not compile anew."""
    unused = {"uncertainty": {}, "tune": None, "name": "", "max_delay": 0.0, "duration": 1.0}
    unused |= {"validation": None, "unsettled": None, "plan": None, "reference": None}
    unused |= {"offset": Offset(position=np.zeros(3))}
    return dotted.put_all(
        scenario, unused | ({"initial": None} if scenario.vehicle.has_trim else {})
    )


def on_steady_motion(scenario: Scenario, at: OperatingPoint, steady: SteadyMotion) -> Scenario:
    """Return the scenario with this reference, and its controller asked for that airspeed."""
    airspeed, asked = (
        getattr(at, "airspeed", None),
        getattr(scenario.controller, "at_airspeed", None),
    )
    if airspeed is not None and asked is not None:
        scenario = dotted.put(scenario, "controller", asked(airspeed))
    return dotted.put(scenario, "reference", steady)


class StepProgram:
    """Takes and returns NumPy arrays with a first axis of any length."""

    def __init__(self, setting: Packing) -> None:
        self._setting = setting
        self._places, self._point, pose = setting.places()
        self.pose_numbers = pack_on_host(pose).astype(int)
        self._found: dict[str, np.ndarray] = {}

        self.begin = _EachRow(self._begin)
        self.hold = _EachRow(self._hold)
        self.linearise = _EachRow(self._linearise)
        self.pull_back = _EachRow(self._pull_back)
        with double_precision():
            self.begin.compiled.trace(np.zeros(setting.size))  # finds the shapes

    def place(self, path: str) -> np.ndarray:
        """Return where a value of the scenario, or one such as "at.airspeed", is in the numbers."""
        if path not in self._found:
            root = {"at": self._point} if path.startswith("at.") else self._places
            self._found[path] = place_of(root, path)
        return self._found[path]

    def _begin(self, numbers: jax.Array) -> tuple[jax.Array]:
        """Return the context of a flight at trim, without noise."""

        def start(numbers: jax.Array) -> jax.Array:
            scenario, at, pose = self._setting.unpack(numbers)
            steady = dotted.with_float_arrays(at.motion(pose, scenario.environment.wind))
            scenario = on_steady_motion(scenario, at, steady)
            first = dotted.with_float_arrays(loop.waypoint(scenario, 0))
            frame = moving_frame.frame_of(scenario, steady)
            context = Context(moving_frame.start(scenario, first), first, steady, frame)
            self._survey(scenario, context)
            return pack(context)

        return (_compiler.call(start, numbers),)

    def _survey(self, scenario: Scenario, context: Context) -> None:
        """Note the names and sizes of the signals."""
        now, vehicle, probe = context.now, scenario.vehicle, _Probe({}, None)

        def outputs() -> tuple[jax.Array, jax.Array]:
            with probes.attached(probe):
                loop.decide(scenario, now, context.waypoint.target, scenario.environment.steady())
            return _shares(scenario, now.command, now), loop.tracking_error(scenario, *context[:2])

        shares, error = jax.eval_shape(outputs)
        self.actuator_loops = tuple(vehicle.loops(now.command))
        self.names = (*self.actuator_loops, *probe.signals)
        if twice := [name for name in probe.signals if name in self.actuator_loops]:
            raise InputError(f'names a loop "{twice[0]}", as the vehicle does.', "controller")
        self._context, self.labels = Packing.of(context), np.array(chart.labels(now))
        common = len(self.labels), sum(map(jnp.size, jax.tree.leaves(now.command))), len(self.names)
        self.rows = Rows(*consecutive(*common, shares.size, error.size))
        self.columns = Columns(*consecutive(*common, probe.drawn, 3))

        control, observer = scenario.control_steps, scenario.observer
        controller = control * scenario.controller.cycle(control * scenario.dt)
        self.cycle = math.lcm(controller, 1 if observer is None else observer.cycle(scenario.dt))
        self.dt, tracks_position = scenario.dt, scenario.tracking is None
        self.has_position_error = error.size == 3 and scenario.error_unit == "m"
        memory = jax.tree.leaves(
            (now.controller, now.observer), lambda x: isinstance(x, Unperturbed)
        )
        self.counts = self.cycle > 1 or not all(map(eqx.is_inexact_array, memory))
        self.settles = any(isinstance(leaf, Unperturbed) for leaf in memory)
        fields = roles.with_role(now.state, "position", "state.") if tracks_position else ()
        self.positions = np.isin(self.labels, list(fields))

    def observer_numbers(self) -> np.ndarray:
        """Return where the observer's memory lies in a context."""
        places = jax.tree.leaves(self._context.places().now.observer)
        return np.concatenate([np.zeros(0, int), *map(np.ravel, places)])

    def displacement(self, moved: np.ndarray, context: np.ndarray) -> np.ndarray:
        """Return the coordinates of a context that has been `moved` without turning."""
        return chart.translation(*(self._context.unpack(x).now for x in (context, moved)))

    def _hold(
        self, numbers: jax.Array, packed: jax.Array, z: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Run observer and controller for a cycle on a vehicle that is held in place.

        Returns the context and the coordinates after each step.
        """

        def step(carry: tuple[jax.Array, jax.Array], _: object) -> tuple[PyTree, PyTree]:
            scenario, context = self._opened(numbers, carry[0])
            base, waypoint, _, frame = context
            now = chart.displaced(base, base, carry[1])
            now, _ = loop.decide(scenario, now, waypoint.target, scenario.environment.steady())
            now = moving_frame.memory_recentred(scenario, frame, base.state, now, scenario.dt)
            after = chart.displaced(now._replace(step=now.step + 1), base, None)
            carry = pack(context._replace(now=after)), chart.coordinates(base, now)
            return carry, carry

        return _compiler.scan(step, (packed, z), None, self.cycle)[1]

    def _linearise(
        self, numbers: jax.Array, packed: jax.Array, z: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Return the coordinates one step later, and the Jacobian of all the step's outputs."""

        # The slope in a last input that scales the outputs is their value, and needs no program.
        def scaled(numbers: jax.Array, packed: jax.Array, inputs: jax.Array) -> jax.Array:
            return inputs[-1] * self._step(numbers, packed, inputs)

        inputs = jnp.concatenate([z, jnp.zeros(self.columns.force.stop - len(z)), jnp.ones(1)])
        slopes = jax.jacfwd(functools.partial(_compiler.call, scaled, numbers, packed))(inputs)
        return slopes[self.rows.state, -1], slopes[:, :-1]

    def _pull_back(
        self, numbers: jax.Array, packed: jax.Array, z: jax.Array, *cotangents: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """Return the cotangents of the numbers and of `z`, given those of `linearise`."""
        return jax.vjp(lambda x, z: self._linearise(x, packed, z), numbers, z)[1](cotangents)

    def _step(self, numbers: jax.Array, packed: jax.Array, inputs: jax.Array) -> jax.Array:
        scenario, (base, waypoint, _, frame) = self._opened(numbers, packed)
        z, added, injected, draws, force = (inputs[part] for part in self.columns)
        amounts, vehicle = dict(zip(self.names, injected, strict=True)), scenario.vehicle
        disturbance = scenario.environment.steady()
        disturbance = disturbance._replace(force=disturbance.force + force)
        now, probe = chart.displaced(base, base, z), _Probe(amounts, draws)
        with probes.attached(probe):
            decided, _ = loop.decide(scenario, now, waypoint.target, disturbance)

        # Broken before the command is held, a sampled loop is seen at its own rate.
        signals, runs = vehicle.loops(decided.command), now.step % scenario.control_steps == 0
        nudges = {name: jnp.where(runs, amounts[name], 0.0) for name in signals}
        command = vehicle.nudged(decided.command, nudges) if nudges else decided.command
        flat, rebuild = ravel_pytree(command)
        arriving = rebuild(flat + added)
        after = loop.actuate(scenario, decided._replace(command=command), arriving, disturbance)
        after = moving_frame.recentred(scenario, frame, base.state, after)
        after = after._replace(state=moving_frame.frozen(vehicle, after.state, base.state))
        signals |= probe.signals
        return jnp.concatenate(
            [
                chart.coordinates(base, after),
                flat,
                jnp.array([signals[name] for name in self.names]),
                _shares(scenario, command, base),
                loop.tracking_error(scenario, now._replace(step=0 * now.step), waypoint),
            ]
        )

    def _opened(self, numbers: jax.Array, packed: jax.Array) -> tuple[Scenario, Context]:
        (scenario, at, _), context = self._setting.unpack(numbers), self._context.unpack(packed)
        return on_steady_motion(scenario, at, context.steady), context


_program = functools.lru_cache(maxsize=16)(StepProgram)


class _Probe:
    """Adds `amounts` at the break points, puts `draws` in place of noise, and notes each."""

    def __init__(self, amounts: dict[str, jax.Array], draws: jax.Array | None) -> None:
        self._amounts, self._draws = amounts, draws
        self.signals: dict[str, jax.Array] = {}
        self.drawn = 0

    def break_point(self, signal: jax.Array, names: tuple[str, ...]) -> jax.Array:
        if len({*names} - {*self.signals}) != len(names) or len(names) != jnp.size(signal):
            raise InputError(
                f"must give break_point one new name for each of the signal's {jnp.size(signal)} "
                f"components, got {names}.",
                path="controller",
            )
        self.signals |= dict(zip(names, jnp.ravel(signal), strict=True))
        amounts = jnp.array([self._amounts.get(name, 0.0) for name in names])
        return signal + amounts.reshape(jnp.shape(signal))

    def standard_noise(self, draws: jax.Array) -> jax.Array:
        start, self.drawn = self.drawn, self.drawn + draws.size
        return (
            draws if self._draws is None else self._draws[start : self.drawn].reshape(draws.shape)
        )


def _shares(scenario: Scenario, command: PyTree, trimmed: Simulation) -> jax.Array:
    """Return each actuator's demand as a share of its range or, with no limits, of the trim's."""
    if (usage := scenario.vehicle.usage(command)) is not None:
        return jnp.ravel(usage) / 2
    if scenario.observer is None:  # with no noise, no scale is needed
        return ravel_pytree(command)[0]
    squared = squared_scale(scenario.vehicle, trimmed.state, trimmed.command)
    return ravel_pytree(command)[0] * jax.lax.rsqrt(squared)


class _EachRow:
    """Runs a function of one flight on any number of them, through one compiled program.

    They go one by one. A Jacobian's columns then fill the vector lanes, and share the step's value.
    """

    def __init__(self, function: Callable[..., tuple[jax.Array, ...]]) -> None:
        self.compiled = jax.jit(function)

    def __call__(self, *arrays: np.ndarray) -> list[np.ndarray]:
        with double_precision():
            rows = [self.compiled(*row) for row in zip(*arrays, strict=True)]
        return [np.stack([*map(np.asarray, y)]) for y in zip(*rows, strict=True)]
