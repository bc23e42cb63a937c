"""The reports of a flight and of a tuning, each one page of HTML."""

import dataclasses
import math

import jax
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax.plots import flights, stability, tuning
from udaan_jax.plots.page import Page
from udaan_jax.plots.playback import Playback
from udaan_jax.plots.style import report_axes, with_unit
from udaan_jax.simulation import Flight, Scenario, rollout
from udaan_jax.tuning import Analysis, TuneResult
from udaan_jax.tuning.evidence import STRETCH

_MOST_SAMPLES = 6000  # of a flight that is flown only to be drawn
_TURN = "Drag to turn the view."


def flight_report(
    flight: Flight, title: str, scenario: Scenario | None = None, analysis: Analysis | None = None
) -> Page:
    """Return the page of a flight or, with the worst of them played back, of a batch."""
    flight = flights.on_host(flight)
    table = flight._table()
    page = Page(title or "Flight", table.title)
    if np.any(flight.diverged):
        lead = "Some flights diverged." if flight.rmse.ndim else "The flight diverged."
        page.notice(lead, "From then on, the last valid sample repeats.", "bad")
    if analysis is not None and not analysis.stable:
        page.notice("The loop is unstable at hover.", "Tune its gains before flying it.", "bad")
    page.table(table.rows)

    if flight.rmse.ndim:
        page.heading("Playback", f"The flight with the largest RMSE. {_TURN}")
    else:
        page.heading("Playback", _TURN)
    Playback(flight[np.argmax(flight.rmse)] if flight.rmse.ndim else flight).add_to(page)
    page.heading("Tracking")
    axes = flights.plot_flight(flight, report_axes(2, 2, height=6.6))
    page.figure(axes[0].figure, "The path, the position, the error and the actuators")
    if flight.tension is not None:
        ax = flights.plot_tension(flight, report_axes(height=2.8)[0])
        page.figure(ax.figure, "Cable tension against time")
    if analysis is not None:
        page.heading("Stability", "Of the loop linearised at hover, without noise.")
        page.table(analysis._table().rows)
        axes = stability.plot_analysis(analysis, report_axes(1, 2, height=3.8))
        page.figure(axes[0].figure, "The poles and the step responses")
    if scenario is not None:
        page.heading("Scenario")
        page.table(scenario._table().rows)
    return page


def tuning_report(result: TuneResult, title: str) -> Page:
    """Return the page of a tuning: the verdict, and then the evidence for it."""
    scenario, table = result.scenario, result._table()
    parts = f"{type(scenario.controller).__name__} on a {type(scenario.vehicle).__name__}"
    page = Page(title or "Tuning", f"{parts}, tuned in {result.evaluations} evaluations")
    if result.success:
        doubtful = result.interrupted or result.after.long_diverged
        page.notice("Passed.", result.message, "caution" if doubtful else "good")
    else:
        page.notice("Failed.", result.message, "bad")
    page.table(table.rows, (table.title, *table.header[1:]))
    axes = report_axes(1, 2, height=3.6)
    tuning.plot_loss(result, axes[0])
    tuning.plot_errors(result, axes[1])
    page.figure(axes[0].figure, "Loss against evaluation, and the distribution of errors")

    long = _long_flights(result)
    short = {name: _first(flight, scenario.duration) for name, flight in long.items()}
    page.heading("Path before and after", "With each uncertain value at its nominal one.")
    axes = flights.plot_comparison(short, report_axes(1, 2, height=3.8))
    page.figure(axes[0].figure, "The path and the error, before and after")
    page.heading("Playback", f"The nominal flight with the tuned gains. {_TURN}")
    Playback(short["after"]).add_to(page)

    _add_gains(page, result)
    _add_margins(page, result)
    _add_worst_flights(page, result)
    _add_limits(page, result)
    _add_longer_flight(page, result, long)
    page.heading("Scenario", "As it was given.")
    page.table(result.start._table().rows)
    return page


def _add_gains(page: Page, result: TuneResult) -> None:
    page.heading("Gains before and after")
    rows = [
        [with_unit(path, dotted.unit_at(result.scenario, path))]
        + [numbers(dotted.get(x, path)) for x in (result.start, result.scenario)]
        for path in result.history.values
    ]
    page.table(rows, ("", "before", "after"))


