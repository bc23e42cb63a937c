"""Writing a simulated flight as named arrays or as a table, which `load_log` reads back."""

import re
from collections.abc import Iterator

import jax
import numpy as np
from scipy.spatial.transform import Rotation

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.atomic import FilePath, replacing
from udaan_jax._core.roles import declared_role
from udaan_jax.manif import SO3
from udaan_jax.simulation import Flight
from udaan_jax.vehicles import RotorThrusts

_SCORES = ("rmse", "diverged", "min_tension")
_OTHERS = {"reference": "reference", "error": "error", "command": "commands"}
_OTHERS |= {name: name for name in ("actuation", "usage", "tension")}
_TAKEN = {"time", "flight", "file", "allow_pickle", *_SCORES, *_OTHERS}
_SPATIAL = re.compile(r"(position|velocity|attitude|force|moment|reference|error)$")
_ROWS_AT_ONCE = 4096


def signals(flight: Flight) -> dict[str, np.ndarray]:
    """Return each array of the history by its name. A rotation is a matrix."""
    return {name: np.asarray(leaf) for name, leaf, _ in _leaves(flight)}


def columns(flight: Flight) -> dict[str, np.ndarray]:
    """Return one column for each number of a sample. A batch's flights follow one another."""
    shape = flight.error.shape[:-1]
    table = {"time": np.broadcast_to(times(flight), shape).ravel()}
    if len(shape) > 1:
        table = {"flight": np.arange(len(table["time"])) // shape[-1]} | table
    for name, leaf, spatial in _leaves(flight):
        x = np.asarray(leaf)
        if isinstance(leaf, SO3):
            x = _quaternions(x, time_axis=len(shape) - 1)
        labels = [[str(k + 1) for k in range(n)] for n in x.shape[len(shape) :]]
        if isinstance(leaf, SO3) or (spatial and labels and len(labels[-1]) == 3):
            labels[-1] = list("wxyz"[-x.shape[-1] :])
        for index in np.ndindex(x.shape[len(shape) :]):
            suffixes = [label[k] for label, k in zip(labels, index, strict=True)]
            table["_".join([name, *suffixes])] = x[..., *index].ravel()
    return table


def times(flight: Flight) -> np.ndarray:
    """Return the samples' times in float64, free of the jitter that float32 gives them."""
    time = np.asarray(flight.time).reshape(-1, flight.time.shape[-1])[0]
    if time.dtype == np.float64 or len(time) < 2:
        return time
    even = (np.arange(len(time)) * float(f"{time[1]:.7g}")).round(12)
    return even if np.allclose(even, time, rtol=1e-5, atol=0) else time


def save_csv(flight: Flight, file: FilePath) -> None:
    """Write a row for each sample, with the fewest digits that read back to the same bits."""
    table = columns(flight)
    numbers = [x.astype(int) if x.dtype == bool else x for x in table.values()]
    with replacing(file) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.write(",".join(table) + "\n")
        for first in range(0, len(table["time"]), _ROWS_AT_ONCE):
            cells = [x[first : first + _ROWS_AT_ONCE].astype(str).tolist() for x in numbers]
            stream.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def save_npz(flight: Flight, file: FilePath) -> None:
    """Write the history and the scores as plain arrays, which load without pickle."""
    scores = {name: x for name in _SCORES if (x := getattr(flight, name)) is not None}
    with replacing(file) as scratch, scratch.open("wb") as stream:
        np.savez_compressed(stream, time=times(flight), **signals(flight), **scores)


def _leaves(flight: Flight) -> Iterator[tuple[str, PyTree, bool]]:
    """Yield a name, an array or a manifold, and whether its last axis may be x, y and z."""
    for name, leaf, spatial in _named("", flight.states):
        yield f"state_{name}" if name in _TAKEN else name or "state", leaf, spatial
    for name, field in _OTHERS.items():
        yield from _named(name, getattr(flight, field))
    for name, x in flight.outputs.items():
        if name not in _OTHERS:
            yield from _named(f"output_{_word(name)}", x)


def _word(step: str) -> str:
    return str(int(step) + 1) if step.isdecimal() else re.sub(r"\W", "_", step)


def _named(name: str, node: PyTree, role: str | None = None) -> Iterator[tuple[str, PyTree, bool]]:
    below = dotted.children(node)
    if isinstance(node, RotorThrusts):
        yield name, node.newtons, False
    elif below.keys() in ({"newtons"}, {"newton_meters"}):  # a force or a torque
        yield name, *below.values(), True  # pyright: ignore[reportReturnType]
    elif below:
        for step, child in below.items():
            word = f"{name}_{_word(step)}" if name else _word(step)
            yield from _named(word, child, declared_role(node, step))
    elif any(isinstance(x, np.ndarray | jax.Array) for x in jax.tree.leaves(node)):
        by_name = role != "coefficients" and _SPATIAL.search(name) is not None
        yield name, node, role in ("position", "velocity") or by_name or hasattr(node, "vector")


def _quaternions(R: np.ndarray, time_axis: int) -> np.ndarray:
    """Return wxyz, with the sign that keeps it continuous in time."""
    q, sound = np.full((*R.shape[:-2], 4), np.nan), np.isfinite(R).all(axis=(-2, -1))
    sound[sound] = np.linalg.det(R[sound]) > 0
    if sound.any():
        q[sound] = np.roll(Rotation.from_matrix(R[sound]).as_quat(canonical=True), 1, axis=-1)
    q = np.moveaxis(q, time_axis, 0)
    q[1:] *= np.cumprod(np.where(np.sum(q[1:] * q[:-1], axis=-1, keepdims=True) < 0, -1, 1), axis=0)
    return np.moveaxis(q, 0, time_axis).astype(R.dtype)
