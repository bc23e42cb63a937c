"""The notebook's own cells, found by their tags, give the values of an independent calculation."""

import json
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from udaan_jax.manif import se2

NOTEBOOK = next((Path(__file__).parents[1] / "notebooks").glob("*-geometric-mechanics.ipynb"))
pytestmark = pytest.mark.usefixtures("x64")
slow = pytest.mark.slow


def run(*tags):
    cells = json.loads(NOTEBOOK.read_text("utf-8"))["cells"]
    sources = {tag: cell["source"] for cell in cells for tag in cell["metadata"].get("tags", ())}
    names = {"__name__": __name__, "jax": jax}
    for tag in ("setup", *tags):
        exec("".join(sources[tag]), names)
    return SimpleNamespace(**names)


def to_six_places(found, expected):
    assert_allclose(found, expected, atol=5e-7, rtol=0)


def test_the_car_steps_exactly_and_moves_sideways_along_its_bracket():
    x = run("car", "bracket")
    end = np.array([np.cos(6), np.sin(6)])
    assert_allclose(x.lap[-1, :2, 2], end, atol=1e-14)
    to_six_places(np.linalg.norm(x.by_euler[-1] - end), 0.070807)
    to_six_places(se2.to_xy_theta(x.between[4]), [0.546302, -0.546302, 0])

    to_six_places(x.bracket(x.forward, x.turn, np.array([2.0, 3, 1])), [np.sin(1), -np.cos(1), 0])
    start = se2.from_xy_theta(0, 0, 1)
    right, left = (x.shuffle(start, speed, 0.1, 1)[-1] for speed in (0.025, -0.025))  # A = 1
    to_six_places(se2.to_xy_theta(right), [0.008671, -0.004974, 1])
    to_six_places(se2.to_xy_theta(left), [-0.008671, 0.004974, 1])


def test_a_robot_with_two_like_ends_turns_to_the_nearer():
    x = run("two-ends")
    headings = np.asarray(x.headings)
    nearer = np.pi * np.round(headings[0] / np.pi)
    to_six_places(headings - nearer, np.outer(np.exp(-x.t), headings[0] - nearer))


@slow
def test_cars_on_the_sphere_and_the_torus():
    x = run("surfaces")
    to_six_places(x.sphere_track[-1], [19.082678, 5.134738, -3.079916])
    _, q2, psi = np.asarray(x.torus_track).T
    to_six_places((10 + 6 * np.cos(q2)) * np.cos(psi) + 0.6 * (10 * q2 + 6 * np.sin(q2)), 16)
    assert np.ptp(q2) > 1


@slow
def test_the_geodesic_that_reaches_the_goal():
    to_six_places(run("geodesic").launch, [0.069248, 0.508637])


@slow
def test_the_disk_keeps_its_momentum_and_moves_its_spin():
    x = run("disk")
    spins = []
    for R, Omega, shape in jax.device_get([x.aligning, x.shedding]):
        J = np.column_stack([shape.sum(axis=1), shape])
        momentum = np.einsum("nij,nj->ni", R.matrix, J * Omega)
        assert np.ptp(momentum, axis=0).max() < 1e-4
        spins.append((Omega[-1, 0], np.linalg.norm(momentum[-1])))
    (aligned, first), (shed, second) = spins
    assert aligned == pytest.approx(10.1531, abs=5e-5)
    assert shed == pytest.approx(1.841, abs=5e-4)
    # Where they are heading: all the momentum about x, with the shape at rest under each law.
    assert first / 2 == pytest.approx(10.210289, abs=2e-5)
    assert second == pytest.approx(1.847419 * (2 + 1.847419**2), abs=5e-5)


@slow
def test_the_swimmer_settles_on_the_equator():
    x = run("equator")
    p, v = np.asarray(x.p[-1]), np.asarray(x.v[-1])
    through_water = np.linalg.norm(v - np.cross([0, 0, 0.2], p))
    to_six_places([p[2], np.linalg.norm(p), through_water], [0, 10.485781, 0.899484])


@slow
def test_the_inverted_pendulums_poles_and_gain():
    x = run("pendulum")
    A, B = x.model.A, x.model.B
    to_six_places(np.sort(np.linalg.eigvals(A)), [-3.431035, 0, 0, 3.431035])
    to_six_places(-x.K[0], [1, 140.239405, 4.194176, 41.535762])
    poles = [-3.530491, -3.336308, -0.300759 - 0.275888j, -0.300759 + 0.275888j]
    assert_allclose(np.sort(np.linalg.eigvals(A - B @ x.K)), poles, atol=7e-7, rtol=0)


@slow
def test_foucaults_pendulum_at_brest():
    x = run("foucault")
    assert x.degrees_an_hour == pytest.approx(11.24594, abs=5e-6)
    assert 360 / x.degrees_an_hour == pytest.approx(32.0116, abs=5e-5)
