"""Figures of flights: one, a batch, or several side by side."""

from collections.abc import Callable, Mapping, Sequence

import jax
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from udaan_jax._core import dotted
from udaan_jax._core.errors import InputError
from udaan_jax.files.flights import times
from udaan_jax.plots import style
from udaan_jax.plots.obstacles import add_outlines
from udaan_jax.references import Obstacle
from udaan_jax.simulation import Flight
from udaan_jax.vehicles import RotorThrusts

Flights = Flight | Mapping[str, Flight]
_MOST_PATHS = 40  # of a batch


def plot_flight(
    flight: Flight,
    axes: style.GivenAxes = None,
    *,
    waypoints: ArrayLike = (),
    obstacles: Sequence[Obstacle] = (),
) -> np.ndarray:
    """Plot the trajectory, the position, the error and the actuators on four axes.

    Args:
        flight: One flight, or a batch, which is drawn as bands.
        waypoints: Points to mark and number, as rows of x, y and z in metres.
        obstacles: Solids to shade.

    Examples:
        ```python
        from udaan_jax import plots
        axes = plots.plot_flight(uj.rollout(uj.load("quadrotor")))
        axes[0].figure.savefig("flight.png")
        ```
    """
    flight = on_host(flight)
    axes = style.some_axes(axes, 2, 2, (10, 6.6))
    plot_path(flight, axes[0], waypoints=waypoints, obstacles=obstacles)
    _plot_position(flight, axes[1])
    plot_error(flight, axes[2])
    plot_actuators(flight, axes[3])
    return axes


def plot_comparison(flights: Mapping[str, Flight], axes: style.GivenAxes = None) -> np.ndarray:
    """Plot the trajectories and the errors of several flights on two axes, and return them.

    Args:
        flights: Flights or batches, by the names that the legend shows.

    Examples:
        ```python
        from udaan_jax import plots
        scenario = uj.load("quadrotor")
        heavy = uj.replace(scenario, {"vehicle.mass": 1.1})
        plots.plot_comparison({"nominal": uj.rollout(scenario), "heavy": uj.rollout(heavy)})
        ```
    """
    axes = style.some_axes(axes, 1, 2, (10, 3.8))
    plot_path(flights, axes[0])
    plot_error(flights, axes[1])
    return axes


def plot_path(
    flights: Flights,
    ax: Axes | None = None,
    *,
    waypoints: ArrayLike = (),
    obstacles: Sequence[Obstacle] = (),
) -> Axes:
    """Plot the steered point and its reference, in the plane in which they move most.

    Args:
        flights: One flight, a batch, or a dict of either by name. Of a batch, the first 40 are
            drawn.
        waypoints: Points to mark and number, as rows of x, y and z in metres.
        obstacles: Solids to shade.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_path(uj.rollout(uj.load("quadrotor")), waypoints=[[0, 0, 1], [1.5, 0, 1]])
        ```
    """
    named, ax = _named(flights), style.one_axes(ax)
    paths = {name: _rows(x.steered_point)[:_MOST_PATHS] for name, x in named.items()}
    references = np.unique(_rows(next(iter(named.values())).reference)[:_MOST_PATHS], axis=0)
    # A flight that runs away must not shrink the rest to a dot.
    sound = [paths[name][~np.ravel(x.diverged)[:_MOST_PATHS]] for name, x in named.items()]
    shown = [references, *(sound if any(map(len, sound)) else paths.values())]
    points = np.nan_to_num(np.concatenate([x.reshape(-1, 3) for x in shown]))
    spread = np.ptp(references, axis=(0, 1)) + 0.1 * np.ptp(points, axis=0)
    across, up = np.delete([0, 1, 2], 2 - np.argmin(spread[::-1]))

    for k, (name, path) in enumerate(paths.items()):
        look = {"color": style.colour(k, name), "lw": 1.6 if len(path) == 1 else 0.6}
        lines = ax.plot(path[..., across].T, path[..., up].T, alpha=len(path) ** -0.25, **look)
        lines[0].set_label(name or "flown")
        ax.plot(path[:, 0, across], path[:, 0, up], "o", color=look["color"], ms=3 * look["lw"])
    marker = "+" if np.ptp(references, axis=1).max() == 0 else ""
    look = {"color": style.INK, "ls": (0, (4, 3)), "lw": 1, "marker": marker, "markevery": [0]}
    ax.plot(references[..., across].T, references[..., up].T, **look)[0].set_label("reference")
    if len(marks := np.reshape(waypoints, (-1, 3))[:, [across, up]]):
        ax.plot(*marks.T, "D", color=style.GREEN, ms=5, label="waypoints", zorder=3)
        for k, (x, y) in enumerate(marks[:_MOST_PATHS], 1):
            ax.annotate(str(k), (x, y), (5, 5), textcoords="offset points", size=9)
    add_outlines(ax, obstacles, points, [across, up])
    ax.ignore_existing_data_limits = True
    ax.update_datalim(points[:, [across, up]])
    ax.autoscale_view()
    ax.set_aspect("equal", adjustable="datalim")
    title = "Trajectory, from above" if up == 1 else "Trajectory, from the side"
    return style.finish(ax, title, f"{'xyz'[across]} (m)", f"{'xyz'[up]} (m)")


