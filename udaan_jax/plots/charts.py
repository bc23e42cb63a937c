"""A chart as plain data, for Matplotlib to draw in a notebook and Plotly in a report.

A report has three for each loop, and Matplotlib would take seconds over them.
"""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from udaan_jax.plots import style


class Series(NamedTuple):
    """One line, parted by NaN, a set of dots, or a filled outline."""

    x: ArrayLike
    y: ArrayLike
    name: str = ""  # in the legend
    colour: str = style.BLUE
    kind: str = "line"  # or "thin", "dashed", "dots", "crosses" or "area"
    labels: Sequence[str] = ()  # beside each point


class Chart(NamedTuple):
    """Series on one pair of axes."""

    title: str
    xlabel: str
    ylabel: str
    series: Sequence[Series]
    log: str = ""  # the axes that are logarithmic: "x", "y" or "xy"
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    square: bool = False  # one scale on both axes
    ystep: float | None = None  # between ticks


def band(x: np.ndarray, curves: ArrayLike, name: str = "", colour: str = style.BLUE) -> Series:
    """Return the area between the least and the greatest of rows of `curves`."""
    low, high = np.fmin.reduce(np.asarray(curves)), np.fmax.reduce(np.asarray(curves))
    x, low, high = (values[np.isfinite(low + high)] for values in (x, low, high))
    return Series(np.r_[x, x[::-1]], np.r_[low, high[::-1]], name, colour, "area")


def draw(chart: Chart, ax: Axes | None = None) -> Axes:
    """Draw it with Matplotlib."""
    ax = style.one_axes(ax)
    for x, y, name, colour, kind, labels in chart.series:
        if kind == "area":
            ax.fill(x, y, color=colour, alpha=0.18, lw=0, label=name)
            continue
        look = {"thin": {"lw": 0.6, "alpha": 0.5}, "dashed": {"lw": 1, "ls": (0, (4, 3))}}
        look |= {"dots": {"marker": "o", "ls": ""}, "crosses": {"marker": "x", "ls": "", "mew": 2}}
        ax.plot(x, y, color=colour, label=name, **look.get(kind, {"lw": 1.6}))
        for label, *point in zip(labels, np.ravel(x), np.ravel(y), strict=False):
            ax.annotate(label, (point[0], point[1]), (5, 5), textcoords="offset points", size=9)
    ax.set(**{name: x for name in ("xlim", "ylim") if (x := getattr(chart, name))})
    for axis in chart.log:
        style.logarithmic(ax, axis)
    if chart.square:
        ax.set_aspect("equal")
    return style.finish(ax, chart.title, chart.xlabel, chart.ylabel)


def specification(chart: Chart, height: int) -> dict[str, object]:
    """Return it as a figure of Plotly's, in plain data."""

    def axis(which: str, label: str, limits: tuple[float, float] | None) -> dict[str, object]:
        look = {"gridcolor": style.FAINT, "linecolor": style.GREY, "zeroline": False}
        look |= {"title": {"text": _text(label), "standoff": 6}, "automargin": True}
        if which in chart.log:
            look |= {"type": "log", "exponentformat": "none"} | ({"dtick": 1} if limits else {})
            limits = limits and (np.log10(limits[0]), np.log10(limits[1]))
        return {**look, **({"range": [float(x) for x in limits]} if limits else {})}

    x, y = axis("x", chart.xlabel, chart.xlim), axis("y", chart.ylabel, chart.ylim)
    if chart.square:
        x, y = x | {"constrain": "domain"}, y | {"scaleanchor": "x", "constrain": "domain"}
    listed = any(series.name for series in chart.series)
    title = {"text": f"<b>{_text(chart.title)}</b>", "font": {"size": 13}, "x": 0.02, "y": 0.97}
    layout = {
        "height": height,
        "margin": {"l": 45, "r": 10, "t": 56 if listed else 32, "b": 40},
        "font": {"family": "system-ui, sans-serif", "size": 11, "color": style.INK},
        "template": {},
        "title": title,
        "showlegend": listed,
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "xaxis": x,
        "yaxis": y | ({"dtick": chart.ystep} if chart.ystep else {}),
    }
    return {"data": [*map(_trace, chart.series)], "layout": layout}


def _trace(series: Series) -> dict[str, object]:
    x, y, name, colour, kind, labels = series
    trace = {"x": _rounded(x), "y": _rounded(y), "name": _text(name), "showlegend": bool(name)}
    if kind == "area":
        fill = f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},0.2)"
        return {**trace, "mode": "none", "fill": "toself", "fillcolor": fill, "hoverinfo": "skip"}
    if kind in ("dots", "crosses"):
        marker = {"color": colour, "size": 8, "symbol": "x" if kind == "crosses" else "circle"}
        text = {"text": [*map(_text, labels)], "textposition": "top center", "cliponaxis": False}
        return trace | {"mode": "markers+text", "marker": marker} | (text if labels else {})
    look = {"thin": {"width": 0.6}, "dashed": {"width": 1.2, "dash": "5px,4px"}}
    line = {"color": colour} | look.get(kind, {"width": 1.8})
    return trace | {"mode": "lines", "line": line, "opacity": 0.5 if kind == "thin" else 1}


def _rounded(values: ArrayLike) -> list[float | None]:
    """Keep five digits, which keeps the file small."""
    return [float(f"{x:.5g}") if x - x == 0 else None for x in np.ravel(values).tolist()]


def _text(text: str) -> str:
    return html.escape(text, quote=False)  # Plotly reads tags in it
