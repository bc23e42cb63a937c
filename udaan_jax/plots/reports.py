"""The reports of a flight and of a tuning, each one page of HTML."""

import dataclasses
import functools
import math

import jax
import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax.plots import flights, margin_sections, stability, tuning
from udaan_jax.plots.conditions import add_conditions, surroundings
from udaan_jax.plots.page import Page
from udaan_jax.plots.playback import Playback
from udaan_jax.plots.style import report_axes, with_unit
from udaan_jax.plots.swing import add_swing
from udaan_jax.plots.tradeoff import tradeoff_report
from udaan_jax.simulation import Batch, Flight, Scenario, rollout
from udaan_jax.simulation.validation import standing
from udaan_jax.tuning import Analysis, TuneResult
from udaan_jax.tuning.corners import describe_condition
from udaan_jax.tuning.evidence import STRETCH

__all__ = ["flight_report", "tradeoff_report", "tuning_report"]

_MOST_SAMPLES = 3000  # of a flight that is flown only to be drawn
_DRAWN_FLIGHTS = 8  # for the spread of the swing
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
        page.notice(lead, f"{table.note} From then on, the last valid sample repeats.", "bad")
    if analysis is not None and not analysis.stable:
        lead = f"The loop is unstable {analysis.at.description}."
        page.notice(lead, "Tune its gains before flying it.", "bad")
    if scenario is not None:
        page.notice(*standing(scenario))
    page.table(table.rows)
    around = surroundings(scenario)

    if flight.rmse.ndim:
        page.heading("Playback", f"The flight with the largest RMSE. {_TURN}")
    else:
        page.heading("Playback", _TURN)
    played = flight[np.argmax(flight.rmse)] if flight.rmse.ndim else flight
    Playback(played, **around).add_to(page)
    page.heading("Tracking")
    axes = flights.plot_flight(flight, report_axes(2, 2, height=6.6), **around)
    page.figure(axes[0].figure, "The trajectory, the position, the error and the actuators")
    if flight.tension is not None:
        ax = flights.plot_tension(flight, report_axes(height=2.8)[0])
        page.figure(ax.figure, "Cable tension against time")
    add_swing(page, {"": flight})
    if analysis is not None:
        page.heading("Stability", f"Of the loop linearised {analysis.at.description}.")
        page.table(analysis._table().rows)
        axes = stability.plot_analysis(analysis, report_axes(1, 2, height=3.8))
        page.figure(axes[0].figure, "The poles and the step responses")
        margin_sections.add_analysis(page, analysis)
    if scenario is not None:
        add_conditions(page, scenario, [("seed", "0")])
    return page


def tuning_report(result: TuneResult, title: str) -> Page:
    """Return the page of a tuning: the verdict, and then the evidence for it."""
    scenario = result.scenario
    parts = f"{type(scenario.controller).__name__} on a {type(scenario.vehicle).__name__}"
    page = Page(title or "Tuning", f"{parts}, tuned in {result.evaluations} evaluations")
    _add_verdict(page, result)
    _add_gains(page, result)
    _add_linear_loop(page, result)

    batches = _long_flights(result)
    long = {name: x[0] for name, x in batches.items()}
    short = {name: _first(flight, scenario.duration) for name, flight in long.items()}
    _add_noise(page, result, short)
    page.heading("Trajectory before and after", "With each uncertain value at its nominal one.")
    axes, around = report_axes(1, 2, height=3.8), surroundings(scenario)
    flights.plot_path(short, axes[0], **around)
    flights.plot_error(short, axes[1])
    page.figure(axes[0].figure, "The trajectory and the error, before and after")
    page.heading("Playback", f"The nominal flight with the tuned gains. {_TURN}")
    Playback(short["after"], **around).add_to(page)
    add_swing(page, batches if len(batches["after"].rmse) > 1 else long)

    page.heading("Errors on unseen flights, and the search")
    axes = report_axes(1, 2, height=3.6)
    tuning.plot_errors(result, axes[0])
    tuning.plot_loss(result, axes[1])
    page.figure(axes[0].figure, "The distribution of errors, and the loss against evaluation")
    _add_worst_flights(page, result)
    _add_limits(page, result)
    _add_longer_flight(page, result, long)
    add_conditions(page, scenario, _settings(result))
    return page


def _add_verdict(page: Page, result: TuneResult) -> None:
    if result.success:
        doubtful = result.interrupted or result.after.long_diverged or result.verdict.cautions
        page.notice("Passed.", result.message, "caution" if doubtful else "good")
    else:
        page.notice("Failed.", result.message, "bad")
    page.notice(*standing(result.scenario))
    if result.verdict.checks:
        page.heading(
            "Verdict",
            "Each requirement, with the loop and the corner that bind it. A corner is a model with "
            "each uncertain value at one end of its range.",
        )
        page.table(*result.verdict._table()[:2])
    table = result._table()
    page.heading("Before and after")
    page.table(table.rows, (table.title, *table.header[1:]))


def _settings(result: TuneResult) -> list[tuple[str, str]]:
    tune, unseen = result.scenario.tune, len(result.after.rmse)
    costs = {"tracking": 1.0} | dict(tune.costs)
    over = "mean" if tune.risk == "mean" else f"mean of the worst {tune.tail:.0%}"
    rows = [
        ("cost", f"{' + '.join(f'{x:g} {name}' for name, x in costs.items())}, as the {over}"),
        ("flights", f"up to {tune.flights:,} to tune on, and {unseen:,} unseen to judge on"),
        ("seed", str(result.seed)),
    ]
    if result.corners is not None:
        rows.insert(2, ("linear models", f"{result.corners.size}, the nominal vehicle's included"))
    return rows


