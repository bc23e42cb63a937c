"""Choosing, for each log, what drives the model and what it is compared with."""

import dataclasses
import math

import jax
import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax._core.roles import with_role
from udaan_jax.control.firmware.logged import motor_commands
from udaan_jax.identification.holds import as_sampled
from udaan_jax.identification.log import SIGNALS, FlightLog
from udaan_jax.identification.unknowns import Unknowns, airframe, rotors_of
from udaan_jax.identification.windows import ReplayLayout, Windows, cut, samples_in
from udaan_jax.simulation import Scenario
from udaan_jax.vehicles import Capability, Rotors

_INPUTS = ("rotor_speeds", "rotor_thrusts", "motor_commands", "thrust", "normalized_wrench")
_OUTPUTS = ("position", "velocity", "orientation", "angular_velocity", "specific_force")
_OUTPUTS += ("payload_position", "payload_velocity")
_LAG = "lag"  # among the fitted paths, it stands for every field with that role
_COMMAND_TO_THRUST = {"vehicle.rotors.thrust_curve", "vehicle.rotors.max_thrust"}
_BEFORE_THE_ROTORS = {"delay", _LAG, "vehicle.rotors.min_thrust", *_COMMAND_TO_THRUST}
_THRUST = {"vehicle.mass", "vehicle.rotors.thrust_coefficient", *_COMMAND_TO_THRUST}
_FAST_ENOUGH = 0.0125  # s between the samples of an input
_MOST_STEPS = 5000  # in a window


def windows_by_layout(
    scenario: Scenario, logs: list[FlightLog], unknowns: Unknowns, length: float
) -> tuple[dict[ReplayLayout, Windows], list[str]]:
    """Return the windows of all the logs, gathered by layout, and notes on the choices made."""
    dt, fitted = scenario.dt, {_LAG if u.role == "lag" else u.path for u in unknowns.layout}
    if not 4 <= (steps := round(length / dt)) <= _MOST_STEPS:
        raise InputError(
            f"of {length:g} s is {steps} steps of {dt:g} s, and may be 4 to {_MOST_STEPS:,}.",
            path="window",
        )
    lag, delay = _slowest_lag(scenario, unknowns), float(scenario.delay)
    longest = max(0.1, 3 * delay) if "delay" in fitted else delay
    # Whole half seconds, so that similar guesses share one compiled program.
    run_in = round(min(math.ceil(24 * lag) / 2, 3.0) / dt)
    timing = steps, run_in, math.ceil(longest / dt)

    notes, members = [], {}
    for index, log in enumerate(logs):
        log = as_sampled(log)
        log = log.without(*(name for name in log.signals if len(log.samples(name)[0]) < 2))
        log, command, by_speeds = _with_inputs(scenario, log, fitted, notes)
        compared = _compared(scenario, log, fitted, by_speeds and command is not None, notes)
        members.setdefault(ReplayLayout(command, by_speeds, compared, *timing), {})[index] = log

    gathered, hold = {}, scenario.control_steps * dt
    for layout, group in members.items():
        settle = 0.0 if layout.command is None else min(6 * lag, 0.5) + 2 * delay
        samples = samples_in(layout, list(group.values()), dt)
        pieces = {k: cut(log, k, layout, dt, hold, settle, samples) for k, log in group.items()}
        for index in (k for k, piece in pieces.items() if piece is None):
            raise InputError(
                f"{logs[index].name} has no stretch of {settle + length / 2:.2g} s without a gap "
                "in its inputs. Give a longer log, or a shorter window."
            )
        gathered[layout] = jax.tree.map(lambda *x: np.concatenate(x), *pieces.values())
    return gathered, list(dict.fromkeys(notes))


def _slowest_lag(scenario: Scenario, unknowns: Unknowns) -> float:
    given = [float(np.max(np.asarray(x))) for x in with_role(scenario.vehicle, "lag").values()]
    return float(max([0.0, *given, *unknowns.guess[unknowns.each("role") == "lag"]]))


