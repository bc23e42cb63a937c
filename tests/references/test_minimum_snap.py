import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from udaan_jax.references import MinimumSnap

STAIRS = np.outer([0, 1, 1, 2], [1, 0, 0])


@jax.jit
def tabulate(path, times):
    return jax.vmap(lambda t: path.derivatives(t, 6))(times)


def scipy_spline(times, points, order):
    rest = [(k, np.zeros(points.shape[1:])) for k in range(1, order)]
    return make_interp_spline(times, points, 2 * order - 1, bc_type=(rest, rest))


def errors(count, order, spread):
    """Return each derivative's worst error on a random walk, as a share of its largest value."""
    rng = np.random.default_rng(count)
    times = np.cumsum(spread ** rng.uniform(-0.5, 0.5, count))
    path = MinimumSnap(np.cumsum(rng.normal(size=(count, 3)), axis=0), times, order)
    times, points = np.asarray(path.times, float), np.asarray(path.waypoints, float)
    probes = jnp.asarray(rng.uniform(times[0], times[-1], 3000))
    exact = scipy_spline(times, points, order)
    expected = np.stack([exact(np.asarray(probes, float), k) for k in range(7)], axis=1)
    error = np.abs(np.asarray(tabulate(path, probes)) - expected).max(axis=(0, 2))
    return error / np.maximum(np.abs(expected).max(axis=(0, 2)), 1)


def test_known_values():
    x = tabulate(MinimumSnap(STAIRS, [0, 1, 2, 3]), jnp.array([0.5, 1.25, 1, 3]))[:, 0, 0]
    np.testing.assert_allclose(x, [0.216593, 1.1232203, 1, 2], atol=5e-7)


@pytest.mark.parametrize(("count", "order"), [(2, 2), (3, 5), (9, 3)])
def test_matches_scipy(count, order, x64):
    assert errors(count, order, spread=10).max() < 1e-10


@pytest.mark.parametrize("order", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_float32_holds_a_thousand_uneven_waypoints(order):
    assert errors(1000, order, spread=10).max() < 1e-4


def test_automatic_times_are_positive_and_reach_a_limit():
    for speed, acceleration in ((0.5, 10.0), (10.0, 3.0)):
        path = MinimumSnap(STAIRS, max_speed=speed, max_acceleration=acceleration)
        assert (np.diff(path.arrival_times) > 0.05).all()
        times = np.concatenate([np.linspace(0, path.duration, 996), path.arrival_times])
        tables = np.asarray(tabulate(path, times))
        np.testing.assert_allclose(tables[-4:, 0], STAIRS, atol=1e-5)
        peaks = np.linalg.norm(tables[:, 1:3], axis=-1).max(axis=0)
        assert (peaks / [speed, acceleration]).max() == pytest.approx(1, abs=0.02)
    assert np.isfinite(tabulate(MinimumSnap(np.ones((4, 3))), times)).all()


@pytest.mark.slow
@pytest.mark.parametrize("times", [None, [0.0, 1.0, 2.5, 3.0]])
def test_gradients_match_differences(times, x64):
    path = MinimumSnap(STAIRS + np.diag([0.0, 0.3, 0.2, 0.0])[:, :3], times)
    leaf = (lambda p: p.waypoints) if times is None else (lambda p: p.times)

    @jax.jit
    def score(value):
        return jnp.sum(jnp.sin(eqx.tree_at(leaf, path, value).derivatives(1.3, 2)))

    x = np.asarray(leaf(path))
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    expected = [(score(x + step) - score(x - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(jax.jit(jax.grad(score))(x).ravel(), expected, atol=1e-6)


def test_as_polynomial_keeps_the_wait_and_the_heading(x64):
    times, heading = np.array([0.5, 1, 2, 4]), np.array([0.1, 1, 2, 0])
    path = MinimumSnap(STAIRS, times, heading=heading).as_polynomial()
    probes = np.linspace(0, 4.5, 19)
    held = np.clip(probes, 0.5, 4)
    position, yaw = jax.jit(jax.vmap(lambda t: (path.position(t), path.yaw(t))))(probes)
    np.testing.assert_allclose(position, scipy_spline(times, STAIRS, 4)(held), atol=1e-10)
    np.testing.assert_allclose(yaw, scipy_spline(times, heading, 4)(held), atol=1e-10)
