"""What `rollout` and `evaluate` return. From a batch, each field has a first axis of flights."""

import dataclasses
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from udaan_jax._core import door
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax.vehicles import Vehicle


class Scores(Tabulated, eqx.Module):
    """A flight in a few numbers."""

    rmse: jax.Array  # m, of the steered point; a diverged flight holds its last valid error
    diverged: jax.Array  # a value was not finite, or the error grew by more than `max_error`
    min_tension: jax.Array | None  # N; below zero, a real cable would have gone slack
    measured: PyTree  # the mean of what `measure` returned, if one was given

    def _table(self) -> Table:
        return Table(_score_rows(self), title=f"Scores of {_count(self)}")


class Flight(Tabulated, eqx.Module):
    """A flight with its history. After a divergence, the last valid sample is repeated."""

    vehicle: Vehicle  # the nominal one, for drawing
    time: jax.Array  # s, shared by the flights of a batch
    states: Any
    reference: jax.Array  # m, where the steered point should be
    error: jax.Array  # m, the steered point less the reference
    commands: Any  # from the controller, before delay and limits
    actuation: Any  # what the actuators deliver
    usage: jax.Array | None  # of each actuator: its limits are at -1 and 1
    tension: jax.Array | None  # N, in each cable
    rmse: jax.Array  # m, over every step, even where the history is thinned
    diverged: jax.Array
    min_tension: jax.Array | None  # N; below zero, a real cable would have gone slack

    def __getitem__(self, index: Any) -> "Flight":
        """Return one flight of a batch or, for a slice or an array of indices, several."""
        if not self.rmse.ndim:
            raise TypeError("This is a single flight. Only those of a batch can be indexed.")
        index = np.arange(len(self.rmse))[index]  # JAX would clamp one that is out of range
        shared = ("vehicle", "time") if self.time.ndim == 1 else ()  # `jax.vmap` shares nothing
        own = {name: x for name, x in vars(self).items() if name not in shared}
        return dataclasses.replace(self, **jax.tree.map(lambda x: x[index], own))

    def plot(self, axes: Any = None) -> Any:
        """Plot the path, the position, the error and the actuators. Return the four axes."""
        return door.plots().plot_flight(self, axes)

    def play(self, *, frames: int = 150, embed: bool = True) -> Any:
        """Return a `Playback` in 3-D. With `embed=False` it keeps a notebook small."""
        return door.plots().Playback(self, frames=frames, embed=embed)

    def save(self, file: FilePath) -> None:
        """Write the numbers (.csv, .npz), a film (.gif, .mp4) or a report (.html)."""
        suffix = Path(file).suffix.lower()
        if suffix in (".csv", ".npz"):
            flights = door.files("flights")
            (flights.save_csv if suffix == ".csv" else flights.save_npz)(self, file)
        elif suffix in (".gif", ".mp4"):
            film = door.plots("film")
            (film.save_gif if suffix == ".gif" else film.save_mp4)(self, file)
        elif suffix == ".html":
            door.plots("reports").flight_report(self, Path(file).stem).save(file)
        else:
            raise InputError(f"{file} must end in .csv, .npz, .gif, .mp4 or .html.")

    def to_dataframe(self) -> Any:
        """Return a pandas DataFrame with the columns of the CSV file."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(door.files("flights").columns(self))

    def _table(self) -> Table:
        time, rows = np.asarray(self.time), _score_rows(self)
        largest = np.linalg.norm(np.asarray(self.error), axis=-1).max()
        rows.insert(-1, ("largest error", numbers(largest, "m")))
        if self.usage is not None:
            saturated = (np.abs(np.asarray(self.usage)) > 1 - 1e-4).any(axis=-1).mean()
            rows.insert(-1, ("time at an actuator's limit", f"{saturated:.1%}"))
        length = f"{numbers(time.max(), 's')}, {time.shape[-1]:,} samples"
        return Table(rows, title=f"{type(self.vehicle).__name__}: {_count(self)} of {length}")


def _count(x: Scores | Flight) -> str:
    return f"{x.rmse.size:,} flight{'s' * (x.rmse.size != 1)}"


def _score_rows(x: Scores | Flight) -> list[tuple[str, str]]:
    rmse, diverged = np.asarray(x.rmse), np.asarray(x.diverged)
    figures = {"median RMSE": np.median(rmse), "worst RMSE": rmse.max()}
    rows = [
        (name, numbers(v, "m")) for name, v in (figures if rmse.ndim else {"RMSE": rmse}).items()
    ]
    if x.min_tension is not None:
        rows.append(("least tension", numbers(np.asarray(x.min_tension).min(), "N")))
    return [
        *rows,
        ("diverged", f"{diverged.sum():,}" if rmse.ndim else "yes" if diverged else "no"),
    ]
