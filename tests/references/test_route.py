"""A route stays on its legs and within its limits, judged from its sampled positions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from udaan_jax.references import Route

pytestmark = pytest.mark.usefixtures("x64")
POINTS = np.array(
    [[0, 0, 10], [25, 0, 10], [25, 20, 10], [40, 20, 12], [41, 20, 12], [30, 25, 5.0]]
)


@jax.jit
def sampled(route):
    t = jnp.linspace(0, route.duration, 20_001)
    return t, jax.vmap(lambda t: route.derivatives(t, 3))(t), jax.vmap(route.yaw)(t)


def from_legs(positions, points):
    legs, offsets = np.diff(points, axis=0), positions[:, None] - points[:-1]
    along = np.sum(offsets * legs, axis=2) / np.maximum(np.sum(legs**2, axis=1), 1e-30)
    return np.linalg.norm(offsets - along.clip(0, 1)[..., None] * legs, axis=2).min(axis=1)


@pytest.mark.parametrize("seed", range(12))
def test_random_routes_keep_to_their_legs_and_limits(seed):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(6, 3)) * 10 ** rng.uniform(-1, 1.3, (6, 1))
    steps[2] = steps[1] * [0, 1, -1, 0.3][seed % 4]  # a repeat, a straight run, a reversal
    points, (speed, acceleration, jerk) = np.cumsum(steps, axis=0), 10 ** rng.uniform(0, 1, 3)
    radii, holds = rng.uniform(0, 3, 6) * (rng.random(6) > 0.2), 2.0 * (rng.random(6) > 0.8)
    route = Route(
        points,
        max_speed=speed,
        max_acceleration=acceleration,
        max_jerk=jerk,
        acceptance_radius=radii,
        holds=holds,
        heading=rng.uniform(-2, 2, 6),
    )
    t, table, yaw = map(np.asarray, sampled(route))
    limits, dt = np.array([speed, acceleration, jerk]), t[1]
    slopes = np.diff(table[:, :3], axis=0) / dt
    assert (np.linalg.norm(slopes, axis=2).max(axis=0) < 1.001 * limits).all()
    means = (table[1:, 1:] + table[:-1, 1:]) / 2
    assert (np.percentile(np.abs(slopes - means).max(axis=2), 99, axis=0) < 0.01 * limits).all()
    assert np.abs(np.diff(yaw)).max() < 1.001 * dt

    distances = np.linalg.norm(table[:, None, 0] - points, axis=2)
    assert (distances.min(axis=0) < np.where(holds > 0, 0, radii) + 1e-3).all()
    outside = (distances > radii).all(axis=1)
    assert from_legs(table[outside, 0], points).max(initial=0) < 1e-6
    assert_allclose(table[[0, -1], 0], points[[0, -1]], atol=1e-6)


@pytest.mark.parametrize(("order", "steepest"), [(3, 1), (6, 35 / 16)])
def test_one_long_leg_takes_the_textbook_time(order, steepest):
    route = Route(
        [[0, 0, 0], [30, 40, 0]], max_speed=5, max_acceleration=2, max_jerk=4, order=order
    )
    assert route.duration == pytest.approx(50 / 5 + 5 / 2 + steepest * 2 / 4, abs=1e-4)


def test_it_waits_for_a_hold_and_rounds_a_corner_without_one():
    route = Route(
        POINTS,
        max_speed=4.0,
        acceptance_radius=np.full(6, 2.0),
        holds=[1, 0, 3, 0, 0, 2],
        heading=np.arange(6.0) / 10,
    )
    (t, table, yaw), arrivals = map(np.asarray, sampled(route)), np.asarray(route.arrival_times)
    speeds = np.linalg.norm(table[:, 1], axis=1)
    assert np.sum(speeds < 1e-9) * t[1] == pytest.approx(6, abs=0.05)
    assert np.interp(arrivals[1], t, speeds) > 1
    assert np.interp(arrivals[2] + 1.5, t, speeds) == 0
    assert_allclose(np.interp(arrivals, t, yaw), np.arange(6) / 10, atol=1e-6)
    assert speeds.max() == pytest.approx(4)


@pytest.mark.slow
def test_the_gradient_of_every_number_matches_a_difference():
    route = Route(POINTS, max_speed=4.0, acceptance_radius=2.0, holds=np.zeros(6))

    @jax.jit
    def score(route):
        at = jax.vmap(route.position)(jnp.array([1.0, 8.3, 9.0, 15.0, 21.0, 24.0]))
        return route.duration + jnp.sum(jnp.sin(at))

    rng = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: rng.normal(size=x.shape) * (x != 0), route)
    ahead, behind = (
        score(jax.tree.map(lambda x, d, h=h: x + h * d, route, direction)) for h in (1e-6, -1e-6)
    )
    products = jax.tree.map(np.vdot, jax.jit(jax.grad(score))(route), direction)
    assert sum(jax.tree.leaves(products)) == pytest.approx(float(ahead - behind) / 2e-6, rel=1e-5)


@pytest.mark.slow
def test_float32_agrees_with_float64():
    options = {"max_speed": 4.0, "acceptance_radius": 2.0}
    exact = sampled(Route(POINTS, **options))[1]
    with jax.enable_x64(False):
        rounded = sampled(Route(POINTS, **options))[1]
    assert_allclose(np.asarray(rounded)[:, :3], np.asarray(exact)[:, :3], atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"max_speed": [1, 2]}, "each of the 5 legs"), ({"holds": -1}, "holds must be")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Route(POINTS, **options)