def _add_margins(page: Page, result: TuneResult) -> None:
    page.heading(
        "Margins and poles",
        "Margins are at hover, and the least over the uncertainty, its corners included. Poles are "
        "for the middle of the uncertainty, and any in the shaded half is unstable.",
    )
    axes = stability.plot_margins(result, report_axes(1, 3, height=1.9))
    page.figure(axes[0].figure, "Delay, gain and phase margins, before and after")
    ax = stability.plot_poles(result, report_axes(height=3.8)[0])
    page.figure(ax.figure, "Poles, before and after")


def _add_worst_flights(page: Page, result: TuneResult) -> None:
    if result.after.sensitivity:
        page.heading("Which uncertainty matters most", "With the tuned gains.")
        height = 0.8 + 0.32 * len(result.after.sensitivity)
        ax = tuning.plot_sensitivity(result.after, report_axes(height=height)[0])
        page.figure(ax.figure, "The share of the error that each uncertain value explains")
    page.heading("Worst flights", "The unseen flights with the largest error, and their draws.")
    for name, evidence in (("after", result.after), ("before", result.before)):
        worst = evidence.worst
        rows = [["RMSE (m)", *(numbers(x.rmse) + ", diverged" * x.diverged for x in worst)]]
        if any(x.path for x in worst):
            rows.append(["reference", *(str(x.path) for x in worst)])
        for path in worst[0].draws:
            draws, unit = (
                np.array([x.draws[path] for x in worst]),
                dotted.unit_at(result.start, path),
            )
            parts = {path: draws}
            if draws.shape[1:] == (3,):
                parts = {f"{path} {axis}": draws[:, k] for k, axis in enumerate("xyz")}
            rows += [[with_unit(part, unit), *map(numbers, x)] for part, x in parts.items()]
        page.table(rows, [name, *(f"flight {x.flight}" for x in worst)])


def _add_limits(page: Page, result: TuneResult) -> None:
    both = (result.before, result.after)
    rows = [
        ["time at an actuator's limit, mean", *(f"{x.saturation_mean:.1%}" for x in both)],
        ["the same, in the worst flight", *(f"{x.saturation_worst:.1%}" for x in both)],
    ]
    if result.after.min_tension is None:
        page.heading("Saturation")
    else:
        page.heading("Saturation and tension", "Below zero tension, a real cable would go slack.")
        rows.append(["least tension", *(numbers(x.min_tension, "N") for x in both)])
    page.table(rows, ("", "before", "after"))


def _add_longer_flight(page: Page, result: TuneResult, long: dict[str, Flight]) -> None:
    both, duration = (result.before, result.after), result.scenario.duration
    page.heading(
        "A longer flight",
        f"The unseen flights again, for {STRETCH * duration:g} s in place of the {duration:g} s "
        "that were tuned on, so that a slow drift shows. The plot is of the nominal flight.",
    )
    rows = [
        ["median RMSE", *(numbers(x.long_rmse_median, "m") for x in both)],
        ["worst RMSE", *(numbers(x.long_rmse_worst, "m") for x in both)],
        ["diverged", *(f"{x.long_diverged:,}" for x in both)],
    ]
    page.table(rows, ("", "before", "after"))
    ax = flights.plot_error(long, report_axes(height=3.0)[0])
    ax.axvspan(duration, STRETCH * duration, color="#f5f7fa", zorder=0)
    page.figure(ax.figure, "The error of a longer flight, before and after")


def _long_flights(result: TuneResult) -> dict[str, Flight]:
    """Fly the nominal scenario before and after. Both use the same compiled program."""
    after = dotted.put(result.scenario, "duration", STRETCH * result.scenario.duration)
    before = dotted.put_all(after, {p: dotted.get(result.start, p) for p in result.history.values})
    every = math.ceil(after.steps / _MOST_SAMPLES)
    named = {"before": before, "after": after}
    return {name: flights.on_host(rollout(x, every=every)) for name, x in named.items()}


def _first(flight: Flight, seconds: float) -> Flight:
    """Return the start of a flight, with that part's own scores."""
    count = int(np.searchsorted(flight.time, seconds * (1 + 1e-6), "right"))
    history = {name: x for name, x in vars(flight).items() if name != "vehicle"}
    history = jax.tree.map(lambda x: x[:count] if x.ndim else x, history)
    history["rmse"] = np.sqrt(np.mean(np.sum(history["error"] ** 2, axis=1)))
    history["diverged"] = flight.diverged & np.array_equal(
        flight.error[count - 1], flight.error[-1]
    )
    return dataclasses.replace(flight, **history)
