"""The report of a plan."""

import numpy as np

from udaan_jax.planning import PlanResult
from udaan_jax.plots import flights
from udaan_jax.plots.conditions import add_conditions, surroundings
from udaan_jax.plots.page import Page
from udaan_jax.plots.style import report_axes


def plan_report(result: PlanResult, title: str) -> Page:
    """Return the page of a plan: its checks, the flight among its obstacles, and its demands."""
    table, flight = result._table(), flights.on_host(result.flight)
    page = Page(title or "Plan", table.title)
    lead, tone = ("Passed.", "good") if result.success else ("Failed.", "bad")
    page.notice(lead, result.message, tone)
    page.table(table.rows, table.header)
    page.heading("Playback", "The plan itself, as if followed exactly. Drag to turn the view.")
    result.play().add_to(page)

    page.heading("Trajectory and actuators")
    axes = report_axes(1, 2, height=3.8)
    flights.plot_path(flight, axes[0], **surroundings(result.scenario))
    flights.plot_actuators(flight, axes[1])
    page.figure(axes[0].figure, "The trajectory among the obstacles, and the use of the actuators")
    if flight.tension is not None:
        ax = flights.plot_tension(flight, report_axes(height=2.8)[0])
        page.figure(ax.figure, "Cable tension against time")
    rows = [("reserve", f"{result.reserve:.0%}, and {result.further_clearance:g} m of clearance")]
    if result.monte_carlo is not None:
        rows.append(("median RMSE in closed loop", f"{np.median(result.monte_carlo.rmse):.3g} m"))
    add_conditions(page, result.scenario, rows)
    return page
