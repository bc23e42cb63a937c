"""A flight in 3-D, to play, scrub and turn. Plotly draws it, with no network."""

import base64
import html
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
import plotly.io
from numpy.typing import ArrayLike

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import Static
from udaan_jax.plots import film, style
from udaan_jax.plots.page import CONFIG, Page
from udaan_jax.plots.scene import Layer, Scene, scene_of, side_by_side
from udaan_jax.references import Obstacle
from udaan_jax.simulation import Flight

MAX_FRAMES, MAX_FLIGHTS = 2000, 16
_NOT_PAGES = ".gif", ".jpeg", ".jpg", ".mp4", ".pdf", ".png", ".svg", ".webm"
_HEIGHT = 560  # pixels


class Playback:
    """A flight in 3-D. A notebook shows it in place; a script calls `show` or `save`.

    Args:
        flight: One, or a dict of up to 16 by name, which play side by side.
        frames: How many to keep, at most 2,000. A quadrotor's takes about 3 kB.
        embed: Whether a notebook's output holds Plotly's 5 MB script, and so plays anywhere.
            Otherwise JupyterLab or VS Code plays it with their own copy, and other viewers show a
            still picture.
        waypoints: Points to mark, as rows of x, y and z in metres.
        obstacles: Solids to draw.

    Examples:
        ```python
        from udaan_jax import plots
        plots.Playback(uj.rollout(uj.load("quadrotor")), frames=50).save("playback.html")
        ```
    """

    def __init__(
        self,
        flight: Flight | Mapping[str, Flight],
        *,
        frames: int = 150,
        embed: bool = True,
        waypoints: ArrayLike = (),
        obstacles: Sequence[Obstacle] = (),
    ) -> None:
        if not 2 <= Static(int).convert(frames, "frames") <= MAX_FRAMES:
            raise InputError(f"must be from 2 to {MAX_FRAMES:,}, got {frames}.", "frames")
        self._embed = embed
        if not isinstance(flight, Mapping):
            self._scene = scene_of(flight, int(frames), waypoints, obstacles)
        elif 1 <= len(flight) <= MAX_FLIGHTS:
            each = {
                str(k): scene_of(x, int(frames), waypoints, obstacles) for k, x in flight.items()
            }
            self._scene = side_by_side(each)
        else:
            raise InputError(f"must hold 1 to {MAX_FLIGHTS} flights, got {len(flight)}.", "flight")

    @property
    def figure(self) -> "go.Figure":
        """A new Plotly figure of it, to restyle or add to."""
        return go.Figure(_specification(self._scene))

    def show(self) -> None:
        """Open it in a browser or, in a notebook, show it in place."""
        plotly.io.show(_specification(self._scene), validate=False, config=CONFIG)

    def save(self, file: FilePath) -> None:
        """Write it as one HTML file.

        Examples:
            ```python
            uj.rollout(uj.load("quadrotor")).play().save("flight.html")
            ```
        """
        if Path(file).suffix.lower() in _NOT_PAGES:
            raise InputError(
                f"A playback is written as HTML, so name {file} .html. For a film, call "
                "flight.save with a name that ends in .gif or .mp4."
            )
        self._page().save(file)

    def add_to(self, page: Page) -> None:
        """@private Put it on a page."""
        page.plotly("playback", _specification(self._scene), _HEIGHT)

    def __repr__(self) -> str:
        return f"Playback of {self._scene.time[-1]:g} s in {len(self._scene.time)} frames"

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if self._embed:  # in a frame of its own, the script cannot clash with the notebook's
            document = html.escape(self._page().as_html())
            size = f"width:100%;height:{_HEIGHT + 150}px;border:0"
            return {"text/html": f'<iframe srcdoc="{document}" style="{size}"></iframe>'}
        return {
            "application/vnd.plotly.v1+json": _specification(self._scene) | {"config": CONFIG},
            "image/png": base64.b64encode(film.still(self._scene)).decode(),
        }

    def _page(self) -> Page:
        page = Page("Playback")
        self.add_to(page)
        return page


