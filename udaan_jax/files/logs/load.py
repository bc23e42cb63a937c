"""From a file of any format to a `FlightLog`."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice, Optional
from udaan_jax.files.logs import cleaning, clipping, consistency, crashes, formats, jumps
from udaan_jax.files.logs.recording import LogFile, Note, Recording
from udaan_jax.files.text import read_bytes
from udaan_jax.identification.log import SIGNALS, FlightLog, LogWarning

MAX_MEGABYTES = 256
_MOST_EVENTS = 20  # that are noted one by one


def load_log(
    file: FilePath,
    *,
    start: float | None = None,
    end: float | None = None,
    units: Mapping[str, str | float] | None = None,
    columns: Mapping[str, Sequence[str] | str] | None = None,
    quaternion: str | None = None,
    frame: str | None = None,
    rotor_order: Sequence[int] | None = None,
    keep_ground: bool = False,
    vehicle: int | str | None = None,
) -> FlightLog:
    """Read a Crazyflie SD-card log, a PX4 ULog or a CSV file, whichever the content shows it is.

    The result's `notes` say what was dropped, and damage or signals that contradict each other
    also raise a `LogWarning`. Where a CSV file is ambiguous, the error names the argument that
    settles it.

    Args:
        file: Up to 256 MB.
        start: The first time to keep, in seconds on the log's own clock, or from its first row if
            that clock is a date.
        end: Likewise, the last.
        units: For CSV, a signal's unit, such as `{"angular_velocity": "deg/s", "time": "ms"}`. Raw
            counts take a scale, such as "g/2048", and motor commands a range: "1000..2000".
        columns: For CSV, the columns of a signal whose names are not recognised.
        quaternion: For CSV, "wxyz" or "xyzw", where the columns are only numbered.
        frame: For CSV, "ned" if the world is north-east-down and the body forward-right-down.
            Otherwise z is up ("nwu" or "enu") and the body forward-left-up.
        rotor_order: For each of the vehicle's rotors, its place among the log's, from 1.
        keep_ground: Keep the rows in which the vehicle is not flying: on the ground, from a crash
            on, or with frozen values.
        vehicle: For CSV, which to read where the rows take turns among several, by its `id` or
            `child_frame_id`. By default the first, with a warning.

    Examples:
        ```python
        uj.rollout(uj.load("quadrotor")).save("flight.csv")  # stands in for a real log
        log = uj.load_log("flight.csv", start=1.0, end=4.0)
        print(log.position.shape, log.notes)
        ```
    """
    quaternion = Optional(Choice("wxyz", "xyzw")).convert(quaternion, "quaternion")
    frame = Optional(Choice("ned", "nwu", "enu")).convert(frame, "frame")
    content = read_bytes(file, MAX_MEGABYTES)
    source = LogFile(file, content, units or {}, columns or {}, quaternion, frame, vehicle)
    with np.errstate(all="ignore"):  # damaged files hold any bits; the checks below catch them
        recording = formats.read(source)
        if not recording.signals:
            raise InputError(
                f"{file} holds no state, inertial or motor variable. Log gyro.*, acc.* and "
                "motor.m* at least."
            )
        log, notes = _checked(recording, str(file), start, end, keep_ground)
    notes = sorted(_still_true(notes, log), key=lambda note: not note.warns)
    for note in (note for note in notes if note.warns):
        warnings.warn(f"{file}: {note.text}", LogWarning, stacklevel=2)
    log = dataclasses.replace(log, notes=tuple(note.text for note in notes))
    return log if rotor_order is None else _reordered(log, list(rotor_order))


def _checked(
    recording: Recording, name: str, start: float | None, end: float | None, keep: bool
) -> tuple[FlightLog, list[Note]]:
    """Return the rows of sound flight from `start` to `end`, with all that there is to say."""
    whole, notes = cleaning.in_order(recording, name)
    mishaps, clips = crashes.Mishaps(), {}
    if not recording.simulated:
        whole, dropouts, leaps = jumps.without_dropouts(whole, start)
        clips = clipping.clipped(whole)
        mishaps = crashes.find(whole, leaps, clips)
        thaws = {(x.signal, x.last) for x in mishaps.frozen}  # which have a note of their own
        notes += [*dropouts, *(x.note() for x in leaps if (x.signal, x.before) not in thaws)]
    log, said = crashes.until_crash(whole.between(start, end), mishaps, keep)
    log, faults = cleaning.without_faults(log)
    if not log.signals:
        causes = (note.text for note in [*notes, *faults] if note.time is None)
        raise InputError(f"{name} has no signal that can be used. {' '.join(causes):.600}")
    flown, dropped = cleaning.in_flight(log, mishaps.frozen_at(log.time), keep)
    faults += crashes.failed_sensors(log, mishaps, flown.time)
    flown, clipped = clipping.blanked(flown, whole, clips)
    log, contradictions = (flown, []) if recording.simulated else consistency.settle(flown)
    return log, [*notes, *faults, *clipped, *dropped, *said, *contradictions]


def _still_true(notes: list[Note], log: FlightLog) -> Iterator[Note]:
    """Yield the notes on what the log has kept, with their times written out."""
    reach, timed = max(3.5 * float(np.median(np.diff(log.time))), 0.05), 0
    for note in notes:
        if note.signal and note.signal not in log.signals:
            continue
        if note.time is None:
            yield note
        elif np.abs(log.time - note.time).min() <= reach:
            timed += 1
            if timed <= _MOST_EVENTS:
                yield note._replace(text=note.text.replace("{time}", f"{note.time:.2f} s"))
    if timed > _MOST_EVENTS:
        yield Note(f"There are {timed - _MOST_EVENTS:,} more such events.")


def _reordered(log: FlightLog, order: list[int]) -> FlightLog:
    per_rotor = {name: x for name, x in log.signals.items() if SIGNALS[name][0] == (None,)}
    for values in per_rotor.values():
        if sorted(order) != list(range(1, values.shape[1] + 1)):
            raise InputError(
                f"must hold each of 1 to {values.shape[1]} once, got {order}.", path="rotor_order"
            )
    places = np.array(order, int) - 1
    spins = tuple(log.spins[k] for k in places) if log.spins and per_rotor else log.spins
    moved = {name: x[:, places] for name, x in per_rotor.items()}
    return dataclasses.replace(log, spins=spins, **moved)
