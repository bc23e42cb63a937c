"""Obstacles as wire frames in space, and as outlines in a plane."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy
from matplotlib.axes import Axes

from udaan_jax.manif import so3
from udaan_jax.plots import style
from udaan_jax.references import Box, Cylinder, Obstacle, Sphere

_ANGLES = np.linspace(0, 2 * np.pi, 33)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_ENDLESS = 0.25  # of the scene's size, by which an endless cylinder is drawn past the flight


def wire_frame(obstacle: Obstacle, flown: np.ndarray) -> list[np.ndarray]:
    """Return polylines, to be seen beside these points. A user's own solid has none."""
    if isinstance(obstacle, Sphere):
        planes = itertools.combinations(np.eye(3), 2)
        lines = [float(obstacle.radius) * _CIRCLE @ np.array(plane) for plane in planes]
    elif isinstance(obstacle, Cylinder):
        lines = _cylinder(obstacle, flown - np.asarray(obstacle.center))
    elif isinstance(obstacle, Box):
        corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
        edges = [x for x in itertools.combinations(corners, 2) if np.sum(x[0] != x[1]) == 1]
        lines = list(
            np.array(edges) * np.asarray(obstacle.size) @ np.asarray(so3.exp(obstacle.rotation)).T
        )
    else:
        return []
    return [np.asarray(obstacle.center) + np.asarray(line) for line in lines]


def add_outlines(
    ax: Axes, obstacles: Sequence[Obstacle], flown: np.ndarray, plane: list[int]
) -> None:
    """Shade what each obstacle covers, as seen in the `plane` of two world axes."""
    frames = filter(None, (wire_frame(x, flown) for x in obstacles))
    for k, lines in enumerate(frames):
        points = np.concatenate(lines)[:, plane]
        hull = points[scipy.spatial.ConvexHull(points).vertices]
        ax.fill(*hull.T, color=style.GREY, alpha=0.35, lw=0, label=None if k else "obstacles")


def _cylinder(cylinder: Cylinder, flown: np.ndarray) -> list[np.ndarray]:
    axis = np.asarray(cylinder.axis) / np.linalg.norm(cylinder.axis)
    ring = float(cylinder.radius) * _CIRCLE @ np.linalg.svd(axis[None])[2][1:]
    if cylinder.length is None:
        along, more = flown @ axis, _ENDLESS * np.ptp(flown, axis=0).max()
        ends = np.array([along.min() - more, along.max() + more])
    else:
        ends = float(cylinder.length) * np.array([-0.5, 0.5])
    rings = ring + ends[:, None, None] * axis
    return [*rings, *rings[:, :-1:4].swapaxes(0, 1)]
