"""What `rollout` and `evaluate` return. From a batch, each field has a first axis of flights."""

import dataclasses
from dataclasses import KW_ONLY
from pathlib import Path
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from udaan_jax._core import door
from udaan_jax._core.arrays import PyTree, is_concrete
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.display import Table, Tabulated, numbers
from udaan_jax._core.errors import InputError
from udaan_jax.simulation.divergence import explain
from udaan_jax.simulation.loop import Sample
from udaan_jax.simulation.scenario import Scenario
from udaan_jax.vehicles import Ground, Vehicle


@jax.tree_util.register_static
class _Label(str):
    """Text that holds no leaves, so that `jax.tree.map` passes over it, even in `vars(flight)`."""


class Scores(Tabulated, eqx.Module):
    """A flight in a few numbers, as `evaluate` returns it. A batch has a row for each flight.

    Attributes:
        rmse: The root mean square of the tracking error. A diverged flight holds its last valid
            error.
        min_outputs: The least value of each of the vehicle's `named_outputs`, over the flight and
            over its components.
        max_outputs: Likewise, the greatest.
        error_unit: The unit of the tracking error, and so of `rmse`.

    Examples:
        ```python
        scores = uj.evaluate(uj.sample(uj.load("quadrotor"), 16))
        print(np.median(scores.rmse), scores.diverged.sum())
        ```
    """

    rmse: Float[Array, "*flights"]
    diverged: Bool[Array, "*flights"]  # see `why_diverged`
    min_tension: Float[Array, "*flights"] | None  # N; below zero, a real cable would be slack
    measured: PyTree  # the mean of what `measure` returned, if one was given
    _: KW_ONLY
    min_outputs: dict[str, Float[Array, "*flights"]] = eqx.field(default_factory=dict)
    max_outputs: dict[str, Float[Array, "*flights"]] = eqx.field(default_factory=dict)
    cause: Int[Array, "*flights"] | None = None  # a `Divergence`
    valid_until: Float[Array, "*flights"] | None = None  # s: when it diverged, or else its end
    error_unit: str = eqx.field(default="m", converter=_Label)

    def why_diverged(self) -> str:
        """Say when and why the flight diverged, and what to try. It is empty if none did.

        Examples:
            ```python
            pushed = uj.replace(uj.load("quadrotor"), {"environment.force": [0, 0, -50]})
            print(uj.evaluate(pushed).why_diverged())
            ```
        """
        return _why(self)

    def _table(self) -> Table:
        return Table(_score_rows(self), title=f"Scores of {_count(self)}", note=_why(self))


