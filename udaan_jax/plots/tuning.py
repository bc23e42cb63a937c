"""Figures of a tuning: its descent, its gains, and the errors of unseen flights."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from udaan_jax._core import dotted, roles
from udaan_jax.plots import style
from udaan_jax.plots.stability import plot_poles
from udaan_jax.tuning import Evidence, TuneResult

_MOST_GAINS = 30


def plot_tuning(result: TuneResult, axes: style.GivenAxes = None) -> np.ndarray:
    """Plot the descent, the errors, the gains and the poles on four axes, and return them.

    Examples:
        ```python
        from udaan_jax import plots
        scenario = uj.replace(uj.load("quadrotor"), {"duration": 1.0, "uncertainty": {}})
        plots.plot_tuning(uj.tune(scenario, flights=8, evaluations=10))
        ```
    """
    axes = style.some_axes(axes, 2, 2, (10, 7.4))
    for plot, ax in zip((plot_loss, plot_errors, plot_gains, plot_poles), axes, strict=True):
        plot(result, ax)
    return axes


def plot_loss(result: TuneResult, ax: Axes | None = None) -> Axes:
    """Plot the cost of each evaluation, and the least so far of those that hold the margins."""
    ax, cost, holds = style.one_axes(ax), result.history.cost, result.history.holds_margins
    count = np.arange(1, len(cost) + 1)
    best = np.fmin.accumulate(np.where(holds, cost, np.nan))
    ax.plot(count, best, color=style.BLUE, drawstyle="steps-post", label="best so far")
    ax.plot(count[holds], cost[holds], "o", color=style.BLUE, ms=3, label="holds margins")
    if np.isfinite(cost[~holds]).any():
        ax.plot(count[~holds], cost[~holds], "x", color=style.GREY, ms=4, label="misses them")
    flown = cost[np.isfinite(cost)]
    if not len(flown):
        ax.text(0.5, 0.5, "No gains were flown.", ha="center", transform=ax.transAxes)
    elif 0 < 5 * flown.min() < flown.max():
        style.logarithmic(ax, "y")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return style.finish(
        ax, "Loss on the training flights", "evaluation", f"cost ({result.after.error_unit})"
    )


def plot_errors(result: TuneResult, ax: Axes | None = None) -> Axes:
    """Plot the share of the unseen flights whose RMSE is at most each value."""
    ax = style.one_axes(ax)
    for name, evidence in (("before", result.before), ("after", result.after)):
        rmse, colour = np.sort(evidence.rmse), style.colour(0, name)
        label = name + f", {evidence.diverged:,} diverged" * (evidence.diverged > 0)
        shares = np.linspace(0, 100, len(rmse) + 1)
        ax.step(np.r_[rmse[0], rmse], shares, where="post", color=colour, lw=1.8, label=label)
        ax.plot([evidence.rmse_median, rmse[-1]], [50, 100], "o", color=colour, ms=4)
    if 0 < 10 * ax.dataLim.x0 < ax.dataLim.x1:
        style.logarithmic(ax, "x")
    label = f"RMSE ({result.after.error_unit})"
    return style.finish(ax, "Error on unseen flights", label, "flights at or below it (%)")


def plot_gains(result: TuneResult, ax: Axes | None = None) -> Axes:
    """Plot how each tuned value moved. A large array is shown as its root mean square."""
    ax, rows = style.one_axes(ax, (6.4, 4.5)), {}
    for path in result.history.values:
        pair = np.array([np.ravel(dotted.get(x, path)) for x in (result.start, result.scenario)])
        name = path.removeprefix("controller.")
        if pair.shape[1] == 3 and roles.role_at(result.scenario, path) != "coefficients":
            rows |= {f"{name} {axis}": x for axis, x in zip("xyz", pair.T, strict=True)}
        elif pair.shape[1] == 1:
            rows[name] = pair[:, 0]
        else:
            rows[f"{name} (RMS)"] = np.sqrt(np.mean(pair**2, axis=1))
    names, (before, after) = list(rows)[:_MOST_GAINS], np.array([*rows.values()][:_MOST_GAINS]).T
    places = np.arange(len(names))
    ax.hlines(places, before, after, color=style.GREY, lw=1)
    ax.plot(before, places, "o", color=style.ORANGE, ms=6, label="before")
    ax.plot(after, places, "o", color=style.BLUE, ms=4.5, label="after")
    if min(before.min(), after.min()) >= 0 and after.max() > 0:
        style.logarithmic(ax, "x")
    title = "Gains" if len(rows) == len(names) else f"The first {len(names)} of {len(rows)} gains"
    style.finish(ax, title, "value, in its own unit")
    ax.set_yticks(places, names, size=8)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def plot_sensitivity(evidence: Evidence, ax: Axes | None = None) -> Axes:
    """Plot the share of the error's spread that each uncertain value explains by itself."""
    ax, shares = style.one_axes(ax), evidence.sensitivity
    bars = ax.barh(list(shares), [100 * x for x in shares.values()], 0.6, color=style.BLUE)
    ax.bar_label(bars, fmt="%.0f%%", padding=4, size=9)
    ax.set(xlim=(0, 108), ylim=(len(shares) - 0.4, -0.6))
    style.finish(ax, "", "share of the spread in RMSE that it explains (%)")
    ax.grid(False, axis="y")
    return ax
