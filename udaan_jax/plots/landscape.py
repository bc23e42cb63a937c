"""The cost over a grid of two gains, with a descent drawn on it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax.plots import style
from udaan_jax.simulation import Batch, Scores, evaluate
from udaan_jax.tuning import TuneResult


def plot_landscape(
    grid: Batch,
    scores: Scores | None = None,
    descent: TuneResult | Mapping[str, ArrayLike] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the RMSE over a grid of two values. Where flights diverge, it is grey.

    Args:
        grid: A `Batch.grid` of two dotted paths.
        scores: Those of `evaluate(grid)`, if you have them already.
        descent: A `TuneResult`, or one row a step for each of the same two dotted paths. Of a
            vector, the plot shows the mean of the components that the grid varies.

    Examples:
        ```python
        from udaan_jax import plots
        kp, kd = "controller.position.kp", "controller.position.kd"
        grid = uj.Batch.grid(uj.load("quadrotor"), {kp: [2, 4, 8, 16], kd: [1, 2, 4, 8]})
        plots.plot_landscape(grid, descent={kp: [2, 6, 12], kd: [1, 3, 5]})
        ```
    """
    if not isinstance(grid, Batch) or len(grid.values) != 2:
        raise InputError("must be a Batch.grid of two dotted paths.", "grid")
    rows = {path: np.asarray(x, float).reshape(len(grid), -1) for path, x in grid.values.items()}
    varied = {path: np.ptp(x, axis=0) > 0 for path, x in rows.items()}
    if not all(components.any() for components in varied.values()):
        raise InputError("must have two values or more for each of its dotted paths.", "grid")

    def coordinate(path: str, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, float).reshape(np.shape(values)[0], -1)
        return values[:, varied[path] if values.shape[1] > 1 else [0]].mean(axis=1)

    (x, across), (y, up) = (np.unique(coordinate(*r), return_inverse=True) for r in rows.items())
    if len(x) * len(y) != len(grid):
        raise InputError("must hold each pair of values once. Build it with Batch.grid.", "grid")
    scores = evaluate(grid) if scores is None else scores
    if scores.rmse.shape != (len(grid),):
        raise InputError(f"has {scores.rmse.size} flights, but grid has {len(grid)}.", "scores")
    rmse = np.ma.masked_all((len(y), len(x)))
    rmse[up, across] = np.ma.array(np.asarray(scores.rmse), mask=np.asarray(scores.diverged))
    steps = None if descent is None else _steps(descent, list(rows))

    ax = style.one_axes(ax, (6.6, 4.8))
    _draw_surface(ax, x, y, rmse)
    if steps is not None:
        trail = [coordinate(path, values) for path, values in steps.items()]
        ax.plot(*trail, ".-", color=style.RED, lw=1.5, ms=6, label="descent")
        ax.plot(trail[0][0], trail[1][0], "o", color=style.RED, mfc="white", ms=7, label="start")
        ax.plot(trail[0][-1], trail[1][-1], "*", color=style.RED, mec="white", ms=15, label="end")
    for which, values in (("x", x), ("y", y)):
        if values[0] > 0 and np.ptp(np.diff(np.log(values))) < 1e-3 < np.ptp(np.diff(values)):
            style.logarithmic(ax, which)
    ax.margins(0)
    labels = [style.with_unit(path, dotted.unit_at(grid.scenario, path)) for path in rows]
    return style.finish(ax, "Cost landscape", *labels)


def _draw_surface(ax: Axes, x: np.ndarray, y: np.ndarray, rmse: np.ma.MaskedArray) -> None:
    ax.set_facecolor(style.FAINT)
    if np.ma.is_masked(rmse):
        ax.plot([], [], "s", color=style.FAINT, mec=style.GREY, ms=8, label="diverged")
    if rmse.count() == 0:
        ax.update_datalim([(x[0], y[0]), (x[-1], y[-1])])
        return
    low, high = rmse.min(), max(rmse.max(), 1.001 * rmse.min(), 1e-9)
    wide = 0 < 10 * low < high
    levels = (np.geomspace if wide else np.linspace)(low, high, 25)
    norm = LogNorm() if wide else Normalize()
    filled = ax.contourf(x, y, rmse, levels, norm=norm, cmap="YlGnBu", extend="neither")
    ticks = LogLocator(subs=(1, 2, 5)) if wide else MaxNLocator(6)
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    bar = ax.figure.colorbar(filled, ax=ax, label="RMSE (m)", ticks=ticks, format=plain)
    bar.outline.set_visible(False)
    bar.ax.yaxis.set_minor_locator(NullLocator())


def _steps(descent: TuneResult | Mapping[str, ArrayLike], paths: list[str]) -> dict[str, ArrayLike]:
    values = descent.history.values if isinstance(descent, TuneResult) else descent
    if missing := [path for path in paths if path not in values]:
        raise InputError(f"has no values for {missing[0]}, which the grid varies.", "descent")
    if not isinstance(descent, TuneResult):
        return {path: values[path] for path in paths}
    cost = np.where(descent.history.holds_margins, descent.history.cost, np.nan)
    improved = np.flatnonzero(cost == np.fmin.accumulate(cost))  # not a line search's overshoots
    ends = (descent.start, descent.scenario)
    first, last = ({path: np.asarray(dotted.get(x, path)) for path in paths} for x in ends)
    return {
        path: [first[path], *descent.history.values[path][improved], last[path]] for path in paths
    }
