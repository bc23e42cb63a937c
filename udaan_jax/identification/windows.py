"""Cutting logs into short windows, each of which is simulated from its own first state."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import scipy  # loads its subpackages on first use, which keeps importing this library quick

from udaan_jax.identification.log import FlightLog, gaps, interpolate, runs

_STATES = ("position", "velocity", "orientation", "angular_velocity")
_STATES += ("payload_position", "payload_velocity")
_RATE_OF = {"velocity": "position", "payload_velocity": "payload_position"}
_DIFFERENCE = 0.02  # s to each side, over which a missing rate is first estimated


@dataclasses.dataclass(frozen=True)
class ReplayLayout:
    """How windows are simulated and compared. Logs with equal layouts compile once."""

    command: str | None  # the signal that drives the actuators
    by_speeds: bool  # measured rotor speeds drive the body
    compared: tuple[tuple[str, int], ...]  # signals, each with its number of columns
    steps: int
    run_in: int  # steps for which the actuators run before the window, to forget their start
    reach: int  # the longest delay, in steps

    @property
    def input(self) -> str:
        """The signal that drives the body."""
        return "rotor_speeds" if self.by_speeds else str(self.command)

    def columns(self, signal: str) -> slice:
        """Return where a compared signal lies among the columns of the residuals."""
        names, counts = zip(*self.compared, strict=True)
        k = names.index(signal)
        return slice(sum(counts[:k]), sum(counts[: k + 1]))


class Windows(NamedTuple):
    """Arrays whose first axis is the window."""

    log: np.ndarray  # which of the logs it came from
    start: np.ndarray  # s
    first: dict[str, np.ndarray]  # a rough first state
    commands: np.ndarray | None  # for each step, from `run_in + reach + 1` before the start
    speeds: np.ndarray | None  # at the ends of the steps
    place: np.ndarray  # of each sample, in steps from the start
    measured: dict[str, np.ndarray]
    present: np.ndarray  # (windows, samples, columns)

    def take(self, index: np.ndarray) -> "Windows":
        """Return the windows that `index` picks."""
        return jax.tree.map(lambda x: x[index], self)

    def plain(self, signal: str) -> np.ndarray:
        """Return a measured signal as vectors. An orientation is its turn from the first."""
        measured = self.measured[signal]
        if signal != "orientation":
            return measured
        turns = (self.first[signal].mT[:, None] @ measured).reshape(-1, 3, 3)
        vectors = scipy.spatial.transform.Rotation.from_matrix(turns).as_rotvec()
        return vectors.reshape(*self.place.shape, 3)


def commands_of(log: FlightLog, command: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the rows of an input. That of "thrust" holds the moment too."""
    times, values = log.samples(command)
    if command == "thrust":
        values = np.column_stack([values, interpolate(times, *log.samples("moment"))])
    return times, values


def cut(
    log: FlightLog,
    index: int,
    layout: ReplayLayout,
    dt: float,
    hold: float,
    settle: float,
    samples: int,
) -> Windows | None:
    """Return a log's windows, which avoid the gaps in its inputs, or None if none fits.

    Args:
        hold: Seconds for which the controller holds a command.
        settle: Seconds of known commands that must come before a window.
        samples: The most that a window compares.
    """
    spans = np.array(list(_spans(log, layout, layout.steps * dt, settle))).reshape(-1, 2)
    if not len(spans):
        return None
    first_row, after = (
        np.searchsorted(log.time, spans[:, 0]),
        np.searchsorted(log.time, spans[:, 1]),
    )
    stride = np.maximum(np.ceil((after - first_row) / samples), 1).astype(int)
    rows = first_row[:, None] + stride[:, None] * np.arange(samples)
    inside, rows = rows < after[:, None], np.minimum(rows, len(log.time) - 1)
    start = spans[:, :1]

    measured, present = {}, []
    for name, columns in layout.compared:
        values = log.signals[name][rows]
        known = inside & np.isfinite(values).reshape(*rows.shape, -1).all(axis=2)
        values[~known] = np.eye(3) if name == "orientation" else 0.0
        measured[name] = values
        present.append(np.repeat(known[:, :, None], columns, axis=2))

    commands = speeds = None
    if layout.command is not None:
        middles = (np.arange(-layout.run_in - layout.reach - 1, layout.steps + 1) + 0.5) * dt
        commands = _held(start + middles, *commands_of(log, layout.command), dt, hold)
    if layout.by_speeds:
        speeds = interpolate(start + np.arange(layout.steps + 2) * dt, *log.samples("rotor_speeds"))
    windows = Windows(
        log=np.full(len(spans), index),
        start=start[:, 0],
        first=_first_states(log, start[:, 0], layout),
        commands=commands,
        speeds=speeds,
        place=np.where(inside, (log.time[rows] - start) / dt, 0.0),
        measured=measured,
        present=np.concatenate(present, axis=2),
    )
    enough = windows.present.any(axis=2).sum(axis=1) >= 4
    return windows.take(enough) if enough.any() else None


