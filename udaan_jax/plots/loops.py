"""Figures of one feedback loop: its Bode and Nyquist plots."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from udaan_jax.analysis import Loop
from udaan_jax.plots import charts, style
from udaan_jax.plots.charts import Chart, Series

_VIEW = 3.0  # of the Nyquist plot, about the origin


class Sweep(NamedTuple):
    """A loop's gain L at each frequency."""

    omega: np.ndarray  # rad/s
    nominal: np.ndarray
    corners: np.ndarray | None = None  # a row for each
    before: np.ndarray | None = None


def plot_bode(loop: Loop, axes: style.GivenAxes = None) -> np.ndarray:
    """Plot the gain and the phase of one of an analysis' `loops` on two axes, and return them.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_bode(uj.analyze(uj.load("quadrotor")).loops["roll"])
        ```
    """
    axes = style.some_axes(axes, 2, 1, (6.4, 5.6))
    for chart, ax in zip(bode(loop.name, Sweep(*_checked(loop).sweep())), axes, strict=True):
        charts.draw(chart, ax)
    return axes


def plot_nyquist(loop: Loop, ax: Axes | None = None) -> Axes:
    """Plot a loop's gain in the complex plane, with the disk that its disk margin keeps clear.

    Args:
        loop: One of an analysis' `loops`.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_nyquist(uj.analyze(uj.load("quadrotor")).loops["roll"])
        ```
    """
    sweep = Sweep(*_checked(loop).sweep())
    return charts.draw(nyquist(loop.name, sweep, loop.disk_margin), style.one_axes(ax, (5, 5)))


def bode(name: str, sweep: Sweep) -> tuple[Chart, Chart]:
    """Return the charts of gain and of phase."""
    omega, ends = sweep.omega, (sweep.omega[0], sweep.omega[-1])
    crossover = np.flatnonzero(np.abs(sweep.nominal) >= 1).max(initial=0)

    def decibels(L: np.ndarray) -> np.ndarray:
        return 20 * np.log10(np.maximum(np.abs(L), 1e-12))

    def degrees(L: np.ndarray) -> np.ndarray:
        """Unwrap each curve on the turn that has -180° nearest at the last crossover."""
        phase = np.degrees(np.unwrap(np.angle(L)))
        return phase - 360 * np.round((phase[..., crossover, None] + 179.9) / 360)

    found = []
    for scale, title, unit, level in ((decibels, "gain", "dB", 0), (degrees, "phase", "deg", -180)):
        series = [Series(ends, [level, level], "", style.GREY, "dashed")]
        if sweep.corners is not None:
            series.append(charts.band(omega, scale(np.vstack([sweep.corners, sweep.nominal]))))
        if sweep.before is not None:
            series.append(Series(omega, scale(sweep.before), "", style.ORANGE, "dashed"))
        series.append(Series(omega, y := scale(sweep.nominal)))
        limits = (-60, min(max(y.max() + 10, 20), 80)) if unit == "dB" else (-450, 90)
        labels = f"Bode {title}: {name}", "frequency (rad/s)", f"{title} ({unit})"
        step = 20 if unit == "dB" else 90
        found.append(Chart(*labels, series, "x", ends, limits, ystep=step))
    return found[0], found[1]


def nyquist(name: str, sweep: Sweep, disk_margin: float) -> Chart:
    """Return the chart of L for positive frequencies, with the disk of this margin."""

    def curve(L: np.ndarray, colour: str, kind: str) -> Series:
        L = np.pad(np.atleast_2d(L), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        near = np.convolve(np.abs(L) < 2 * _VIEW, np.ones(5), "same") > 0
        L = np.where(near, L, np.nan)[near | np.roll(near, 1)]
        # Past an undamped mode it goes round at a great distance, and not straight across.
        L = np.insert(L, 1 + np.flatnonzero(np.abs(np.diff(L)) > _VIEW), np.nan)
        return Series(np.real(L), np.imag(L), "", colour, kind)

    circle = np.exp(1j * np.linspace(0, 2 * math.pi, 73))
    series = [Series(np.real(circle), np.imag(circle), "", style.GREY, "thin")]
    if 0 < disk_margin < 2:
        disk = -(2 + disk_margin * circle) / (2 - disk_margin * circle)
        series.append(Series(np.real(disk), np.imag(disk), "", style.RED, "area"))
    if sweep.corners is not None:
        series.append(curve(sweep.corners, style.BLUE, "thin"))
    if sweep.before is not None:
        series.append(curve(sweep.before, style.ORANGE, "dashed"))
    series += [
        curve(sweep.nominal, style.BLUE, "line"),
        Series([-1], [0], "", style.RED, "crosses"),
    ]
    view = {"xlim": (-_VIEW, 1.2), "ylim": (-2.1, 2.1), "square": True}
    return Chart(f"Nyquist: {name}", "real part", "imaginary part", series, **view)


def _checked(loop: Loop) -> Loop:
    if not isinstance(loop, Loop):
        raise TypeError(f'Expected a Loop, such as analysis.loops["pitch"], got {loop!r:.60}.')
    return loop
