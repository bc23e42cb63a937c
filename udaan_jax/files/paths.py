"""Path files: Crazyswarm's polynomials, waypoint lists and sampled paths."""

import dataclasses
import itertools
import re
import warnings
from collections.abc import Sequence

import numpy as np

from udaan_jax._core.atomic import FilePath, write_text
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Choice
from udaan_jax.files import paths_columns
from udaan_jax.files.table import Table, read_table, simplified
from udaan_jax.files.table_layout import name_and_unit
from udaan_jax.references import MinimumSnap, PiecewisePolynomial, Reference, Setpoint, fit_samples
from udaan_jax.references.sampled import DENSE

_MAX_MEGABYTES = 64
_MAX_ROWS = 100_000
_LATEST_START = 1e4  # s; a later first waypoint is the reading of a clock, not a wait
_AXES = ("x", "y", "z", "yaw")
_CRAZYSWARM = ("duration", *(f"{axis}^{k}" for axis in _AXES for k in range(8)))


def load_path(
    file: FilePath,
    *,
    vehicle: int | str | None = None,
    columns: str | Sequence[str] | None = None,
    kind: str | None = None,
    order: int | None = None,
    max_speed: float | None = None,
    max_acceleration: float | None = None,
    tolerance: float | None = None,
) -> Reference:
    """Read a CSV file of Crazyswarm polynomials, waypoints or samples, told apart by its columns.

    Args:
        file: up to 64 MB and 100,000 rows.
        vehicle: the `id` to read from a file of several. By default the first, with a warning.
        columns: names such as "t,x,y,z", for a file with no header or other names.
        kind: "waypoints" or "samples". By default, rows are samples if they have velocities, or
            if there are ten or more and they are at most 0.2 s apart.
        order: for waypoints, as in `MinimumSnap`.
        max_speed: for waypoints with no times, as in `MinimumSnap`.
        max_acceleration: likewise.
        tolerance: for samples, as in `fit_samples`.
    """
    table = read_table(file, max_megabytes=_MAX_MEGABYTES)
    if len(table.lines) > _MAX_ROWS:
        raise InputError(f"{file} has {len(table.lines)} rows, over the limit of {_MAX_ROWS}.")
    table = _one_vehicle(_named(table, columns), vehicle)
    pace = {"max_speed": max_speed, "max_acceleration": max_acceleration}

    if table.find("x^0") is not None:
        _refuse(file, "polynomials", kind=kind, order=order, tolerance=tolerance, **pace)
        return _polynomial(table)

    points, times = paths_columns.vector(table, "position"), _increasing_times(table)
    if points is None:
        raise InputError(
            f"{file} needs columns x, y and z, or Crazyswarm's duration, x^0, x^1... It has "
            f'{", ".join(table.names):.200}. Rename them, or give columns="t,x,y,z" in its order.'
        )
    headings = paths_columns.headings(table)
    velocities = paths_columns.vector(table, "velocity")
    if kind is None:
        kind = "samples" if _are_samples(times, velocities) else "waypoints"
    if Choice("waypoints", "samples").convert(kind, "kind") == "samples":
        _refuse(file, "samples", order=order, **pace)
        if times is None or len(times) < 2:
            raise InputError(f"{file} needs a column t and two rows or more to be read as samples.")
        return fit_samples(
            times,
            points,
            velocities=velocities,
            accelerations=paths_columns.vector(table, "acceleration"),
            headings=headings,
            tolerance=tolerance,
        )

    _refuse(file, "waypoints", tolerance=tolerance)
    if len(points) == 1:
        return Setpoint(points[0], 0.0 if headings is None else headings[0])
    if times is not None:
        _refuse(file, "timed waypoints", **pace)
        times = times if 0 <= times[0] < _LATEST_START else times - times[0]
    options = {key: value for key, value in {"order": order, **pace}.items() if value is not None}
    # Yaws that span more than a turn count their turns. Others may have been wrapped.
    if headings is not None and np.ptp(headings) < 2 * np.pi - 1e-3:
        headings = np.unwrap(headings)
    return MinimumSnap(points, times, heading=0.0 if headings is None else headings, **options)