def _add_gains(page: Page, result: TuneResult) -> None:
    if not result.history.values:  # a network's weights would tell nobody anything
        return
    page.heading("Gains before and after")
    rows = [
        [with_unit(path, dotted.unit_at(result.scenario, path))]
        + [numbers(dotted.get(x, path)) for x in (result.start, result.scenario)]
        for path in result.history.values
    ]
    page.table(rows, ("", "before", "after"))


def _add_linear_loop(page: Page, result: TuneResult) -> None:
    if (corners := result.corners) is not None:
        describe = functools.partial(describe_condition, corners.rows)
        first = corners.take([0]).retuned(_first_gains(result))
        required = result.scenario.tune.disk_margin or 0.0
        margin_sections.add_corners(page, corners, first, required, describe)
    page.heading("Poles", "For the middle of the uncertainty. Any in the shaded half is unstable.")
    ax = stability.plot_poles(result, report_axes(height=3.8)[0])
    page.figure(ax.figure, "Poles, before and after")


def _add_noise(page: Page, result: TuneResult, short: dict[str, Flight]) -> None:
    page.heading(
        "Motor noise",
        "What sensor noise adds to each actuator's demand in the nominal vehicle's linear loop, as "
        "a share of its range. The plot is of the nominal flight with the tuned gains.",
    )
    noise = [x.motor_noise for x in (result.before, result.after)]
    cells = ["n/a" if math.isnan(x) else f"{x:.2%}" for x in noise]
    page.table([["noise on the noisiest actuator, RMS", *cells]], ("", "before", "after"))
    if result.corners is not None:
        margin_sections.add_noise(page, result.corners)
    ax = report_axes(height=3.0)[0]
    flights.plot_actuators(short["after"], ax)
    page.figure(ax.figure, "The actuators' demands against time")


def _add_worst_flights(page: Page, result: TuneResult) -> None:
    if result.after.sensitivity:
        page.heading("Which uncertainty matters most", "With the tuned gains.")
        height = 0.8 + 0.32 * len(result.after.sensitivity)
        ax = tuning.plot_sensitivity(result.after, report_axes(height=height + 0.5, left=3)[0])
        page.figure(ax.figure, "The share of the error that each uncertain value explains")
    page.heading("Worst flights", "The unseen flights with the largest error, and their draws.")
    for name, evidence in (("after", result.after), ("before", result.before)):
        worst = evidence.worst
        rows = [
            [
                f"RMSE ({evidence.error_unit})",
                *(numbers(x.rmse) + ", diverged" * x.diverged for x in worst),
            ]
        ]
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
        rows.append(["least tension", *(numbers(np.asarray(x.min_tension), "N") for x in both)])
    page.table(rows, ("", "before", "after"))


def _add_longer_flight(page: Page, result: TuneResult, long: dict[str, Flight]) -> None:
    both, duration = (result.before, result.after), result.scenario.duration
    page.heading(
        "A longer flight",
        f"The unseen flights again, for {STRETCH * duration:g} s in place of the {duration:g} s "
        "that were tuned on, so that a slow drift shows. The plot is of the nominal flight.",
    )
    rows = [
        ["median RMSE", *(numbers(x.long_rmse_median, x.error_unit) for x in both)],
        ["worst RMSE", *(numbers(x.long_rmse_worst, x.error_unit) for x in both)],
        ["diverged", *(f"{x.long_diverged:,}" for x in both)],
    ]
    page.table(rows, ("", "before", "after"))
    ax = flights.plot_error(long, report_axes(height=3.0)[0])
    ax.axvspan(duration, STRETCH * duration, color="#f5f7fa", zorder=0)
    page.figure(ax.figure, "The error of a longer flight, before and after")


def _first_gains(result: TuneResult) -> dict[str, jax.Array]:
    return {path: dotted.get(result.start, path) for path in result.history.values}


def _long_flights(result: TuneResult) -> dict[str, Flight]:
    """Fly the nominal scenario and, with a load, some unseen ones. One program serves for all."""
    after = dotted.put(result.unseen.scenario, "duration", STRETCH * result.scenario.duration)
    count = min(len(result.unseen), _DRAWN_FLIGHTS) if result.after.min_tension is not None else 1
    rows = {
        path: np.concatenate([np.asarray(dotted.get(after, path))[None], np.asarray(x)[1:count]])
        for path, x in result.unseen.values.items()
        if count > 1
    }
    named = {"before": dotted.put_all(after, _first_gains(result)), "after": after}
    every = math.ceil(after.steps / _MOST_SAMPLES)
    return {
        name: flights.on_host(rollout(Batch(x, rows, count), key=result.key, every=every))
        for name, x in named.items()
    }


def _first(flight: Flight, seconds: float) -> Flight:
    """Return the start of a flight, with that part's own scores."""
    count = int(np.searchsorted(flight.time, seconds * (1 + 1e-6), "right"))
    history = {name: x for name, x in vars(flight).items() if name != "vehicle"}
    samples = len(flight.time)
    history = jax.tree.map(lambda x: x[:count] if x.shape[:1] == (samples,) else x, history)
    history["rmse"] = np.sqrt(np.mean(np.sum(history["error"] ** 2, axis=1)))
    history["diverged"] = flight.diverged & np.array_equal(
        flight.error[count - 1], flight.error[-1]
    )
    return dataclasses.replace(flight, **history)