class Flight(Tabulated, eqx.Module):
    """A flight with its history, as `rollout` returns it. A batch has a first axis of flights.

    After a divergence, the last valid sample is repeated.

    Attributes:
        min_outputs: The least value of each of the vehicle's `named_outputs`, over the flight and
            over its components.
        max_outputs: Likewise, the greatest.
        error_unit: The unit of the tracking error, and so of `rmse`.

    Examples:
        ```python
        flight = uj.rollout(uj.load("quadrotor"))
        print(flight.rmse, flight.states.position[:, 2].max())  # m
        flight.save("flight.csv")
        ```
    """

    vehicle: Vehicle  # the nominal one, for drawing
    time: Float[Array, " samples"]  # s, shared by the flights of a batch
    states: PyTree  # the vehicle's true state, with an axis of samples in each field
    reference: Float[Array, "*flights samples 3"]  # m, where the steered point should be
    error: Float[Array, "*flights samples error"]  # by default the steered point less the reference
    commands: PyTree  # from the controller, before delay and limits
    actuation: PyTree  # what the actuators deliver
    usage: Float[Array, "*flights samples actuators"] | None  # the limits are at -1 and 1
    tension: jax.Array | None  # N, in each cable: the output of that name
    rmse: Float[Array, "*flights"]  # over every step, even where the history is thinned
    diverged: Bool[Array, "*flights"]  # see `why_diverged`
    min_tension: Float[Array, "*flights"] | None  # N; below zero, a real cable would be slack
    _: KW_ONLY
    outputs: dict[str, jax.Array] = eqx.field(default_factory=dict)  # see `Vehicle.named_outputs`
    min_outputs: dict[str, Float[Array, "*flights"]] = eqx.field(default_factory=dict)
    max_outputs: dict[str, Float[Array, "*flights"]] = eqx.field(default_factory=dict)
    cause: Int[Array, "*flights"] | None = None  # a `Divergence`
    valid_until: Float[Array, "*flights"] | None = None  # s: when it diverged, or else its end
    error_unit: str = eqx.field(default="m", converter=_Label)
    ground: Ground | None = None  # the nominal one, for drawing

    def why_diverged(self) -> str:
        """Say when and why the flight diverged, and what to try. It is empty if none did."""
        return _why(self)

    @property
    def steered_point(self) -> Float[Array, "*flights samples 3"]:
        """Where the steered point was, in metres."""
        recorded = self.outputs.get("steered_point")
        if recorded is None and isinstance(self.reference, np.ndarray) and is_concrete(self.error):
            return cast(Array, self.reference + np.asarray(self.error))  # JAX would round a far one
        return self.reference + self.error if recorded is None else recorded

    def __getitem__(self, index: int | slice | ArrayLike) -> "Flight":
        """Return one flight of a batch or, for a slice or an array of indices, several."""
        if not self.rmse.ndim:
            raise TypeError("This is a single flight. Only those of a batch can be indexed.")
        index = np.arange(len(self.rmse))[
            cast(slice, index)
        ]  # JAX would clamp one that is out of range
        shared = ("vehicle", "ground", "time") * (self.time.ndim == 1)  # `jax.vmap` shares nothing
        own = {name: x for name, x in vars(self).items() if name not in shared}
        return dataclasses.replace(self, **jax.tree.map(lambda x: x[index], own))

    def plot(self, axes: Any = None) -> Any:
        """Plot the trajectory, the position, the error and the actuators. Return the four axes.

        Args:
            axes: Matplotlib's axes to draw on. By default a new figure is made.

        Examples:
            ```python
            flight = uj.rollout(uj.load("quadrotor"))
            flight.plot()
            ```
        """
        return door.plots().plot_flight(self, axes)

    def play(self, *, frames: int = 150, embed: bool = True) -> Any:
        """Return a `Playback` in 3-D.

        Args:
            frames: The most frames to keep.
            embed: Whether a notebook's output holds Plotly's script, and so plays anywhere.

        Examples:
            ```python
            flight = uj.rollout(uj.load("quadrotor"))
            flight.play(frames=100).save("flight.html")
            ```
        """
        return door.plots().Playback(self, frames=frames, embed=embed)

    def save(self, file: FilePath) -> None:
        """Write the numbers (.csv, .npz), a film (.gif, .mp4) or a report (.html).

        Args:
            file: Its suffix chooses the format.

        Examples:
            ```python
            flight = uj.rollout(uj.load("quadrotor"))
            flight.save("flight.csv")
            ```
        """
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
        """Return a pandas DataFrame with the columns of the CSV file.

        Examples:
            ```python
            flight = uj.rollout(uj.load("quadrotor"))
            flight.to_dataframe().describe()
            ```
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(door.files("flights").columns(self))

    def _table(self) -> Table:
        time, rows = np.asarray(self.time), _score_rows(self)
        largest = np.linalg.norm(np.asarray(self.error), axis=-1).max()
        rows.insert(-1, ("largest error", numbers(largest, self.error_unit)))
        if self.usage is not None:
            at_limit = (np.abs(np.asarray(self.usage)) > 1 - 1e-4).any(axis=-1)
            if self.valid_until is not None:  # later samples only repeat the last valid one
                end = np.where(self.diverged, self.valid_until, np.inf)
                at_limit = at_limit[time < end[..., None] * (1 - 1e-6)]
            saturated = at_limit.sum() / max(at_limit.size, 1)
            rows.insert(-1, ("time at an actuator's limit", f"{saturated:.1%}"))
        length = f"{numbers(time.max(), 's')}, {time.shape[-1]:,} samples"
        title = f"{type(self.vehicle).__name__}: {_count(self)} of {length}"
        return Table(rows, title=title, note=_why(self))


def record(sample: Sample) -> dict[str, PyTree]:
    """Return what a history keeps of each sample, under the names of `Flight`'s fields."""
    return {
        "states": sample.state,
        "error": sample.error,
        "commands": sample.command,
        "actuation": sample.actuation,
        "usage": sample.usage,
        "outputs": sample.outputs,
    }


def assemble(scenario: Scenario, scores: Scores, history: dict[str, PyTree]) -> Flight:
    """Return the flight of a `history`: rows of `record`, with "time" and "reference"."""
    summary = {name: x for name, x in vars(scores).items() if name != "measured"}
    drawn = {"vehicle": scenario.vehicle, "ground": scenario.environment.ground}
    return Flight(tension=history["outputs"].get("tension"), **drawn, **history, **summary)


def _why(x: Scores | Flight) -> str:
    return "" if x.cause is None or x.valid_until is None else explain(x.cause, x.valid_until)


def _count(x: Scores | Flight) -> str:
    return f"{x.rmse.size:,} flight{'s' * (x.rmse.size != 1)}"


def _score_rows(x: Scores | Flight) -> list[tuple[str, str]]:
    rmse, diverged = np.asarray(x.rmse), np.asarray(x.diverged)
    ranked = np.where(diverged, np.inf, rmse)  # one that diverges at once holds a small error
    figures = {"median RMSE": np.median(ranked), "worst RMSE": ranked.max()}
    rows = [
        (name, "diverged" if v == np.inf else numbers(v, x.error_unit))
        for name, v in (figures if rmse.ndim else {"RMSE": rmse}).items()
    ]
    if x.min_tension is not None:
        rows.append(("least tension", numbers(np.asarray(x.min_tension).min(), "N")))
    for name in sorted(x.min_outputs.keys() - {"tension", "steered_point"}):
        least, most = np.min(x.min_outputs[name]), np.max(x.max_outputs[name])
        rows.append((name, f"{numbers(least)} to {numbers(most)}"))
    return [
        *rows,
        ("diverged", f"{diverged.sum():,}" if rmse.ndim else "yes" if diverged else "no"),
    ]