def save_path(path: Reference, file: FilePath) -> None:
    """Write a `PiecewisePolynomial` or `MinimumSnap` of degree 7 or less as Crazyswarm's CSV."""
    if isinstance(path, MinimumSnap):
        path = path.as_polynomial()
    if not isinstance(path, PiecewisePolynomial):
        raise InputError(
            f"must be a PiecewisePolynomial or a MinimumSnap, got {type(path).__name__}. "
            "Sample it, and make one with fit_samples.",
            path="path",
        )
    durations = np.asarray(path.durations)
    heading = np.zeros((len(durations), 1)) if path.heading is None else np.asarray(path.heading)
    blocks = [durations[:, None]]
    for axis in (*np.asarray(path.coefficients).swapaxes(0, 1), heading):
        if axis[:, 8:].any():
            raise InputError(
                f"has degree {axis.shape[1] - 1}, and Crazyswarm's format stops at 7. "
                "Use order 4 or less, or sample it and use fit_samples.",
                path="path",
            )
        blocks.append(np.pad(axis, ((0, 0), (0, 8)))[:, :8])
    rows = [_CRAZYSWARM, *(map(str, row) for row in np.hstack(blocks, dtype=durations.dtype))]
    write_text(file, "".join(",".join(row) + "\n" for row in rows))


def _refuse(file: FilePath, content: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(
                f"does not apply to {file}, which holds {content}. Remove it.", path=name
            )


def _named(table: Table, columns: str | Sequence[str] | None) -> Table:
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
    if width in (3, len(_CRAZYSWARM)):
        return _AXES[:3] if width == 3 else _CRAZYSWARM
    fix = 'Add a header, or give columns="t,x,y,z" or the like.'
    if width != 4:
        raise InputError(f"{table.file} has {width} columns and no header to name them. {fix}")
    rises = np.diff(table.numbers(0, 3), axis=0) > 0
    first, last = rises.all(axis=0)
    if not (first or last):
        row = np.argmin(rises[:, 0]) + 1
        raise table.error(row, f"the first of four columns is time, and must increase. {fix}")
    names = "t,x,y,z" if first else "x,y,z,t"
    if last:
        warnings.warn(f"{table.file} has no header, and was read as {names}. {fix}", stacklevel=4)
    return names


def _one_vehicle(table: Table, vehicle: int | str | None) -> Table:
    column = table.find("vehicle", "robot", "drone", "agent", "vehicle id", "robot id", "id")
    if column is None:
        _refuse(table.file, "no id column", vehicle=vehicle)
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


def _increasing_times(table: Table) -> np.ndarray | None:
    times = paths_columns.times(table)
    if times is None and table.find("duration") is not None:
        raise InputError(
            f"{table.file} has durations but no x^0. Give arrival times in a column t."
        )
    if times is not None and (stalls := np.flatnonzero(np.diff(times) <= 0)).size:
        k = stalls[0]
        raise table.error(k + 1, f"times must increase, but {times[k + 1]} s follows {times[k]} s.")
    return times


def _are_samples(times: np.ndarray | None, velocities: np.ndarray | None) -> bool:
    if times is None or len(times) < 2:
        return False
    dense = len(times) >= 10 and np.median(np.diff(times)) < 1.001 * DENSE
    return bool(dense) or velocities is not None


def _polynomial(table: Table) -> PiecewisePolynomial:
    durations = paths_columns.times(table, ("duration",))
    if durations is None:
        raise InputError(f"{table.file} has coefficients but no column 'duration'.")
    if (stalls := np.flatnonzero(durations <= 0)).size:
        raise table.error(stalls[0], f"duration must be positive, got {durations[stalls[0]]:g} s.")
    found = (re.fullmatch(r"(x|y|z|yaw)(\d\d?)", simplified(name)) for name in table.names)
    terms = [(match[1], int(match[2])) for match in found if match]
    powers = range(max(power for _, power in terms) + 1)
    x, y, z, *yaw = (
        table.numbers(*(f"{axis}^{k}" for k in powers))
        for axis in _AXES
        if axis != "yaw" or axis in dict(terms)
    )
    return PiecewisePolynomial(durations, np.stack([x, y, z], axis=1), yaw[0] if yaw else None)