def _specification(scene: Scene) -> dict[str, object]:
    """Return the figure as plain data, since Plotly's classes take seconds to check the frames."""
    moving = [k for k, layer in enumerate(scene.layers) if layer.points.ndim == 3]
    frames = [
        {
            "name": str(frame),
            "traces": moving,
            "data": [_points(scene.layers[k].points[frame]) for k in moving],
        }
        for frame in range(len(scene.time))
    ]
    axes = {
        f"{name}axis": {
            "title": {"text": f"{name} (m)"},
            "range": [float(low), float(high)],
            "nticks": 6,
            "gridcolor": style.FAINT,
            "zeroline": False,
            "showspikes": False,
            "showbackground": name == "z",
            "backgroundcolor": "#f5f7fa",
        }
        for name, low, high in zip("xyz", scene.low, scene.high, strict=True)
    }
    sides = scene.high - scene.low
    layout = {
        "height": _HEIGHT,
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
        "font": {"family": "system-ui, sans-serif", "color": style.INK},
        "template": {},
        "hovermode": False,
        "legend": {"orientation": "h", "x": 0, "y": 1, "bgcolor": "rgba(0,0,0,0)"},
        "annotations": [{"text": scene.caption, "showarrow": False} | _corner(1, "right", 1, "top")]
        * bool(scene.caption),
        "uirevision": "kept",  # or each frame would put the camera back
        "scene": axes
        | {
            "aspectmode": "manual",
            "aspectratio": dict(
                zip("xyz", (1.9 * sides / np.linalg.norm(sides)).tolist(), strict=True)
            ),
            "camera": {"eye": {"x": 0.9, "y": -1.7, "z": 0.8}, "center": {"z": -0.2}},
        },
    }
    data = [_trace(layer) for layer in scene.layers]
    return {"data": data, "layout": layout | _controls(scene.time), "frames": frames}


def _trace(layer: Layer) -> dict[str, object]:
    look = {"mode": "lines", "line": {"color": layer.colour, "width": 2 * layer.size}}
    if layer.dots:
        look = {"mode": "markers", "marker": {"color": layer.colour, "size": 0.7 * layer.size}}
    first = layer.points[0] if layer.points.ndim == 3 else layer.points
    listed = layer.name not in ("arms", "vehicle")
    return _points(first) | look | {"name": layer.name, "showlegend": listed}


def _points(points: np.ndarray) -> dict[str, object]:
    cells = points.astype(float).round(3).astype(object)  # millimetres keep the file small
    cells[~np.isfinite(points)] = None
    return dict(zip("xyz", cells.T.tolist(), strict=True), type="scatter3d")


def _controls(time: np.ndarray) -> dict[str, object]:
    def animate(label: str, frames: list | None, milliseconds: float) -> dict[str, object]:
        options = {
            "frame": {"duration": milliseconds, "redraw": True},
            "transition": {"duration": 0},
            "mode": "immediate",
            "fromcurrent": True,
        }
        return {"label": label, "method": "animate", "args": [frames, options]}

    period = min(1e3 * float(time[-1]) / max(len(time) - 1, 1), 100)  # a long flight is sped up
    buttons = [animate("Play", None, period), animate("Pause", [None], 0)]
    menu = {"type": "buttons", "direction": "left", "showactive": False, "buttons": buttons}
    slider = {
        "steps": [animate(f"{t:.2f}", [str(k)], 0) for k, t in enumerate(time)],
        "currentvalue": {"prefix": "t = ", "suffix": " s", "xanchor": "right"},
        "pad": {"l": 150, "r": 10, "b": 10},
        "ticklen": 0,
        "minorticklen": 0,
        "transition": {"duration": 0},
    }
    place = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    return {"updatemenus": [menu | place | {"pad": {"t": 18}}], "sliders": [slider | place]}


def _corner(x: float, xanchor: str, y: float, yanchor: str) -> dict[str, object]:
    return {
        "x": x,
        "xanchor": xanchor,
        "xref": "paper",
        "y": y,
        "yanchor": yanchor,
        "yref": "paper",
    }
