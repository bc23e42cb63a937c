"""A flight that some tool recorded, read as a trajectory to fly again."""

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs import cleaning, csv, layouts
from udaan_jax.files.logs.px4 import exported
from udaan_jax.files.logs.recording import LogFile
from udaan_jax.files.paths_columns import flat_yaw
from udaan_jax.files.table import Table


def is_recorded(table: Table) -> bool:
    """Tell whether the table is in the layout of a logging tool, with its frame and units."""
    if not table.names:
        return csv.is_headerless_tum(table)
    firmware = table.find("stateEstimate.x", "stateEstimateZ.x", "kalman.stateX") is not None
    return firmware or exported.is_export(table) or "position" in layouts.recognise(table).columns


def as_samples(table: Table, vehicle: int | str | None) -> tuple[Table, list[str]]:
    """Return the positions and yaws under their plain names, in SI, and what to warn of."""
    with np.errstate(all="ignore"):
        recording = csv.read_columns(table, LogFile(table.file, b"", vehicle=vehicle))
        log, notes = cleaning.in_order(recording, str(table.file))
    time, signals = log.time, log.signals
    points = signals.get("position", signals.get("reference_position", np.full((1, 3), np.nan)))
    rows = np.isfinite(points).all(axis=1)
    if rows.sum() < 2:
        raise InputError(f"{table.file} is a log with fewer than two valid positions to fly.")
    columns = {"t": time} | dict(zip("xyz", points.T, strict=True))
    if (R := signals.get("orientation")) is not None and (known := np.isfinite(R[:, 0, 0])).any():
        columns["yaw"] = np.interp(time, time[known], np.unwrap(flat_yaw(R[known])))
    units = tuple("rad" * (name == "yaw") for name in columns)
    values = np.column_stack(list(columns.values()))
    samples = Table(table.file, tuple(columns), units, values, table.lines[: len(time)], {})
    return samples.rows(rows), [note.text for note in notes if note.warns]


def noise_tolerance(points: np.ndarray) -> float | None:
    """Return five times the noise of measured positions, or None where they have none."""
    if len(points) < 50:
        return None
    # A fourth difference hides a smooth motion, and multiplies white noise by √70.
    deviation = 1.48 * np.median(np.abs(np.diff(points, 4, axis=0)), axis=0).max() / np.sqrt(70)
    return 5 * float(deviation) if deviation > 1e-6 else None
