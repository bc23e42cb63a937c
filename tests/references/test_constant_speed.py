"""A retimed path keeps its curve."""

import jax
import numpy as np
import pytest

import udaan_jax as uj


def sampled(path, times):
    return np.asarray(jax.jit(jax.vmap(lambda t: path.derivatives(t, 2)))(times))


def test_a_circle_keeps_its_radius_and_gains_the_speed():
    path = uj.ConstantSpeed(uj.Circle(150.0, 0.001), 25.0, start=250.0, end=1000.0, pieces=64)
    duration = float(path.duration)
    assert duration == pytest.approx(1.5 * np.pi * 150 / 25, rel=1e-4)
    rows = sampled(path, np.linspace(0, duration, 40, endpoint=False))
    np.testing.assert_allclose(rows[0, 0], [0, 150, 0], atol=0.01)
    sizes = np.linalg.norm(rows, axis=2)
    np.testing.assert_allclose(sizes[:, 0], 150, atol=0.01)
    np.testing.assert_allclose(sizes[:, 1], 25, rtol=3e-3)
    np.testing.assert_allclose(sizes[:, 2], 25**2 / 150, rtol=0.01)


@pytest.mark.slow
def test_stops_and_holds_are_left_out():
    route = uj.Route([[0, 0, 0], [300, 0, 0], [300, 200, 0]], holds=20.0)
    rows = sampled(uj.ConstantSpeed(route, 10.0), np.array([0.0, 15, 40, 49, 60]))
    places = [[0, 0, 0], [150, 0, 0], [300, 100, 0], [300, 190, 0], [300, 200, 0]]
    np.testing.assert_allclose(rows[:, 0], places, atol=0.1)
    np.testing.assert_allclose(np.linalg.norm(rows[:, 1], axis=1), [10, 10, 10, 10, 0], atol=0.2)


def test_an_endless_path_needs_an_end():
    with pytest.raises(uj.InputError, match="end must be given, since a Circle never ends"):
        uj.ConstantSpeed(uj.Circle(150.0, 0.01), 25.0)
