"""Preparing a trajectory's table: a name for each column, one vehicle, and times that increase."""

import dataclasses
import itertools
import warnings
from collections.abc import Sequence

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files import paths_columns
from udaan_jax.files.table import Table
from udaan_jax.files.table_layout import name_and_unit
from udaan_jax.references.sampled import DENSE

AXES = ("x", "y", "z", "yaw")
CRAZYSWARM = ("duration", *(f"{axis}^{k}" for axis in AXES for k in range(8)))
_SAME_PLACE = 1e-3  # m


def refuse(file: FilePath, content: str, **options: object) -> None:
    """Refuse any of these options that is given, since the file holds `content`."""
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"does not apply to {file}, which holds {content}. Remove it.", path=name
            )


def named(table: Table, columns: str | Sequence[str] | None) -> Table:
    """Return the table with a name for each column: those given, its own, or the usual ones."""
    width = table.values.shape[1]
    if columns is None and table.names:
        return table
    if columns is None:
        columns = _usual_names(table)
    given = columns.split(",") if isinstance(columns, str) else columns
    if not isinstance(given, Sequence) or len(given) != width:
        raise InputError(
            f"must name all {width} columns of {table.file}, got {columns!r}.", path="columns"
        )
    names, units = zip(*(name_and_unit(str(name)) for name in given), strict=True)
    units = tuple(
        new or old for new, old in itertools.zip_longest(units, table.units, fillvalue="")
    )
    return dataclasses.replace(table, names=names, units=units)


def _usual_names(table: Table) -> Sequence[str]:
    width = table.values.shape[1]
    if width in (3, len(CRAZYSWARM)):
        return AXES[:3] if width == 3 else CRAZYSWARM
    fix = 'Add a header, or give columns="t,x,y,z" or the like.'
    if width != 4:
        raise InputError(f"{table.file} has {width} columns and no header to name them. {fix}")
    rises = np.diff(table.numbers(0, 3), axis=0) > 0
    first, last = rises.all(axis=0)
    if not (first or last):
        row = np.argmin(rises[:, 0]) + 1
        raise table.error(row, f"the first of four columns is time, and must increase. {fix}")
    names = "t,x,y,z" if first else "x,y,z,t"
    if last or _could_end_in_yaw(table.numbers(0, 1, 2, 3)):
        doubt = f"{table.file} has no header, and was read as {names} rather than x,y,z,yaw."
        warnings.warn(f"{doubt} {fix}", stacklevel=4)
    return names


def _could_end_in_yaw(rows: np.ndarray) -> bool:
    """Tell whether rows that may be t, x, y, z could as well be x, y, z, yaw."""
    steps = np.diff(rows[:, 0])
    is_clock = len(rows) >= 50 and np.ptp(steps) < 0.1 * steps.mean() and steps.mean() <= DENSE
    only_last_is_aloft = rows[:, 3].min() > 0 >= np.median(rows[:, 2])
    return not (is_clock or only_last_is_aloft)


def one_vehicle(table: Table, vehicle: int | str | None) -> Table:
    """Return the rows of one vehicle, where a column tells several apart."""
    column = table.find("vehicle", "robot", "drone", "agent", "vehicle id", "robot id", "id")
    if column is None:
        refuse(table.file, "no id column", vehicle=vehicle)
        return table
    labels = table.labels(column)
    ids = list(dict.fromkeys(labels.tolist()))
    listed = f"{', '.join(ids):.200}"
    if vehicle is None:
        if len(ids) in (1, len(labels)):  # one vehicle, or the numbers of the rows
            return table
        warnings.warn(
            f"{table.file} holds vehicles {listed}, and {ids[0]} was read. Choose with vehicle=.",
            stacklevel=3,
        )
    elif str(vehicle) not in ids:
        raise InputError(f"cannot be {vehicle!r}: {table.file} holds {listed}.", path="vehicle")
    return table.rows(labels == (ids[0] if vehicle is None else str(vehicle)))


def in_time(table: Table, points: np.ndarray) -> tuple[Table, np.ndarray | None, np.ndarray]:
    """Return the table, its times and its `points`, less any row that the next one repeats.

    Planners write the row at a join twice. The later is kept, as its rates are the right-hand ones.
    """
    times = paths_columns.times(table)
    if times is None:
        if table.find("duration") is not None:
            raise InputError(
                f"{table.file} has durations but no x^0. Give arrival times in a column t."
            )
        return table, None, points
    steps, moves = np.diff(times), np.abs(np.diff(points, axis=0)).max(axis=1)
    instant = 1e-6 * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    repeated = (np.abs(steps) <= instant) & (moves <= _SAME_PLACE)
    if (stalls := np.flatnonzero((steps <= 0) & ~repeated)).size:
        k = stalls[0]
        why = ", at another place. If they were rounded, write more digits" * int(steps[k] == 0)
        raise table.error(
            k + 1, f"times must increase, but {times[k + 1]} s follows {times[k]} s{why}."
        )
    keep = np.append(~repeated, True)
    return table.rows(keep), times[keep], points[keep]
