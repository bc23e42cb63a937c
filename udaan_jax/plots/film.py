"""A flight as a GIF or an MP4, drawn by Matplotlib."""

import contextlib
import io
import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from udaan_jax._core.atomic import FilePath, replacing
from udaan_jax.files.flights import times
from udaan_jax.plots import style
from udaan_jax.plots.scene import Scene, scene_of
from udaan_jax.simulation import Flight

_RATE = 25  # frames a second
_LONGEST = 20.0  # s; a longer flight is sped up to fit
_WIDTH, _HEIGHT = 720, 540  # pixels


def save_gif(flight: Flight, file: FilePath) -> None:
    """Write a GIF that loops."""
    scene, period = _filmed(flight)
    pictures = _pictures(scene, range(len(scene.time)))
    # One palette for them all, so that a frame stores only what moved.
    first = next(pictures).quantize(255, Image.Quantize.FASTOCTREE)
    rest = (picture.quantize(palette=first, dither=Image.Dither.NONE) for picture in pictures)
    with replacing(file) as scratch:
        first.save(scratch, "GIF", save_all=True, append_images=rest, duration=1e3 * period, loop=0)


def save_mp4(flight: Flight, file: FilePath) -> None:
    """Write an MP4, with the program ffmpeg."""
    if (ffmpeg := shutil.which("ffmpeg")) is None:
        raise FileNotFoundError("An MP4 needs the program ffmpeg. Install it, or save a .gif.")
    scene, period = _filmed(flight)
    source = f"-f rawvideo -pix_fmt rgb24 -s {_WIDTH}x{_HEIGHT} -r {1 / period:.6g} -i -"
    command = [ffmpeg, "-loglevel", "error", *source.split(), "-pix_fmt", "yuv420p"]
    with (
        replacing(file) as scratch,
        subprocess.Popen(
            [*command, scratch], stdin=subprocess.PIPE, stderr=subprocess.PIPE
        ) as encoder,
    ):
        assert encoder.stdin is not None
        with contextlib.suppress(BrokenPipeError):  # its own message says more
            for picture in _pictures(scene, range(len(scene.time))):
                encoder.stdin.write(picture.tobytes())
        complaint = os.fsdecode(encoder.communicate()[1]).strip()
        if encoder.returncode:
            raise OSError(f"ffmpeg could not write {file}: {complaint}")


def still(scene: Scene) -> bytes:
    """Return one frame as a PNG."""
    stream = io.BytesIO()
    next(_pictures(scene, [len(scene.time) // 3])).save(stream, "PNG")
    return stream.getvalue()


def _filmed(flight: Flight) -> tuple[Scene, float]:
    """Return the scene, and the seconds for which each frame shows."""
    length = min(float(times(flight)[-1]), _LONGEST)
    scene = scene_of(flight, max(round(length * _RATE), 1) + 1)
    return scene, max(length / max(len(scene.time) - 1, 1), 1 / _RATE)


def _pictures(scene: Scene, frames: Iterable[int]) -> Iterator[Image.Image]:
    """Draw what stands still once, and over it only what moves."""
    figure = Figure((_WIDTH / 100, _HEIGHT / 100), dpi=100, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    ax = _stage(figure, scene)
    moving = []
    for layer in scene.layers:
        look = {"marker": "o", "ms": 0.8 * layer.size, "ls": ""} if layer.dots else {}
        moves = layer.points.ndim == 3
        first = layer.points[0] if moves else layer.points
        (line,) = ax.plot(*first.T, color=layer.colour, lw=0.7 * layer.size, animated=moves, **look)
        moving += [(line, layer.points)] * moves
    figure.text(0.98, 0.97, scene.caption, ha="right", va="top", color=style.GREY, size=9)
    clock = figure.text(0.02, 0.97, "", va="top", color=style.INK, animated=True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for frame in frames:
        canvas.restore_region(background)
        for line, points in moving:
            line.set_data_3d(*points[frame].T)
            figure.draw_artist(line)
        clock.set_text(f"t = {scene.time[frame]:.2f} s")
        figure.draw_artist(clock)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _stage(figure: Figure, scene: Scene) -> Any:
    with rc_context({"grid.color": style.FAINT}):  # the only way to colour a 3-D grid
        ax: Any = figure.add_axes((0, -0.1, 0.96, 1.25), projection="3d")
    for name, low, high in zip("xyz", scene.low, scene.high, strict=True):
        ax.set(**{f"{name}lim": (low, high), f"{name}label": f"{name} (m)"})
        getattr(ax, f"{name}axis").line.set_color(style.GREY)
        getattr(ax, f"{name}axis").set_pane_color("#f5f7fa" if name == "z" else "white")
        getattr(ax, f"{name}axis").set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.set_box_aspect(scene.high - scene.low, zoom=0.85)
    ax.view_init(elev=22, azim=-62)
    ax.tick_params(labelsize=8, colors=style.GREY)
    return ax