def _spans(
    log: FlightLog, layout: ReplayLayout, length: float, settle: float
) -> Iterator[tuple[float, float]]:
    """Yield the start and the end of each window. It starts on a row."""
    inputs = [layout.command] * (layout.command is not None) + ["rotor_speeds"] * layout.by_speeds
    inputs += ["moment"] * (layout.command == "thrust")
    covered = ~gaps(log.time, float(np.median(np.diff(log.time))))  # between each two rows
    middles = (log.time[1:] + log.time[:-1]) / 2
    for name in inputs:
        times = log.samples(str(name))[0]
        sound = np.concatenate([[False], ~gaps(times, np.median(np.diff(times))), [False]])
        covered &= sound[np.searchsorted(times, middles)]
    for first, last in runs(covered):
        t, end = log.time[first] + settle, log.time[last + 1]
        while end - t >= length / 2:
            t = log.time[np.searchsorted(log.time, t)]
            stop = min(t + length * (1 - 1e-4), end)
            yield float(t), float(stop)
            t = stop


def _held(
    at: np.ndarray, times: np.ndarray, values: np.ndarray, dt: float, hold: float
) -> np.ndarray:
    """Return the commands at the middles of steps: each is held, then leads to the next logged."""
    hold = min(hold, float(np.median(np.diff(times))))
    if hold < 1.5 * dt:
        return interpolate(at, times + hold / 2, values)
    knots = np.column_stack([times + dt / 2, times + hold - dt / 2]).ravel()
    return interpolate(at, np.maximum.accumulate(knots), np.repeat(values, 2, axis=0))


def _first_states(log: FlightLog, start: np.ndarray, layout: ReplayLayout) -> dict[str, np.ndarray]:
    def at(name: str, times: np.ndarray) -> np.ndarray:
        known, values = log.samples(name)
        nearest = np.rint(np.interp(times, known, np.arange(len(known)))).astype(int)
        near = values[np.clip(nearest[:, None] + np.arange(-2, 3), 0, len(known) - 1)]
        # The sample nearest the median is no outlier and, unlike the median, is a rotation.
        apart = np.abs(near - np.median(near, axis=1, keepdims=True)).reshape(*near.shape[:2], -1)
        return near[np.arange(len(near)), apart.sum(axis=2).argmin(axis=1)]

    first = {name: at(name, start) for name, _ in layout.compared if name in _STATES}
    before, after = start - _DIFFERENCE, start + _DIFFERENCE
    for rate, name in _RATE_OF.items():
        if name in first and rate not in first:
            first[rate] = (at(name, after) - at(name, before)) / (2 * _DIFFERENCE)
    if "orientation" in first and "angular_velocity" not in first:
        turn = at("orientation", before).mT @ at("orientation", after)
        first["angular_velocity"] = (turn - turn.mT)[:, [2, 0, 1], [1, 2, 0]] / (4 * _DIFFERENCE)
    return first


def samples_in(layout: ReplayLayout, logs: list[FlightLog], dt: float) -> int:
    """Return how many samples a window needs room for: all of them, up to two a step."""
    spacing = min(float(np.median(np.diff(log.time))) for log in logs)
    return 8 * math.ceil(min(1.03 * layout.steps * dt / spacing, 2.1 * layout.steps) / 8)