def _with_inputs(
    scenario: Scenario, log: FlightLog, fitted: set[str], notes: list[str]
) -> tuple[FlightLog, str | None, bool]:
    """Return the log, the command to replay, and whether measured speeds drive the body."""
    ideal = airframe(scenario).rotors is None
    have = [n for n in _INPUTS if n in log.signals and (n != "thrust" or log.moment is not None)]
    if not have:
        why = "".join(f" Its {n} {log.faults[n]}." for n in _INPUTS if n in log.faults)
        raise InputError(
            f"{log.name} has no input to replay.{why} It needs rotor speeds, motor commands, or "
            "commanded thrust and moment."
        )
    if ideal and "thrust" not in have:
        raise InputError(f"{log.name} has {have[0]}, but the vehicle has no rotors. Give it some.")
    have = ["thrust"] if ideal else have
    periods = {name: log.period(name) for name in have}
    have = [n for n in have if periods[n] <= max(_FAST_ENOUGH, 1.5 * min(periods.values()))]
    by_speeds, commands = have[0] == "rotor_speeds", [n for n in have if n != "rotor_speeds"]
    needed = not by_speeds or not fitted.isdisjoint(_BEFORE_THE_ROTORS)
    command = commands[0] if needed and commands else None

    for name in ["rotor_speeds"] * by_speeds + [command] * (command is not None):
        if SIGNALS[str(name)][0] == (None,):
            n, count = log.signals[str(name)].shape[1], rotors_of(scenario).count
            if n != count:
                raise InputError(f"{log.name} has {n} {name}, but the vehicle has {count} rotors.")
            _check_spins(rotors_of(scenario), log)
    if periods[have[0]] > 2 * _FAST_ENOUGH:
        notes.append(
            f"{log.name}: {have[0]} is logged at {1 / periods[have[0]]:.0f} Hz, which is too slow "
            "to show inertia, lag or delay. Log it at 100 Hz or more."
        )
    if command == "normalized_wrench":
        rows, rotors = log.signals[command], rotors_of(scenario)
        motors = motor_commands(rows, rotors, scenario.controller, log.parameters)
        log, command = dataclasses.replace(log, motor_commands=motors), "motor_commands"
    return log, command, by_speeds


def _check_spins(rotors: Rotors, log: FlightLog) -> None:
    """Refuse rotors that turn the other way from the logged ones, which would invert yaw."""
    ours = np.sign(rotors.geometry(np)[2]).astype(int).tolist()
    if log.spins is not None and list(log.spins) != ours:
        raise InputError(
            f"is {ours}, but those of {log.name} are {list(log.spins)}. Set it to the log's.",
            path="vehicle.rotors.spins",
        )


def _compared(
    scenario: Scenario, log: FlightLog, fitted: set[str], speeds: bool, notes: list[str]
) -> tuple[tuple[str, int], ...]:
    loaded = Capability.LOAD in scenario.vehicle.capabilities
    if loaded and "payload_position" in log.faults:
        raise InputError(
            f"{log.name}: payload_position {log.faults['payload_position']}, so the load was not "
            "tracked. Use another log, or a vehicle without a load."
        )
    if loaded and log.payload_position is None and "vehicle.cable_length" in fitted:
        notes.append(f"{log.name} does not track the load, so only its swing shows the cable.")
    if not loaded and log.payload_position is not None:
        notes.append(f"{log.name} tracks a load, but the vehicle has none.")
    names = [n for n in _OUTPUTS if n in log.signals and (loaded or "payload" not in n)]
    if log.orientation is None:  # without it, nothing says which way the thrust points
        names = [n for n in names if n in ("angular_velocity", "specific_force")] or names
    only_thrust = fitted & _THRUST and fitted <= {*_THRUST, _LAG, "delay"}
    if only_thrust and names == ["angular_velocity", "specific_force"]:
        names = ["specific_force"]
        notes.append(
            f"{log.name}: left out the gyroscope, through which a wrong inertia would bend the "
            "thrust. Fit vehicle.inertia too to use it."
        )
    if _LAG in fitted and "delay" not in fitted and "angular_velocity" in names:
        notes.append("The lag takes up any error in the delay. On a real log, fit delay too.")
    if not names:
        raise InputError(
            f"{log.name} has nothing to compare with. It needs a pose, a gyroscope or an "
            "accelerometer."
        )
    rotors = (("rotor_speeds", log.signals["rotor_speeds"].shape[1]),) if speeds else ()
    return (*((name, 3) for name in names), *rotors)
