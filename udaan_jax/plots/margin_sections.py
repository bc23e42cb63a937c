"""The parts of a report that show the linear loop: margins, frequency and time responses, noise."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from udaan_jax._core.display import numbers
from udaan_jax.analysis import Analysis, Loop, envelope, noise_gain
from udaan_jax.analysis.analysis import modes_of
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.analysis.linear_model import mode_rows
from udaan_jax.analysis.named_loops import loops_table, named_loops
from udaan_jax.analysis.responses import Responses, responses, step_figures
from udaan_jax.plots import charts, loops, style
from udaan_jax.plots.charts import Chart, Series
from udaan_jax.plots.page import Page

_SPREAD = 12  # corners that are drawn, beside the weakest of each loop
_MOST_LOOPS = 48  # that are drawn
_POINTS = 240  # of a response in time
_ONE_AT_A_TIME = (
    "Each loop is broken at one signal, with all the others closed. With a disk margin α it "
    "survives any gain within (2 ± α)/(2 ∓ α), any phase within 2 atan(α/2), and mixtures of both."
)


def add_analysis(page: Page, analysis: Analysis) -> None:
    """Add the margins and the frequency responses of one vehicle."""
    if analysis.modes:
        page.table(mode_rows(analysis.modes), ("mode of the vehicle alone", ""))
    if not analysis.stable or not analysis.loops:
        return
    page.heading("Margins of each loop", _ONE_AT_A_TIME)
    page.table(*loops_table(analysis.loops)[:2])
    page.heading("Bode and Nyquist plots", "The red disk is that of the loop's own disk margin.")
    for name, loop in _drawn(page, analysis.loops).items():
        _add_sweep(page, name, loops.Sweep(*loop.sweep()), loop.disk_margin)


def add_corners(
    page: Page,
    corners: LoopFamily,
    before: LoopFamily,
    required: float,
    describe: Callable[[int], str],
) -> None:
    """Add the same for the first of `corners`, which is nominal, with the spread over the rest."""
    nominal, disks = corners.take([0]), corners.disk_margins().least()
    each, where = named_loops(nominal), corners.point(0).description
    weakest = np.argmin(disks, axis=0).tolist() if disks.size else []
    page.heading("Margins of each loop", f"For the nominal vehicle {where}. {_ONE_AT_A_TIME}")
    rows, header = loops_table(each)[:2]
    if corners.size > 1:
        least = [numbers(disks[row, k]) for k, row in enumerate(weakest)]
        rows = [(*row, x) for row, x in zip(rows, least, strict=True)]
        header = (*header, "disk margin at the worst corner")
    page.table(rows, header)
    if len(corners.actuator_names) > 1:
        together = numbers(nominal.multiloop_disk_margin()[0])
        names = ", ".join(corners.actuator_names)
        page.text(f"For independent errors in {names}, all at once, the disk margin is {together}.")
    _add_operating_points(page, corners, disks)
    if corners.size > 1:
        rows = [(name, describe(row)) for name, row in zip(each, weakest, strict=True)]
        page.table(rows, ("loop", "its worst corner"), folded="The worst corner of each loop")
    if modes := modes_of(corners, 0):
        page.table(mode_rows(modes), ("mode of the vehicle alone", ""))
    if not corners.hovers[0]:
        page.text(f"There is no equilibrium {where}, and so no frequency response.")
        return

    spread = np.linspace(0, corners.size - 1, _SPREAD + 1).round().astype(int).tolist()
    shown = [k for k in dict.fromkeys([*weakest[:_SPREAD], *spread]) if k and corners.hovers[k]]
    _add_sweeps(page, corners, shown, before, each, required)
    if corners.stable[0]:
        _add_responses(page, corners, shown, before)


def add_noise(page: Page, corners: LoopFamily) -> None:
    """Add the noise that the sensors put on each of the nominal vehicle's actuators."""
    if corners.stable[0] and (noise := noise_gain.actuator_noise(corners.loops[0].system())).any():
        cells = [f"{x:.2%}" for x in noise[:16]]
        page.table([["noise, RMS", *cells]], ["actuator", *map(str, range(1, len(cells) + 1))])


def _add_operating_points(page: Page, corners: LoopFamily, disks: np.ndarray) -> None:
    points: dict[str, list[int]] = {}
    for row in range(corners.size):
        name = envelope.describe(corners.rows, row) or corners.point(0).description
        points.setdefault(name, []).append(row)
    if len(points) > 1 and disks.size:
        rows = [
            (name, numbers(disks[rows[0]].min()), numbers(disks[rows].min()), len(rows))
            for name, rows in points.items()
        ]
        page.table(rows, ("operating point", "disk margin", "at the worst corner", "vehicles"))


