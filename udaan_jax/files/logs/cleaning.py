"""Checks on every log: its clock, impossible values, dead signals and time on the ground."""

import dataclasses
from collections.abc import Callable

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.crazyflie import G
from udaan_jax.files.logs.recording import Note, Recording
from udaan_jax.identification.log import FlightLog, gaps, runs

_EPOCH = 1e8  # s; a clock past this tells the date, and is moved to start at zero
_POSSIBLE = {"motor_commands": (-0.01, 1.01), "rotor_speeds": (-3e4, 3e4)}
_POSSIBLE |= {"normalized_wrench": (-10.0, 10.0)}
_ABSURD = 1e8  # in SI units, for any other signal
_MOST_FAULTY = 0.05  # the share of rows that may be dropped before the file is refused
_CLEARANCE = 0.03  # m above the ground, below which a vehicle has not left it
_SETPOINTS = ("reference_position", "reference_velocity")
_LANDED = "landed, by the autopilot"


def in_order(recording: Recording, name: str) -> tuple[FlightLog, list[Note]]:
    """Return the rows whose times increase, and the notes so far on the clock of those rows."""
    time, notes = recording.time, list(recording.notes)
    rows = np.flatnonzero(np.isfinite(time))
    if np.sum(np.diff(time[rows]) < 0) > 0.9 * len(rows):
        rows = rows[::-1]  # sorted with the newest first
    t = time[rows]
    if len(t) > 2:  # one wild stamp must not hide all the rows after it
        ahead = (t[:-2] > t[1:-1]) & (t[:-2] > t[2:])
        spike = (t[1:-1] > t[2:]) & (t[2:] > t[:-2])
        rows = rows[~np.concatenate([ahead[:1], spike, [False]])]
        t = time[rows]
    step = t - np.maximum.accumulate(np.concatenate([[-np.inf], t]))[:-1]
    if np.sum(step < 0) > max(_MOST_FAULTY * len(t), 2):
        back = int(np.argmax(step < 0))
        raise InputError(
            f"{name}: the clock goes back from {t[back - 1]:.3f} to {t[back]:.3f} s at row "
            f"{rows[back] + 1}. Put each flight in a file of its own, in the order of time."
        )
    twins, owners = rows[step == 0], np.cumsum(step > 0)[step == 0] - 1
    rows, merged = rows[step > 0], np.zeros(len(twins), bool)

    def gathered(x: np.ndarray) -> np.ndarray:
        """Rows that share a time may each hold a topic of their own, as PlotJuggler's do."""
        kept, axes = x[rows], tuple(range(1, x.ndim))
        new = np.isnan(kept[owners]).all(axis=axes) & ~np.isnan(x[twins]).all(axis=axes)
        kept[owners[new]], merged[new] = x[twins[new]], True
        return kept

    zero = time[rows[0]] if len(rows) and time[rows[0]] > _EPOCH else 0.0
    extras = recording.extras | ({} if recording.landed is None else {_LANDED: recording.landed})
    log = FlightLog(
        time[rows] - zero,
        name=name,
        extras={key: gathered(x) for key, x in extras.items()},
        periods=recording.periods,
        parameters=recording.parameters,
        spins=recording.spins,
        **{key: gathered(x) for key, x in recording.signals.items()},  # pyright: ignore
    )
    if dropped := len(time) - len(rows) - merged.sum():
        notes.append(Note(f"Dropped {dropped:,} rows whose time did not increase."))
    return log, [x if x.time is None else x._replace(time=x.time - zero) for x in notes]


def without_faults(log: FlightLog) -> tuple[FlightLog, list[Note]]:
    """Blank impossible values and remove signals that never live."""
    changes, faults, damage = {}, {}, []
    for name, values in log.signals.items():
        flat = values.reshape(len(values), -1)
        low, high = _POSSIBLE.get(name, (-_ABSURD, _ABSURD))
        wrong = ((flat < low) | (flat > high)).any(axis=1)
        if wrong.mean() > _MOST_FAULTY:
            raise InputError(
                f"{log.name}: {name} is impossible in {wrong.mean():.0%} of the rows, the first at "
                f"{log.time[wrong][0]:.2f} s: it reaches {np.nanmax(np.abs(flat[wrong])):.3g} and "
                f"the most is {high:.2g}. Check its unit, or choose sound rows with start and end."
            )
        if wrong.any():
            damage.append(f"Dropped {wrong.sum():,} impossible values of {name}.")
            flat = np.where(wrong[:, None], np.nan, flat)
            changes[name] = flat.reshape(values.shape)
        # An autopilot with no fix still knows its height.
        needed = flat[:, 2:] if name in ("position", "velocity") else flat
        present = flat[np.isfinite(needed).all(axis=1)]
        if len(present) < 2:
            faults[name] = "has no valid samples"
        elif not np.nan_to_num(present).any() and _cannot_rest_at_zero(name, log):
            faults[name] = "is zero throughout"
    if "payload_position" in faults and log.payload_velocity is not None:
        faults["payload_velocity"] = "belongs to that payload_position"
    damage += [f"Dropped {n}, which {why}." for n, why in faults.items() if n not in _SETPOINTS]
    log = dataclasses.replace(log, faults=faults, **(changes | dict.fromkeys(faults)))
    return log, [Note(text, warns=True) for text in damage]


