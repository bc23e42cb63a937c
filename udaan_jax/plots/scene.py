"""What a flight looks like in space, frame by frame, whatever draws it.

It goes by the state's fields and by the vehicle's `rotors`, `outline()` and `skeleton(state)`. The
airframes are at `position`, or else at the first field declared to have that role, and a load
is at `payload_position`. Whatever is absent is left out.
"""

import html
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from udaan_jax._core import dotted, roles
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.errors import InputError
from udaan_jax.files.flights import times
from udaan_jax.manif import SO3
from udaan_jax.plots import style
from udaan_jax.plots.flights import on_host
from udaan_jax.plots.obstacles import wire_frame
from udaan_jax.references import Obstacle
from udaan_jax.simulation import Flight
from udaan_jax.vehicles import ArticulatedBody, Helicopter, Rotors, Vehicle

_LEAST_REACH = 0.06  # of the scene's size: a smaller airframe is enlarged, or it would be a dot
_PATH_POINTS = 1500


class Layer(NamedTuple):
    """Lines, parted by rows of NaN, or dots."""

    name: str
    points: np.ndarray  # m: (frames, k, 3), or (k, 3) for what does not move
    colour: str
    size: float  # pixels, of a line's width or a dot's diameter
    dots: bool = False


class Scene(NamedTuple):
    """Layers in a box, which has the same scale along each axis."""

    time: np.ndarray  # s, of each frame
    layers: list[Layer]
    low: np.ndarray
    high: np.ndarray
    caption: str


def scene_of(
    flight: Flight, frames: int, waypoints: ArrayLike = (), obstacles: Sequence[Obstacle] = ()
) -> Scene:
    """Return up to this many evenly spaced frames of one flight."""
    host = on_host(flight)
    if host.rmse.ndim:
        raise InputError("This is a batch of flights. Pick one to show, as in flight[0].")
    reference = np.asarray(host.reference)
    time, flown = times(host), np.asarray(host.steered_point)
    picks, on_path = (_spread(len(time), n) for n in (frames, _PATH_POINTS))
    states = jax.tree.map(lambda x: x[picks], host.states)
    position, load, orientation = _bodies(states)
    if position is None and load is None:
        position = flown[picks, None]

    layers = [
        Layer("reference", reference[on_path], style.GREY, 1.5),
        Layer("flown", flown[on_path], style.SKY, 2),
        Layer("target", reference[picks, None], style.GREY, 6, dots=True),
    ]
    if np.size(waypoints):
        marks = np.asarray(waypoints).reshape(-1, 3)
        layers.append(Layer("waypoints", marks, style.GREEN, 7, dots=True))
    if wires := [line[None] for x in obstacles for line in wire_frame(x, reference)]:
        layers.append(Layer("obstacles", _joined(wires)[0], style.GREY, 1.5))
    has_links = isinstance(flight.vehicle, ArticulatedBody)
    if lines := _skeleton(flight.vehicle, states, len(picks), position, load):
        look = ("links", style.INK, 3) if has_links else ("cables", style.RED, 2)
        layers.append(Layer(look[0], _joined(lines), *look[1:]))
    if load is not None:
        layers.append(Layer("load", load, style.RED, 10, dots=True))
    caption = ""
    if position is not None:
        layers.append(Layer("vehicle", position, style.INK, 10 if orientation is None else 5, True))
        is_airframe = not has_links or hasattr(flight.vehicle, "rotors")
        if is_airframe and orientation is not None and orientation.shape[1] == position.shape[1]:
            low, high = _bounds(layers)
            size = 0.0 if has_links else np.max(high - low)  # an arm is never enlarged
            airframes, scale = _airframes(host.vehicle, position, orientation, size)
            layers += airframes
            caption = f"airframe drawn {scale:g}× life size" if scale > 1 else ""
    if host.ground is not None:
        layers.insert(0, _ground(float(host.ground.height), *_bounds(layers)))
    low, high = _bounds(layers)
    size = max(np.max(high - low), 0.1)
    half = np.maximum(high - low, 0.4 * size) / 2 + 0.04 * size
    return Scene(time[picks], layers, (low + high) / 2 - half, (low + high) / 2 + half, caption)


def side_by_side(scenes: Mapping[str, Scene]) -> Scene:
    """Return named flights in one space, each in its own colour. One that ends stands still."""
    time = max((scene.time for scene in scenes.values()), key=lambda time: time[-1])
    layers = []
    for k, (name, scene) in enumerate(scenes.items()):
        nearest = np.abs(scene.time - time[:, None]).argmin(axis=1)
        for layer in scene.layers:
            points = layer.points[nearest] if layer.points.ndim == 3 else layer.points
            if layer.name in ("flown", "cables", "links", "load", "rotors"):
                label = html.escape(name) if layer.name == "flown" else "vehicle"
                layer = layer._replace(name=label, colour=style.colour(k, name))
            elif k:
                layer = layer._replace(name="vehicle")  # which the legend leaves out
            layers.append(layer._replace(points=points))
    low, high = (np.array([getattr(x, end) for x in scenes.values()]) for end in ("low", "high"))
    return Scene(
        time, layers, low.min(axis=0), high.max(axis=0), next(iter(scenes.values())).caption
    )


