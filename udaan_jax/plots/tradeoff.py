"""The price of margin, as a figure and as a page."""

import numpy as np
from matplotlib.axes import Axes

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax.plots import charts, style
from udaan_jax.plots.charts import Chart, Series
from udaan_jax.plots.conditions import add_conditions
from udaan_jax.plots.page import Page
from udaan_jax.simulation.validation import standing
from udaan_jax.tuning import Tradeoff


def plot_tradeoff(tradeoff: Tradeoff, ax: Axes | None = None) -> Axes:
    """Plot the error on unseen flights against the disk margin held, with the starting gains.

    Examples:
        ```python
        from udaan_jax import plots
        scenario = uj.replace(uj.load("quadrotor"), {"duration": 1.0, "uncertainty": {}})
        plots.plot_tradeoff(uj.tradeoff(scenario, [0.3, 0.6], flights=8, evaluations=10))
        ```
    """
    return charts.draw(_chart(tradeoff), ax)


def tradeoff_report(tradeoff: Tradeoff, title: str) -> Page:
    """Return the page of a trade-off: the plot, and the figures and gains of each point."""
    results, first = tradeoff.results, tradeoff.results[0]
    page = Page(title or "Trade-off", "The price of margin: the least error at each disk margin")
    page.notice(*standing(first.start))
    if tradeoff.interrupted:
        page.notice("Interrupted.", "Some points are missing or unfinished.", "caution")
    page.charts([_chart(tradeoff)], height=420)
    page.table(*tradeoff._table()[:2])
    for margin, result in zip(tradeoff.margins, results, strict=True):
        if not result.success:
            page.notice(f"Failed at {margin:g}.", result.message, "bad")
    page.heading("Gains", "For each disk margin that was asked for.")
    scenarios = [first.start, *(x.scenario for x in results)]
    rows = [
        [style.with_unit(path, dotted.unit_at(first.start, path))]
        + [numbers(dotted.get(x, path)) for x in scenarios]
        for path in first.history.values
    ]
    page.table(rows, ("", "start", *(f"{x:g}" for x in tradeoff.margins)))
    more = [("unseen flights", f"{len(first.after.rmse):,}"), ("seed", str(first.seed))]
    add_conditions(page, first.start, more)
    return page


def _chart(tradeoff: Tradeoff) -> Chart:
    start, unit = tradeoff.results[0].before, tradeoff.results[0].after.error_unit
    held, median, worst = np.transpose(
        [(x.after.disk_margin, x.after.rmse_median, x.after.rmse_worst) for x in tradeoff.results]
    )
    passed = np.array([x.success for x in tradeoff.results])
    asked = np.array([f"{x:g}" for x in tradeoff.margins])
    series = [
        Series(held[passed], worst[passed], "worst", style.BLUE, "dashed"),
        Series(held[passed], median[passed], "median"),
        Series(held[passed], median[passed], "", style.BLUE, "dots", asked[passed].tolist()),
    ]
    if not passed.all():
        failed = held[~passed], median[~passed]
        series.append(Series(*failed, "failed", style.RED, "crosses", asked[~passed].tolist()))
    name = "starting gains" + ", unstable" * (start.disk_margin == 0)
    series.append(Series([start.disk_margin], [start.rmse_median], name, style.ORANGE, "dots"))
    errors = np.r_[median, worst[passed], start.rmse_median]
    log = "y" if np.nanmax(errors) > 10 * np.nanmin(errors) > 0 else ""
    labels = "disk margin held, labelled with that asked for", f"RMSE on unseen flights ({unit})"
    return Chart("The price of margin", *labels, series, log)
