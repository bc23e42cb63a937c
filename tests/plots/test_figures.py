import dataclasses
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

import udaan_jax as uj
from tests.plots import staged
from udaan_jax import plots
from udaan_jax.plots.style import report_axes

KP, KD = "controller.position.kp", "controller.position.kd"


@pytest.fixture(scope="module")
def scenario():
    return uj.load("quadrotor")


@pytest.fixture(scope="module")
def flight(scenario):
    return staged.carried(scenario.vehicle)


def line(ax, label):
    (found,) = [x for x in ax.lines if x.get_label().startswith(label)]
    return found.get_xydata()


@pytest.mark.slow
def test_importing_the_package_and_its_command_loads_no_plotting_library():
    code = "import sys, udaan_jax.cli; print({'matplotlib', 'plotly', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_flight_is_drawn_on_the_given_axes_with_units(flight):
    settings, given = dict(matplotlib.rcParams.items()), report_axes(2, 2)
    path, position, error, actuators = axes = flight.plot(given)
    assert list(axes) == list(given)
    assert all("(" in ax.get_xlabel() and "(" in ax.get_ylabel() for ax in axes)
    np.testing.assert_allclose(line(path, "flown"), staged.CIRCLE[:, :2])
    np.testing.assert_allclose(line(position, "z")[:, 1], 1.1)
    np.testing.assert_allclose(error.lines[0].get_ydata(), 0.1)
    np.testing.assert_allclose(line(actuators, "4")[[0, -1], 1], [20, 100], rtol=1e-6)
    assert settings == dict(matplotlib.rcParams.items())


def test_a_teams_rotors_are_coloured_by_vehicle(flight):
    usage = np.concatenate([flight.usage, -flight.usage], axis=1)
    team = dataclasses.replace(flight, actuation=(flight.actuation,) * 2, usage=usage)
    ax = team.plot(report_axes(2, 2))[3]
    np.testing.assert_allclose(line(ax, "vehicle 2")[[0, -1], 1], [80, 60], rtol=1e-6)
    colours = [x.get_color() for x in ax.lines[:8]]
    assert colours[:4] == [colours[0]] * 4 != colours[4:] == [colours[4]] * 4


def test_an_upright_path_is_seen_from_the_side(flight):
    upright = dataclasses.replace(flight, reference=flight.reference[:, [0, 2, 1]])
    assert plots.plot_path(upright, report_axes()[0]).get_ylabel() == "z (m)"


def test_bands_hold_the_percentiles(scenario):
    batch = staged.batch_of([staged.carried(scenario.vehicle, miss=x) for x in (0.1, 0.2, 0.7)])
    ax = plots.plot_bands(batch, lambda x: x.states.position[..., 2], "z (m)", report_axes()[0])
    np.testing.assert_allclose(line(ax, "median")[:, 1], 1.2, rtol=1e-6)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([heights.min(), heights.max()], [1.1, 1.7], rtol=1e-6)
    with pytest.raises(ValueError, match="one number a sample"):
        plots.plot_bands(batch, lambda x: x.error, ax=ax)


def test_a_runaway_flight_does_not_shrink_the_others(scenario, flight):
    lost = dataclasses.replace(flight, error=9 * staged.CIRCLE, diverged=np.array(True))
    path, _ = plots.plot_comparison({"lost": lost, "kept": flight}, report_axes(1, 2))
    assert max(path.get_ylim()) < 2
    np.testing.assert_allclose(line(path, "lost"), 10 * staged.CIRCLE[:, :2], atol=1e-5)


def test_a_tuning_shows_only_gains_that_hold_the_margins_as_its_best(scenario):
    loss, _, gains, poles = staged.tuning_of(scenario).plot(report_axes(2, 2))
    np.testing.assert_allclose(line(loss, "best so far")[:, 1], [0.4, 0.4, 0.3, 0.2])
    np.testing.assert_allclose(line(gains, "after")[:, 0], [7, 7, 7, 3, 3, 3])
    assert line(poles, "before")[:, 0].max() == 1 < poles.get_xlim()[1]


def test_margins_are_in_milliseconds_and_degrees(scenario):
    delay, gain, phase = plots.plot_margins(staged.tuning_of(scenario), report_axes(1, 3))
    assert [text.get_text() for text in delay.texts] == ["unstable", "15"]
    assert gain.texts[1].get_text() == "0.25 to inf"
    assert phase.patches[1].get_width() == pytest.approx(28.648, abs=1e-3)


def test_the_landscape_puts_each_score_in_its_place(scenario):
    grid = uj.Batch.grid(scenario, {KP: [16, 8, 4, 2, 1], KD: [1, 2, 3, 4]})
    kp, kd = (np.asarray(grid.values[path])[:, 0] for path in (KP, KD))
    scores = uj.Scores(0.1 + abs(kp - 4) + abs(kd - 3), (kp == 16) & (kd == 1), None, None)
    ax = plots.plot_landscape(grid, scores, staged.tuning_of(scenario), report_axes()[0])
    lowest = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(lowest.mean(axis=0), [4, 3], atol=0.05)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    np.testing.assert_allclose(line(ax, "descent")[1:], [[4, 1], [6, 2], [7, 3], [7, 3]])
    with pytest.raises(ValueError, match=f"descent has no values for {KD}"):
        plots.plot_landscape(grid, scores, {KP: [1, 2]}, ax)
    with pytest.raises(ValueError, match="each pair of values once"):
        plots.plot_landscape(uj.Batch(scenario, {KP: [1, 2], KD: [1, 2]}))


def test_a_flight_with_no_actuators_is_drawn(flight):
    axes = dataclasses.replace(flight, actuation=None, usage=None).plot()
    assert any("No actuators" in ax.get_title("left") for ax in np.ravel(axes))
