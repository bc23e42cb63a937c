"""PX4's motors: where they are, which way they turn, and what each was told."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs.px4.topics import Parameters, Series, Topics, instances, series, series_of
from udaan_jax.files.logs.recording import Recording

_MAX_MOTORS = 12
_FIRST_MOTOR = 101  # among the functions of an output
_DSHOT = 0, 1999  # the range of its outputs
_DSHOT_TIMER = -2  # a timer's setting is this or less for DShot


class Airframe(NamedTuple):
    order: list[int]  # PX4's motors, from 0, clockwise from the front right
    spins: tuple[int, ...] | None  # in that order, as in `Rotors`


# Before control allocation, the thousands of SYS_AUTOSTART chose the mixer.
_QUAD_X = Airframe([0, 3, 1, 2], (-1, 1) * 2)
_MIXERS = {
    5: Airframe([2, 0, 3, 1], (1, -1) * 2),
    6: Airframe([4, 0, 3, 5, 1, 2], (-1, 1) * 3),
    8: Airframe([0, 2, 7, 3, 1, 5, 6, 4], (1, -1) * 4),
}
_ROTORS_OF_TYPE = {2: 4, 13: 6, 14: 8}  # by MAV_TYPE


def read_motors(topics: Topics, recording: Recording) -> dict[str, Series]:
    """Return the commands and the rotor speeds, and note in `recording` how they were read."""
    parameters = recording.parameters
    airframe = _airframe(parameters) if parameters else _as_numbered(topics)
    if airframe is None:
        if topics.keys() & {"actuator_motors", "actuator_outputs", "esc_status"}:
            recording.note("Left out the motors, as the log does not say where they are.")
        return {}
    order, recording.spins = airframe
    found = {
        "motor_commands": _shares(topics, order, recording) or _pulses(topics, order, recording),
        "rotor_speeds": _speeds(topics, order),
    }
    live = {name: x for name, x in found.items() if x is not None}
    signal = next(iter(live), "motor_commands")
    numbers = ", ".join(str(k + 1) for k in order)
    advice = "" if parameters else " For a quad X, give rotor_order=[1, 4, 2, 3]."
    recording.note(f"Rotors are PX4's motors {numbers}, in that order.{advice}", signal)
    if airframe.spins not in (None, tuple((-1, 1)[k % 2] for k in range(len(order)))):
        spins = f"spins = {list(airframe.spins or ())}"
        recording.note(f"Rotors turn otherwise than by default: the vehicle's need {spins}.")
    return live


def _airframe(parameters: Parameters) -> Airframe | None:
    count = min(int(parameters.get("CA_ROTOR_COUNT", 0)), _MAX_MOTORS)
    places = [[parameters.get(f"CA_ROTOR{k}_P{axis}", 0.0) for axis in "XY"] for k in range(count)]
    if count > 0 and all(any(place) for place in places):
        bearings = [(np.arctan2(right, forward) + 0.01) % (2 * np.pi) for forward, right in places]
        order = np.argsort(bearings, kind="stable").tolist()
        # A rotor with a positive KM turns anticlockwise, and so turns the body clockwise.
        spins = tuple(-int(np.sign(parameters.get(f"CA_ROTOR{k}_KM", 0))) for k in order)
        return Airframe(order, spins if all(spins) else None)
    stock = _MIXERS.get(int(parameters.get("SYS_AUTOSTART", 0)) // 1000, _QUAD_X)
    rotors = _ROTORS_OF_TYPE.get(int(parameters.get("MAV_TYPE", 0)))
    return stock if rotors == len(stock.order) and count in (0, rotors) else None


def _as_numbered(topics: Topics) -> Airframe | None:
    """Count the motors of an export, which has no parameters to place them."""
    for topic, field in (("actuator_motors", "control[{}]"), ("esc_status", "esc[{}].esc_rpm")):
        for fields in instances(topics, topic):
            columns = (fields.get(field.format(k), np.zeros(0)) for k in range(_MAX_MOTORS))
            if live := [k for k, x in enumerate(columns) if np.nan_to_num(x).any()]:
                return Airframe(live, None)
    return None


def _shares(topics: Topics, order: list[int], recording: Recording) -> Series | None:
    """Return the commands s for shares of full thrust, where share = α s² + (1 - α) s."""
    if (motors := series(topics, "actuator_motors", [f"control[{k}]" for k in order])) is None:
        return None
    if not np.isfinite(motors[1]).all(axis=1).any():
        return None
    share, alpha = motors[1], float(recording.parameters.get("THR_MDL_FAC", 0.0))
    if alpha > 0:
        recording.note(
            f"THR_MDL_FAC is {alpha:.2g}: fit a thrust_curve, or set it to max_thrust times "
            f"[0, {1 - alpha:.2g}, {alpha:.2g}].",
            "motor_commands",
        )
    root = np.sqrt(np.square(1 - alpha) + 4 * alpha * np.abs(share))
    return motors[0], 2 * share / np.maximum(1 - alpha + root, 1e-9)


def _pulses(topics: Topics, order: list[int], recording: Recording) -> Series | None:
    """Return the commands from whichever instance of the raw outputs looks most like motors."""
    parameters, outputs, candidates = recording.parameters, topics.get("actuator_outputs", {}), []
    for instance, fields in sorted(outputs.items()):
        for bank, channels in _wirings(parameters, order, auxiliary=instance > min(outputs)):
            pulses = series_of(fields, [f"output[{k}]" for k in channels])
            limits = [_limits(parameters, bank, k) for k in channels]
            if pulses is not None and None not in limits:
                low, high = np.array(limits, float).T
                commands = np.maximum(pulses[1] - low, 0) / np.maximum(high - low, 1)
                candidates.append((pulses[0], commands))
    if outputs and not candidates:
        recording.note("Left out the motors' outputs, as the log does not give their limits.")

    def likeness(candidate: Series) -> tuple[bool, int, int]:
        commands = candidate[1]
        driven = (commands > 0).any(axis=0).all() and np.mean(commands > 1.01) < 0.05
        return bool(driven), int(np.count_nonzero(np.ptp(commands, axis=0))), len(set(commands[-1]))

    return max(candidates, key=likeness, default=None)


def _wirings(
    parameters: Parameters, order: list[int], auxiliary: bool
) -> Iterator[tuple[str, list[int]]]:
    """Yield each bank of outputs that may drive the motors, with the channel of each."""
    banks: dict[str, dict[int, int]] = {}
    for name, function in parameters.items():
        if found := re.fullmatch(r"(\w+)_FUNC(\d\d?)", name):
            banks.setdefault(found[1], {})[int(function) - _FIRST_MOTOR] = int(found[2]) - 1
    wired = {bank: channels for bank, channels in banks.items() if set(order) <= channels.keys()}
    yield from ((bank, [channels[k] for k in order]) for bank, channels in wired.items())
    if not wired:  # before 1.14, motors are the first outputs
        yield from ((bank, order) for bank in ["PWM_AUX"] * auxiliary + ["PWM_MAIN"])


def _limits(parameters: Parameters, bank: str, channel: int) -> tuple[float, float] | None:
    """Return an output's range, under the newest of its names that is set. -1 means unset."""
    timers = [x for name, x in parameters.items() if name.startswith(f"{bank}_TIM")]
    if parameters.get("DSHOT_CONFIG", 0) > 0 or min(timers, default=0) <= _DSHOT_TIMER:
        return _DSHOT
    names = f"{bank}_{{}}{channel + 1}", f"{bank}_{{}}", "PWM_{}"
    low, high = (
        next((x for name in names if (x := parameters.get(name.format(end), -1)) >= 0), None)
        for end in ("MIN", "MAX")
    )
    return None if low is None or high is None else (low, high)


def _speeds(topics: Topics, order: list[int]) -> Series | None:
    for status in instances(topics, "esc_status"):
        functions = {k: status.get(f"esc[{k}].actuator_function", []) for k in range(_MAX_MOTORS)}
        drives = {float(x[-1]) - _FIRST_MOTOR: k for k, x in functions.items() if len(x)}
        escs = [drives[motor] for motor in order] if set(order) <= drives.keys() else order
        if rpm := series_of(status, [f"esc[{k}].esc_rpm" for k in escs]):
            return rpm[0], np.abs(rpm[1]) * np.pi / 30
    return None