def _cannot_rest_at_zero(name: str, log: FlightLog) -> bool:
    if name == "moment":
        return log.thrust is None or not np.nan_to_num(log.thrust).any()
    return name not in (*_SETPOINTS, "velocity", "angular_velocity", "payload_velocity")


def in_flight(log: FlightLog, frozen: np.ndarray, keep: bool) -> tuple[FlightLog, list[Note]]:
    """Drop the time on the ground and the `frozen` rows, unless told to `keep` them."""
    notes, time = [], log.time
    ground = np.zeros(len(time), bool) if keep else _on_ground(log)
    kept = ~ground if keep else ~ground & ~frozen
    if kept.sum() < 2:
        cause = (
            "its values have frozen"
            if (~ground).sum() > 1
            else "the vehicle never leaves the ground"
        )
        raise InputError(
            f"{log.name}: {cause}. Choose another log or other times, or read it anyway with "
            "keep_ground=True."
        )
    holes = gaps(time, float(np.median(np.diff(time)))) & kept[:-1] & kept[1:]
    if len(missing := np.diff(time)[holes]):
        notes.append(
            f"Gaps: {len(missing):,}, of {missing.sum():.3g} s in all and "
            f"{missing.max():.3g} s at most."
        )
    if ground.any():
        notes.append(f"Dropped {ground.sum():,} rows on the ground: {_spans(time, ground)}.")
    if (stuck := frozen & ~ground).any():
        done = "Kept" if keep else "Dropped"
        notes.append(f"{done} {stuck.sum():,} rows of frozen values: {_spans(time, stuck)}.")
    extras = {name: x for name, x in log.extras.items() if name != _LANDED}
    return dataclasses.replace(log, extras=extras).rows(kept), list(map(Note, notes))


def _spans(time: np.ndarray, mask: np.ndarray) -> str:
    spans = [f"{time[first]:.2f} to {time[last]:.2f} s" for first, last in runs(mask)]
    return ", ".join(spans[:6]) + (", ..." if len(spans) > 6 else "")


def _on_ground(log: FlightLog) -> np.ndarray:
    """Find where something other than the rotors holds the vehicle up."""
    if _LANDED in log.extras:
        return log.extras[_LANDED]
    time, effort = log.time, _effort(log)
    ground = np.zeros(len(time), bool)
    if effort is None:
        return ground
    idle = effort < 0.4
    if log.specific_force is not None:  # idling in the air feels like falling
        idle &= _filled(log, "specific_force", lambda f: np.linalg.norm(f, axis=1)) > 0.8 * G
    height = None if log.position is None else _filled(log, "position", lambda x: x[:, 2])
    for first, last in runs(idle):
        lasts = time[last] - time[first] > 0.25 or first == 0 or last == len(time) - 1
        if height is None:
            ground[first : last + 1] |= lasts
        elif lasts:
            floor = np.median(height[first : last + 1])
            low = np.abs(height - floor) < _CLEARANCE
            if low[first : last + 1].mean() > 0.6:  # it rests, and does not fall
                ground[first : last + 1] = True
                for a, b in runs(low):  # spinning up and down
                    ground[a : b + 1] |= a <= last and b >= first
    return ground


def _effort(log: FlightLog) -> np.ndarray | None:
    """Return the rotors' summed input as a share of what is usual in flight."""
    measures = {
        "thrust": lambda x: x,
        "rotor_thrusts": lambda x: x.sum(axis=1),
        "motor_commands": lambda x: x.sum(axis=1),
        "rotor_speeds": lambda x: (x**2).sum(axis=1),
        "normalized_wrench": lambda x: x[:, 0],
    }
    for name, measure in measures.items():
        if name in log.signals:
            effort = np.abs(_filled(log, name, measure))
            top = np.percentile(effort[effort > 0], 98) if effort.any() else 0.0
            return effort / np.median(effort[effort >= 0.3 * top]) if top > 0 else effort
    return None


def _filled(log: FlightLog, signal: str, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values = measure(log.signals[signal])
    present = np.isfinite(values)
    return np.interp(log.time, log.time[present], values[present])