def plot_error(flights: Flights, ax: Axes | None = None) -> Axes:
    """Plot the distance from the reference, on a log scale where flights differ greatly.

    Args:
        flights: One flight, a batch, or a dict of either by name.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_error(uj.rollout(uj.load("quadrotor")))
        ```
    """
    named = _named(flights)
    label = f"error ({next(iter(named.values())).error_unit})"
    ax = plot_bands(named, lambda x: np.linalg.norm(x.error, axis=-1), label, ax)
    rmse = [np.median(x.rmse) for x in named.values()]
    if max(rmse) > 20 * min(rmse) > 0:
        ax.set_ylim(min(rmse) / 20, 1.5 * ax.dataLim.y1)
        style.logarithmic(ax, "y")
    else:
        ax.set_ylim(bottom=0)
    return style.finish(ax, "Distance from the reference", "time (s)", label)


def plot_bands(
    flights: Flights,
    signal: Callable[[Flight], ArrayLike] | None = None,
    label: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Plot a signal over a batch: its median, and bands that hold 50%, 90% and all of the flights.

    Args:
        flights: One flight, a batch, or a dict of either by name.
        signal: `signal(flight)` gives one number a sample. By default it is the distance from the
            reference.
        label: The name and the unit of `signal`, for the y axis.

    Examples:
        ```python
        from udaan_jax import plots
        flights = uj.rollout(uj.sample(uj.load("quadrotor"), 16), every=10)
        plots.plot_bands(flights, lambda x: x.states.position[..., 2], "height (m)")
        ```
    """
    if signal is None:
        return plot_error(flights, ax)
    named, ax = _named(flights), style.one_axes(ax)
    for k, (name, flight) in enumerate(named.items()):
        values, expected = np.asarray(signal(flight), float), flight.error.shape[:-1]
        if values.shape != expected:
            raise InputError(
                f"signal must give one number a sample, shape {expected}, got {values.shape}. "
                "Pick a component with [..., 0]."
            )
        if not name and values.ndim > 1:
            name = f"median, with 50%, 90% and all of {len(values):,} flights"
        _draw(ax, flight, values, style.colour(k, name), name)
    return style.finish(ax, "", "time (s)", label)


def plot_tension(flight: Flight, ax: Axes | None = None) -> Axes:
    """Plot the tension in each cable. Below zero, a real one would be slack.

    Examples:
        ```python
        from udaan_jax import plots
        plots.plot_tension(uj.rollout(uj.load("slack")))
        ```
    """
    flight = on_host(flight)
    if flight.tension is None:
        raise InputError(f"A {type(flight.vehicle).__name__} has no cable, and so no tension.")
    ax = style.one_axes(ax)
    _draw_each(ax, flight, flight.tension)
    ax.axhline(0, color=style.GREY, lw=1)
    return style.finish(ax, "Cable tension", "time (s)", "tension (N)")


def on_host(flight: Flight) -> Flight:
    """Return the flight in NumPy, where taking a slice compiles nothing."""
    if not isinstance(flight, Flight):
        raise TypeError(f"Expected a Flight, got {type(flight).__name__}. See uj.rollout.")
    return jax.device_get(flight)


def _plot_position(flight: Flight, ax: Axes) -> None:
    position, reference = flight.steered_point, _rows(flight.reference)[0]
    for k, name in enumerate("xyz"):
        _draw(ax, flight, position[..., k], style.colour(k), name)
    lines = ax.plot(times(flight), reference, color=style.INK, ls=(0, (4, 3)), lw=0.8)
    lines[0].set_label("reference")
    style.finish(ax, "Position of the steered point", "time (s)", "position (m)")


def plot_actuators(flight: Flight, ax: Axes) -> None:
    """Plot each actuator's demand or, where they have no limits, what they deliver."""
    if flight.usage is not None:
        _draw_usage(ax, flight, 50 * (np.asarray(flight.usage) + 1))
        for limit in (0, 100):
            ax.axhline(limit, color=style.GREY, lw=1)
        style.finish(ax, "Actuators", "time (s)", "demand (% of range)")
        return
    if not jax.tree.leaves(flight.actuation):
        style.finish(ax, "No actuators", "time (s)")
        return
    # Without limits there is no common scale, so show the first part: the force, if there is one.
    path, values = jax.tree.leaves_with_path(flight.actuation)[0]
    address = jax.tree_util.keystr(path, simple=True, separator=".")
    unit = dotted.unit_at(flight.actuation, address) if address else ""
    name = {"N": "force", "N m": "torque"}.get(unit, address.rpartition(".")[2] or "command")
    _draw_each(ax, flight, values, "xyz" if unit else "")
    style.finish(ax, "Actuators", "time (s)", style.with_unit(name, unit))


def _draw_usage(ax: Axes, flight: Flight, percent: np.ndarray) -> None:
    members: tuple[object, ...] = (
        flight.actuation if type(flight.actuation) is tuple else ()
    )  # of a team
    counts = [x.newtons.shape[-1] if isinstance(x, RotorThrusts) else 0 for x in members]
    owners = [k for k, count in enumerate(counts) for _ in range(count)]
    if len(owners) != percent.shape[-1]:
        _draw_each(ax, flight, percent)
        return
    for rotor, k in enumerate(owners):
        name = f"vehicle {k + 1}" if rotor == owners.index(k) else ""
        _draw(ax, flight, percent[..., rotor], style.colour(k), name, width=1.0)


def _draw_each(ax: Axes, flight: Flight, values: ArrayLike, names: str = "") -> None:
    values = np.reshape(values, (*flight.error.shape[:-1], -1))
    count = values.shape[-1]
    for k in range(count):
        name = names[k] if len(names) == count else f"{k + 1}" if 1 < count <= 4 else ""
        _draw(ax, flight, values[..., k], style.colour(k), name, width=1.0)


def _draw(
    ax: Axes, flight: Flight, values: ArrayLike, colour: str, label: str, width: float = 1.5
) -> None:
    time, values = times(flight), np.asarray(values)
    if values.ndim > 1:
        levels = np.percentile(values.reshape(-1, len(time)), [0, 5, 25, 50, 75, 95, 100], axis=0)
        for k, alpha in enumerate((0.08, 0.14, 0.2)):
            ax.fill_between(time, levels[k], levels[-1 - k], color=colour, alpha=alpha, lw=0)
        values = levels[3]
    elif flight.diverged:  # what follows is only the last valid sample, repeated
        last = np.flatnonzero((flight.error != flight.error[-1]).any(axis=1)).max(initial=0)
        values = np.where(np.arange(len(time)) <= last, values, np.nan)
        ax.plot(time[last], values[last], "x", color=colour)
        ax.update_datalim([(time[-1], 0)], updatey=False)
    ax.plot(time, values, color=colour, lw=width, label=label)
    ax.margins(x=0)


def _named(flights: Flights) -> dict[str, Flight]:
    named = flights if isinstance(flights, Mapping) else {"": flights}
    if not named:
        raise InputError(
            "is empty. Give a dict such as {'tuned': uj.rollout(scenario)}.", path="flights"
        )
    return {str(name): on_host(flight) for name, flight in named.items()}


def _rows(points: ArrayLike) -> np.ndarray:
    return np.reshape(points, (-1, *np.shape(points)[-2:]))