def _ground(height: float, low: np.ndarray, high: np.ndarray) -> Layer:
    """Return a grid under all else."""
    half = np.maximum(high - low, 0.4 * np.max(high - low))[:2] * 0.55
    x, y = np.linspace((low + high)[:2] / 2 - half, (low + high)[:2] / 2 + half, 9).T
    lines = [[(a, b, height) for b in y[::8]] for a in x]
    lines += [[(a, b, height) for a in x[::8]] for b in y]
    return Layer("ground", _joined([np.array(line)[None] for line in lines])[0], style.GREEN, 0.7)


def _spread(samples: int, most: int) -> np.ndarray:
    return np.linspace(0, samples - 1, min(samples, most)).round().astype(int)


def _bodies(states: PyTree) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None]:
    """Return the airframes' positions, the load's, and the airframes' orientations."""
    fields, usual = dotted.children(states), ("position", "payload_position")
    others = (x for x in fields if x not in usual and roles.declared_role(states, x) == "position")
    airframe = "position" if "position" in fields else next(others, "")
    load = "payload_position" if "payload_position" in fields else ""
    rotations = (name for name, x in fields.items() if isinstance(x, SO3))
    alone = "" if load else next(rotations, "")  # beside a load, a rotation may be the load's
    turning = "orientation" if "orientation" in fields else alone
    return _field(states, airframe, 3), _field(states, load, 3), _field(states, turning, 3, 3)


def _field(states: PyTree, name: str, *shape: int) -> np.ndarray | None:
    """Return a field as (frames, bodies, *shape), or None if there is none of that shape."""
    values = np.asarray(dotted.children(states).get(name, ()))
    if values.ndim <= len(shape) or values.shape[-len(shape) :] != shape:
        return None
    return values.reshape(len(values), -1, *shape)


def _skeleton(
    vehicle: Vehicle,
    states: PyTree,
    frames: int,
    position: np.ndarray | None,
    load: np.ndarray | None,
) -> list[np.ndarray]:
    if skeleton := getattr(vehicle, "skeleton", None):  # by frames, so that it may use NumPy
        each = (jax.device_put(jax.tree.map(lambda x, k=k: x[k], states)) for k in range(frames))
        return [np.array(line) for line in zip(*map(skeleton, each), strict=True)]
    if position is None or load is None:
        return []
    return [np.stack([end, load[:, 0]], axis=1) for end in position.swapaxes(0, 1)]


def _airframes(
    vehicle: Vehicle, position: np.ndarray, orientation: np.ndarray, size: float
) -> tuple[list[Layer], float]:
    """Return the layers of every airframe, and how many times they are enlarged."""
    count = position.shape[1]
    members = getattr(vehicle, "quadrotors", [vehicle] * count)
    shapes = [_outline(member) for member in members]
    reach = max(
        np.linalg.norm(line, axis=1).max() for x in shapes for part in x.values() for line in part
    )
    scale = max(1, round(_LEAST_REACH * size / reach))

    def placed(name: str) -> np.ndarray:
        return _joined(
            [
                position[:, k, None] + scale * line @ orientation[:, k].mT
                for k, shape in enumerate(shapes)
                for line in shape.get(name, ())
            ]
        )

    looks = {"arms": (style.INK, 2.5), "rotors": (style.BLUE, 2), "nose": (style.ORANGE, 3)}
    names = dict.fromkeys(name for shape in shapes for name, lines in shape.items() if len(lines))
    return [Layer(name, placed(name), *looks.get(name, (style.INK, 2))) for name in names], scale


def _outline(vehicle: Vehicle) -> dict[str, list[np.ndarray]]:
    """Return an airframe's polylines in body axes. One with ideal rotors is drawn as a plain X."""
    if outline := getattr(vehicle, "outline", None):
        return {name: [*map(np.asarray, lines)] for name, lines in outline().items()}
    if isinstance(vehicle, Helicopter):
        length = float(vehicle.tail_length)
        hubs, axes = length * np.array([[0, 0, 0.2], [-1, 0, 0]]), np.eye(3)[[2, 1]]
        radii = length * np.array([0.8, 0.15])
    else:
        rotors = getattr(vehicle, "rotors", None)
        hubs, axes, _ = (rotors if isinstance(rotors, Rotors) else Rotors()).geometry(np)
        length = np.linalg.norm(hubs, axis=1).max()
        gaps = np.linalg.norm(hubs[:, None] - hubs, axis=2)
        radii = np.full(len(hubs), 0.36 * gaps[gaps > 0.3 * length].min(initial=2 * length))
    angles = np.linspace(0, 2 * np.pi, 1 + max(12, 48 // len(hubs)))
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    planes = np.linalg.svd(axes[:, None])[2][:, 1:]  # two unit vectors normal to each axis
    return {
        "arms": [np.stack([0 * hub, hub]) for hub in hubs],
        "rotors": list(np.asarray(hubs)[:, None] + radii[:, None, None] * circle @ planes),
        "nose": [np.array([[0, 0, 0], [0.7 * length, 0, 0]])],
    }


def _joined(lines: list[np.ndarray]) -> np.ndarray:
    gap = np.full((len(lines[0]), 1, 3), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)][:-1], axis=1)


def _bounds(layers: list[Layer]) -> tuple[np.ndarray, np.ndarray]:
    points = np.concatenate([layer.points.reshape(-1, 3) for layer in layers])
    points = points[np.isfinite(points).all(axis=1)]
    return (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(3), np.ones(3))
