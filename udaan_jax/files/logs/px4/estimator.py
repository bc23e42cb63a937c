"""What PX4's estimator says of its own output: which parts are valid, and where it was reset."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from udaan_jax.files.logs.px4.topics import Series, Topics, indexed, series, takeoff_time
from udaan_jax.files.logs.recording import Note, from_quaternions
from udaan_jax.identification.log import interpolate, runs

_LOCAL, _ATTITUDE = "vehicle_local_position", "vehicle_attitude"
_NEGLIGIBLE = 0.01  # m, m/s or rad, of a reset
_MAX_RESETS = 255  # of each kind; the counters have eight bits


class _Part(NamedTuple):
    """Some axes of a signal, with the fields of `vehicle_local_position` that qualify them."""

    name: str
    signal: str
    axes: slice
    valid: str
    counter: str
    deltas: list[str]


_XY, _Z = slice(0, 2), slice(2, 3)
_PARTS = (  # positions first, since they judge the velocities
    _Part("horizontal position", "position", _XY, "xy_valid", "xy", indexed("delta_xy[{}]", 2)),
    _Part("height", "position", _Z, "z_valid", "z", ["delta_z"]),
    _Part("horizontal velocity", "velocity", _XY, "v_xy_valid", "vxy", indexed("delta_vxy[{}]", 2)),
    _Part("vertical velocity", "velocity", _Z, "v_z_valid", "vz", ["delta_vz"]),
)


def mend(found: dict[str, Series], topics: Topics) -> list[Note]:
    """Blank what is flagged invalid and take out the jumps of resets, in place."""
    notes = []
    for part in (part for part in _PARTS if part.signal in found):
        notes += _blank_invalid(part, found[part.signal], topics)
        notes += _undo_resets(part, found, topics)
    if "orientation" in found:
        notes += _undo_attitude_resets(found["orientation"], topics)
    return notes


def _held(times: np.ndarray, topics: Topics, topic: str, names: list[str]) -> np.ndarray | None:
    """Return the latest values of these fields at each of `times`."""
    if (found := series(topics, topic, names)) is None:
        return None
    return found[1][np.maximum(np.searchsorted(found[0], times, "right") - 1, 0)]


def _blank_invalid(part: _Part, signal: Series, topics: Topics) -> Iterator[Note]:
    times, values = signal
    if (valid := _held(times, topics, _LOCAL, [part.valid])) is None:
        return
    invalid = valid[:, 0] == 0
    values[invalid, part.axes] = np.nan
    blanked = f"Left out the {part.name}, which PX4 marks as not valid ({part.valid})"
    if invalid.all():
        yield Note(f"{blanked}.")
        return
    takeoff = takeoff_time(topics)
    for first, last in [run for run in runs(invalid) if times[run[1]] >= takeoff][:_MAX_RESETS]:
        start = max(times[first], takeoff)
        yield Note(f"{blanked}, for {times[last] - start:.2f} s from {{time}}.", time=start)


def _resets(counts: np.ndarray | None) -> Iterator[tuple[int, bool]]:
    """Yield the first row after each reset, and whether it was one alone, whose size is logged."""
    steps = np.zeros(0) if counts is None else np.diff(counts[:, 0]) % 256
    return ((int(k) + 1, steps[k] == 1) for k in np.flatnonzero(steps > 0)[:_MAX_RESETS])


def _undo_resets(part: _Part, found: dict[str, Series], topics: Topics) -> Iterator[Note]:
    times, values = found[part.signal][0], found[part.signal][1][:, part.axes]
    logged = _held(times, topics, _LOCAL, part.deltas)
    rows, jumps = [0], [np.zeros(values.shape[1])]
    for k, alone in _resets(_held(times, topics, _LOCAL, [f"{part.counter}_reset_counter"])):
        jump = logged[k] if alone and logged is not None else _jump(times, values, k)
        if _NEGLIGIBLE < np.linalg.norm(jump) < np.inf:
            rows, jumps = [*rows, k], [*jumps, jump]
    if len(rows) == 1:
        return

    levels = np.cumsum(jumps, axis=0)  # of each stretch between resets
    stretch = np.searchsorted(rows, np.arange(len(times)), "right") - 1
    aloft = stretch[min(np.searchsorted(times, takeoff_time(topics)), len(times) - 1)]
    offsets = levels - levels[aloft]  # the frame at take-off is kept
    if part.signal == "velocity" and "position" in found:
        slope = np.gradient(interpolate(times, *found["position"])[:, part.axes], times, axis=0)
        for i, error in enumerate(np.split(values - slope, rows[1:])):
            if (known := error[np.isfinite(error).all(axis=1)]).size:
                choices = levels[i] - levels  # a reset may have mended the velocity, or spoilt it
                misses = np.linalg.norm(choices - np.median(known, axis=0), axis=1)
                offsets[i] = choices[np.argmin(misses)] if misses.min() < misses[i] / 2 else 0.0
    values -= offsets[stretch]
    if part.signal == "position" and "reference_position" in found:  # PX4 moves it too
        at, setpoints = found["reference_position"]
        setpoints[:, part.axes] -= offsets[np.searchsorted(times[rows[1:]], at, "right")]

    unit = "m" if part.signal == "position" else "m/s"
    for i, k in enumerate(rows[1:], 1):
        done = ", and the jump was taken out" if (offsets[i] != offsets[i - 1]).any() else ""
        size = f"{np.linalg.norm(jumps[i]):.2g} {unit}"
        text = f"PX4's estimator reset the {part.name} by {size} at {{time}}{done}."
        yield Note(text, part.signal, times[k])


def _jump(times: np.ndarray, values: np.ndarray, k: int) -> np.ndarray:
    """Return the step to row `k`, less the motion that the step before it foretells."""
    steps = np.diff(values[max(k - 2, 0) : k + 1], axis=0)
    if len(steps) < 2:
        return steps[0]
    return steps[1] - steps[0] * (times[k] - times[k - 1]) / (times[k - 1] - times[k - 2])


def _undo_attitude_resets(signal: Series, topics: Topics) -> Iterator[Note]:
    """Turn what came before each reset, since a heading is reset to a better one."""
    times, q = signal
    logged = _held(times, topics, _ATTITUDE, indexed("delta_q_reset[{}]", 4))
    for k, alone in _resets(_held(times, topics, _ATTITUDE, ["quat_reset_counter"])):
        seen = _product(q[k], q[k - 1 : k] * [1, -1, -1, -1])[0]
        turn = logged[k] if alone and logged is not None else seen
        angle = np.arccos(np.clip((np.trace(from_quaternions(turn[None])[0]) - 1) / 2, -1, 1))
        if angle > _NEGLIGIBLE:
            q[:k] = _product(turn, q[:k])
            text = f"PX4's estimator reset the attitude by {angle:.2g} rad at {{time}}"
            yield Note(f"{text}, and the jump was taken out.", "orientation", times[k])


def _product(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Multiply one quaternion into rows of them, with w first."""
    w, x, y, z = p
    return q @ np.array([[w, x, y, z], [-x, w, z, -y], [-y, -z, w, x], [-z, y, -x, w]])
