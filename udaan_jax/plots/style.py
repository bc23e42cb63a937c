"""One look for every figure, set on its own axes and never in Matplotlib's global settings."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from udaan_jax._core.errors import InputError

GivenAxes = Sequence[Axes] | np.ndarray | None

# Okabe and Ito's colours, which stay distinct to the colour-blind.
BLUE, ORANGE, GREEN, PINK, RED, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#d55e00",
    "#56b4e9",
)
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
_SERIES = (BLUE, ORANGE, GREEN, PINK, RED, SKY, INK, GREY)
_WIDTH = 10.0  # inches, of a page


def colour(index: int, name: str = "") -> str:
    """Return the colour of a series. "before" and "after" keep theirs in every figure."""
    return {"before": ORANGE, "after": BLUE}.get(name, _SERIES[index % len(_SERIES)])


def one_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """Return `ax`, or a new one if it is None."""
    return some_axes(None, 1, 1, size)[0] if ax is None else ax


def some_axes(axes: GivenAxes, rows: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """Return the given axes as a flat array, or a new grid of them."""
    if axes is None:
        import matplotlib.pyplot as plt  # it picks a screen to draw on, which reports do not need

        axes = plt.subplots(rows, columns, figsize=size, layout="constrained")[1]
    axes = np.array(axes, object).ravel()
    if len(axes) != rows * columns:
        raise InputError(
            f"must hold {rows * columns} Matplotlib axes, got {len(axes)}.", path="axes"
        )
    return axes


def report_axes(
    rows: int = 1, columns: int = 1, *, height: float = 3.4, left: float = 0.75
) -> np.ndarray:
    """Return a flat array of axes, as wide as a page, that never show on a screen."""
    # Margins are fixed, in inches, since a layout engine would draw the figure twice more.
    right, above, below = 0.15, 0.62, 0.52
    wide, high = (_WIDTH / columns - left - right), (height / rows - above - below)
    grid = {"left": left / _WIDTH, "right": 1 - right / _WIDTH, "wspace": (left + right) / wide}
    grid |= {"bottom": below / height, "top": 1 - above / height, "hspace": (above + below) / high}
    return np.ravel(Figure((_WIDTH, height)).subplots(rows, columns, gridspec_kw=grid))


def finish(ax: Axes, title: str, xlabel: str, ylabel: str = "") -> Axes:
    """Label `ax`, put its legend above it where it hides nothing, and return it."""
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.grid(color=FAINT, linewidth=0.6)
    count = len(ax.get_legend_handles_labels()[1])
    if count:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=min(count, 4),
            frameon=False,
            fontsize=9,
            borderaxespad=0.3,
            borderpad=0,
            handlelength=1.5,
            handletextpad=0.5,
            columnspacing=1.2,
        )
    pad = 6 + 15 * -(-count // 4)
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold", color=INK, pad=pad)
    return ax


def logarithmic(ax: Axes, which: str) -> None:
    """Make "x" or "y" logarithmic, with ticks in plain numbers. Call it after drawing."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1,) if decades > 2.5 else (1, 2, 5) if decades > 1 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    axis.set_minor_locator(NullLocator())


def with_unit(name: str, unit: str) -> str:
    """Return a label such as "mass (kg)"."""
    return f"{name} ({unit})" if unit else name
