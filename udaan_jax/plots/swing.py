"""How far a load swings, in flight and once the trajectory has come to rest."""

from collections.abc import Mapping

import numpy as np

from udaan_jax._core.display import numbers
from udaan_jax.files.flights import times
from udaan_jax.plots import charts, style
from udaan_jax.plots.charts import Chart, Series
from udaan_jax.plots.page import Page
from udaan_jax.simulation import Flight

_ARRIVED = 0.005  # of the trajectory's size, from where it ends


def add_swing(page: Page, flights: Mapping[str, Flight]) -> None:
    """Add the swing of named flights. Of a batch, the first is drawn as a line in a band."""
    last = [*flights.values()][-1]
    if getattr(last.states, "cable_attitude", None) is None:
        return
    time = times(last)
    arrival = _arrival(np.reshape(last.reference, (-1, len(time), 3))[0])
    angles = {name: _angles(flight) for name, flight in flights.items()}
    page.heading(
        "Swing",
        "The angle of a cable from the vertical, and the largest if there are several. It includes "
        "the steady lean that wind, drag or a formation gives.",
    )
    series = []
    for k, (name, x) in enumerate(angles.items()):
        series += [charts.band(time, x, "", style.colour(k, name))] * (len(x) > 1)
        series.append(Series(time, x[0], name, style.colour(k, name)))
    parts = {"largest in flight": slice(arrival)}
    if arrival is not None:
        top = max(np.nanmax(x) for x in angles.values())
        series.append(Series([time[arrival]] * 2, [0, top], "arrival", style.INK, "dashed"))
        parts[f"largest after arrival at {numbers(time[arrival], 's')}"] = slice(arrival, None)
    page.charts([Chart("Swing", "time (s)", "angle (deg)", series, xlim=(0, time[-1]))], height=280)
    rows = []
    for label, part in parts.items():
        rows.append([label, *(numbers(x[0, part].max(), "deg") for x in angles.values())])
        if last.rmse.ndim:
            worst = (numbers(x[:, part].max(), "deg") for x in angles.values())
            rows.append([f"the same, in the worst of {len(last.rmse)} flights", *worst])
    page.table(rows, ("", *angles) if any(angles) else ())
    if arrival is None:
        page.text("The trajectory does not come to rest in this time, so there is no arrival.")


def _angles(flight: Flight) -> np.ndarray:
    """Return degrees, with a row for each flight."""
    down = -np.asarray(flight.states.cable_attitude)[..., 2]
    down = down.reshape(flight.rmse.size, len(times(flight)), -1).min(axis=-1)
    return np.degrees(np.arccos(np.clip(down, -1, 1)))


def _arrival(reference: np.ndarray) -> int | None:
    """Return the sample from which a trajectory that has moved stays at its end, if it does."""
    distance = np.linalg.norm(reference - reference[-1], axis=1)
    away = np.flatnonzero(distance > _ARRIVED * distance.max())
    rests = len(away) and away[-1] < 0.95 * len(distance)
    return int(away[-1]) + 1 if rests else None