def _add_sweeps(
    page: Page,
    corners: LoopFamily,
    shown: list[int],
    before: LoopFamily,
    each: Mapping[str, Loop],
    required: float,
) -> None:
    text = (
        "Blue is the nominal vehicle with the tuned gains, and dashed orange with the first ones."
    )
    if shown:
        others = corners.size - 1
        which = f"{len(shown)} of the {others} corners, the weakest among them"
        which = which if len(shown) < others else "the corners"
        text += f" The band and the thin lines are {which}."
    if required:
        text += f" The nominal curve must stay out of the red disk, a disk margin of {required:g}."
    page.heading("Bode and Nyquist plots", text)
    if unstable := int(np.sum(~corners.stable)):
        warning = "An unstable loop has no margin, however far its curve keeps from -1."
        page.notice(f"{unstable} of {corners.size} are unstable.", warning, "bad")
    others = [corners.sensitivity(k) for k in shown]
    first = before.sensitivity(0) if before.hovers[0] and before.names == corners.names else None
    peaks = corners.disk_margins()
    for name, loop in _drawn(page, each).items():
        k = corners.names.index(name)
        omega, L = loop.sweep(peaks.frequency[(peaks.loop == k) & np.isin(peaks.flight, shown)])
        spread = np.array([x.loop_gain(omega, k) for x in others]) if others else None
        sweep = loops.Sweep(omega, L, spread, first and first.loop_gain(omega, k))
        _add_sweep(page, name, sweep, required)


def _drawn(page: Page, each: Mapping[str, Loop]) -> dict[str, Loop]:
    if len(each) <= _MOST_LOOPS:
        return dict(each)
    page.text(f"Of {len(each)} loops, the {_MOST_LOOPS} weakest are drawn.")
    return dict(sorted(each.items(), key=lambda item: item[1].disk_margin)[:_MOST_LOOPS])


def _add_sweep(page: Page, name: str, sweep: loops.Sweep, disk_margin: float) -> None:
    page.charts([*loops.bode(name, sweep), loops.nyquist(name, sweep, disk_margin)], height=270)


def _add_responses(page: Page, corners: LoopFamily, shown: list[int], before: LoopFamily) -> None:
    nominal = responses(corners, 0, 60.0)
    if not np.isfinite(nominal.disturbance).any():
        return
    figures = np.array([step_figures(nominal.time, y) for y in nominal.step.T])
    length = min(max(2 * np.nan_to_num(figures[:, 2]).max(), 0) or math.inf, nominal.time[-1])
    time = length * np.linspace(0, 1, _POINTS) ** 1.5
    spread = [responses(corners, k, length + corners.program.dt) for k in shown]
    first = responses(before, 0, length + corners.program.dt)

    def chart(field: str, axis: int, title: str, label: str) -> Chart:
        def y(x: Responses) -> np.ndarray:
            return np.interp(time, x.time, getattr(x, field)[:, axis])

        series = [charts.band(time, [*map(y, [nominal, *spread])])]
        series += [Series(time, y(first), "", style.ORANGE, "dashed"), Series(time, y(nominal))]
        return Chart(f"{title} along {'xyz'[axis]}", "time (s)", label, series, xlim=(0, length))

    page.heading(
        "Step and disturbance responses",
        "Of the linear loop, for a small step of the setpoint and for a steady force on the "
        "airframe. The colours are as above. An unstable loop is not drawn.",
    )
    moved = np.flatnonzero(np.isfinite(nominal.step[0])).tolist()
    page.charts([chart("step", k, "A step", "fraction of the step") for k in moved], height=240)
    page.charts([chart("disturbance", k, "A force", "error (m/N)") for k in range(3)], height=240)
    (rise, overshoot, settling), pushed = figures.T, np.abs(nominal.disturbance).max(axis=0)
    rows = [
        ["rise time, 10% to 90%", *(numbers(x, "s") for x in rise)],
        ["overshoot", *(numbers(round(x, 3), "%", 100) for x in overshoot)],
        ["settling time, to 2%", *(numbers(x, "s") for x in settling)],
        ["largest error for a force", *(numbers(x, "m/N") for x in pushed)],
    ]
    page.table(rows, ("nominal vehicle", *"xyz"))
