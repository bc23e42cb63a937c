"""Path files: Crazyswarm's polynomials, waypoints, samples and missions."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from udaan_jax._core.atomic import FilePath, write_text
from udaan_jax._core.errors import InputError, reworded
from udaan_jax._core.quantities import Choice, Optional, Positive
from udaan_jax.files import clocks, foreign, missions, paths_columns, recorded_paths, splines
from udaan_jax.files.paths_rows import AXES, CRAZYSWARM, in_time, named, one_vehicle, refuse
from udaan_jax.files.table import Table, parse_table, simplified
from udaan_jax.files.text import decode, read_bytes
from udaan_jax.references import (
    LeastYaw,
    MinimumSnap,
    PiecewisePolynomial,
    Reference,
    Route,
    Setpoint,
    fit_samples,
)
from udaan_jax.references.sampled import DENSE

_MAX_MEGABYTES = 64
_MAX_ROWS = 100_000
_LATEST_START = 1e4  # s; a later first waypoint is the reading of a clock, not a wait
_CRAWL = 0.005  # m/s; waypoints that are never approached faster have times in some other unit
_RUSH = 120.0  # m/s, which no small aircraft keeps up
_KINDS = Optional(Choice("waypoints", "samples", "route"))

Options = dict[str, float]  # those of `load_path` that shape the trajectory, where given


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
    max_jerk: float | None = None,
    acceptance_radius: float | None = None,
) -> Reference:
    """Read a mission, or a CSV file of polynomials, waypoints or samples, as its content shows.

    A .plan of QGroundControl or a .waypoints of Mission Planner becomes a `Route`, with x north,
    y west and z up from its home. A warning names the items that it leaves out.

    Args:
        file: Up to 64 MB and 100,000 rows, or a mission of up to 10,000 items.
        vehicle: The `id` to read from a file of several. By default the first, with a warning.
        columns: Names such as "t,x,y,z", for a file with no header or other names.
        kind: "waypoints" for a spline, "route" for straight legs, or "samples". By default, rows
            are samples if they have velocities, or if there are ten or more at most 0.2 s apart.
        order: As in `MinimumSnap` or `Route`.
        max_speed: In m/s, for waypoints with no times, or a route. It caps a mission's own speeds.
        max_acceleration: In m/s², for waypoints with no times, or a route.
        tolerance: In metres, for samples, as in `fit_samples`.
        max_jerk: In m/s³, for a route, which it then implies.
        acceptance_radius: In metres, for a route, which it then implies. It replaces those of the
            file.

    Examples:
        ```python
        np.savetxt("waypoints.csv", [[0, 0, 1], [1, 0, 1], [1, 1, 2]], delimiter=",")
        trajectory = uj.load_path("waypoints.csv", columns="x,y,z", max_speed=1.0)
        ```
    """
    given = {"order": order, "max_speed": max_speed, "max_acceleration": max_acceleration}
    given |= {"tolerance": tolerance, "max_jerk": max_jerk, "acceptance_radius": acceptance_radius}
    options = {name: value for name, value in given.items() if value is not None}
    kind, content = _KINDS.convert(kind, "kind"), read_bytes(file, _MAX_MEGABYTES)
    foreign.refuse(content, file, expected="trajectory file")
    text = decode(content, file)
    del content

    with np.errstate(all="ignore"):  # absurd numbers overflow, and the constructors refuse them
        if missions.is_mission(text):
            other_kind = None if kind == "route" else kind
            refuse(file, "a mission", vehicle=vehicle, columns=columns, kind=other_kind)
            arguments, remarks = missions.read_mission(text, file)
            path = _route(file, arguments, options)
        else:
            table, remarks = clocks.with_seconds(parse_table(text, file, max_rows=_MAX_ROWS)), []
            if recorded := columns is None and recorded_paths.is_recorded(table):
                table, remarks = recorded_paths.as_samples(table, vehicle)
            else:
                table = one_vehicle(named(table, columns), vehicle)
            path = _from_table(table, kind, options, recorded)
        if isinstance(path, MinimumSnap):
            remarks += filter(None, [splines.straying(path)])
    for remark in remarks:
        warnings.warn(f"{file}: {remark}", stacklevel=2)
    return path


def save_path(path: Reference, file: FilePath) -> None:
    """Write a trajectory as Crazyswarm's CSV file of polynomials.

    Args:
        path: A `PiecewisePolynomial` or a `MinimumSnap`, of degree 7 or less.
        file: The file to write. One that exists is replaced.

    Examples:
        ```python
        trajectory = uj.MinimumSnap([[0, 0, 1], [1, 0, 1], [1, 1, 2]], [0, 2, 4])
        uj.save_path(trajectory, "trajectory.csv")
        ```
    """
    if isinstance(path, LeastYaw):  # a firmware works out the attitude for itself
        path = path.path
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
    table = np.hstack(blocks, dtype=path.coefficients.dtype)  # float64 for a far trajectory
    rows = [CRAZYSWARM, *(map(str, row) for row in table)]
    write_text(file, "".join(",".join(row) + "\n" for row in rows))


def _from_table(table: Table, kind: str | None, options: Options, recorded: bool) -> Reference:
    file = table.file
    if table.find("x^0") is not None:
        refuse(file, "polynomials", kind=kind, **options)
        return _polynomial(table)
    if (points := paths_columns.vector(table, "position")) is None:
        raise InputError(
            f"{file} needs columns x, y and z, or Crazyswarm's duration, x^0, x^1... It has "
            f'{", ".join(table.names):.200}. Rename them, or give columns="t,x,y,z" in its order.'
        )
    table, times, points = in_time(table, points)
    _doubt_units(file, times, points)
    headings = paths_columns.headings(table, times, points)
    velocities = paths_columns.vector(table, "velocity")
    if kind == "route" or (kind is None and options.keys() & {"max_jerk", "acceptance_radius"}):
        return _route(file, _legs(table, times, points, headings), options)
    if kind == "waypoints" or (
        kind is None and not recorded and not _are_samples(times, velocities)
    ):
        return _spline(file, times, points, headings, options)

    _allow(file, "samples", options, "tolerance")
    if times is None or len(times) < 2:
        raise InputError(f"{file} needs a column t and two rows or more to be read as samples.")
    noise = recorded_paths.noise_tolerance(points) if recorded else None
    try:
        return fit_samples(
            times,
            points,
            velocities=velocities,
            accelerations=paths_columns.vector(table, "acceleration"),
            headings=headings,
            tolerance=options.get("tolerance", noise),
        )
    except InputError as error:
        raise reworded(f"{file}: {error}", error) from None


def _doubt_units(file: FilePath, times: np.ndarray | None, points: np.ndarray) -> None:
    if times is None or len(times) < 2:
        return
    speeds = np.linalg.norm(np.diff(points, axis=0), axis=1) / np.diff(times)
    if 0 < speeds.max() < _CRAWL and np.ptp(times) >= 1000:
        warnings.warn(
            f"{file} takes {np.ptp(times):,.0f} s, at {speeds.max():.2g} m/s or less. If its times "
            "are not in seconds, give their unit, as in 't [ms]'.",
            stacklevel=4,
        )
    elif np.mean(speeds > _RUSH) > 0.25:
        warnings.warn(
            f"{file} moves at up to {speeds.max():,.0f} m/s. If it is not in metres and seconds, "
            "give its units, as in 'x [mm]' or 't [min]'.",
            stacklevel=4,
        )


def _allow(file: FilePath, content: str, options: Options, *allowed: str) -> None:
    refuse(file, content, **{name: x for name, x in options.items() if name not in allowed})


def _spline(
    file: FilePath,
    times: np.ndarray | None,
    points: np.ndarray,
    headings: np.ndarray | None,
    options: Options,
) -> Reference:
    _allow(file, "waypoints", options, "order", "max_speed", "max_acceleration")
    if len(points) == 1:
        return Setpoint(points[0], 0.0 if headings is None else headings[0])
    if times is not None:
        _allow(file, "timed waypoints", options, "order")
        times = times if 0 <= times[0] < _LATEST_START else times - times[0]
    heading = 0.0 if headings is None else splines.short_way(headings)
    return MinimumSnap(points, times, heading=heading, **options)  # pyright: ignore


def _legs(
    table: Table, times: np.ndarray | None, points: np.ndarray, headings: np.ndarray | None
) -> dict[str, np.ndarray | float]:
    if times is not None:
        raise InputError(
            f"{table.file} has times, and a route takes its own from its limits. Remove the "
            'column, or read it with kind="waypoints".'
        )
    speeds = paths_columns.speed(table, "speed", "max speed")
    columns = {
        "waypoints": points,
        "heading": None if headings is None else splines.short_way(headings),
        "holds": paths_columns.seconds(table, "hold", "holds", "wait", "delay"),
        "acceptance_radius": paths_columns.length(table, "radius", "acceptance radius"),
        "max_speed": None if speeds is None else speeds[1:],  # of the leg that leads there
    }
    return {name: x for name, x in columns.items() if x is not None}


def _route(file: FilePath, own: dict[str, np.ndarray | float], options: Options) -> Reference:
    refuse(file, "a route", tolerance=options.get("tolerance"))
    if len(points := np.asarray(own["waypoints"])) == 1:
        return Setpoint(points[0], np.ravel(own.get("heading", 0.0))[0])
    arguments = own | options
    if "max_speed" in own and "max_speed" in options:
        cap = float(Positive("m/s").convert(options["max_speed"], "max_speed"))
        arguments["max_speed"] = np.minimum(own["max_speed"], cap)
    return Route(**arguments)  # pyright: ignore


def _are_samples(times: np.ndarray | None, velocities: np.ndarray | None) -> bool:
    if times is None or len(times) < 2:
        return False
    dense = len(times) >= 10 and np.median(np.diff(times)) < 1.001 * DENSE
    return bool(dense) or velocities is not None


def _polynomial(table: Table) -> PiecewisePolynomial:
    durations = paths_columns.seconds(table, "duration")
    if durations is None:
        raise InputError(f"{table.file} has coefficients but no column 'duration'.")
    if (stalls := np.flatnonzero(durations <= 0)).size:
        raise table.error(stalls[0], f"duration must be positive, got {durations[stalls[0]]:g} s.")
    found = (re.fullmatch(r"(x|y|z|yaw)(\d\d?)", simplified(name)) for name in table.names)
    terms = [(match[1], int(match[2])) for match in found if match]
    if not terms:
        raise InputError(f"{table.file} has a column x^0 in some other spelling. Rename it.")
    powers = range(max(power for _, power in terms) + 1)
    x, y, z, *yaw = (
        table.numbers(*(f"{axis}^{k}" for k in powers))
        for axis in AXES
        if axis != "yaw" or axis in dict(terms)
    )
    return PiecewisePolynomial(durations, np.stack([x, y, z], axis=1), yaw[0] if yaw else None)
