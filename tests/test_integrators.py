import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from udaan_jax import S2, SO3
from udaan_jax.integrators import INTEGRATORS, midpoint, retract, zero_rates

ORDERS = {"lie_euler": 1, "midpoint": 2, "rkmk4": 4}
START = {"R": np.eye(3)[[1, 2, 0]], "q": np.array([0.6, 0.0, -0.8]), "x": np.array([1.0, 0, -1])}


def field(xp, t, R, q, x):
    """Rates that depend on time and state. ω has a large part along q, unlike a cable's."""
    Omega = xp.array([xp.sin(3 * t), 1.0, 2 * xp.cos(t)]) + R[2]
    omega = xp.array([1.0, 2 * xp.sin(2 * t), t]) + 2 * q + 0.5 * q[::-1]
    return Omega, omega, 3 * xp.cos(t) * xp.sin(x[::-1] + t) + x


def embedded_solution():
    def rates(t, y):
        R, q, x = y[:9].reshape(3, 3), y[9:12], y[12:]
        Omega, omega, x_dot = field(np, t, R, q, x)
        return np.concatenate([np.cross(R, Omega).ravel(), np.cross(omega, q), x_dot])

    start = np.concatenate([x.ravel() for x in START.values()])
    y = solve_ivp(rates, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
    return y[:9].reshape(3, 3), y[9:12], y[12:]


@functools.partial(jax.jit, static_argnums=0)
def solve(integrator, steps):
    def step(k, state):
        def rates(elapsed, y):
            return field(jnp, k / steps + elapsed, y[0].matrix, y[1].vector, y[2])

        return integrator(rates, state, 1 / steps)

    start = SO3(jnp.asarray(START["R"])), S2(jnp.asarray(START["q"])), jnp.asarray(START["x"])
    R, q, x = jax.lax.fori_loop(0, steps, step, start)
    return R.matrix, q.vector, x


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ORDERS)
def test_measured_order_on_each_manifold(name):
    steps, exact = np.array([40, 80, 160]), embedded_solution()
    errors = [
        [np.linalg.norm(a - b) for a, b in zip(solve(INTEGRATORS[name], n), exact, strict=True)]
        for n in steps
    ]
    orders = -np.polyfit(np.log(steps), np.log(errors), 1)[0]
    np.testing.assert_allclose(orders, ORDERS[name], atol=0.15)


@pytest.mark.parametrize("name", ORDERS)
def test_float32_stays_on_the_manifolds(name):
    rate = jnp.array([1.0, 2.0, 3.0])

    def step(_, state):
        return INTEGRATORS[name](lambda *_: (rate, rate), state, 0.00125)

    R, q = jax.lax.fori_loop(0, 80_000, step, (SO3(), S2(jnp.array([1.0, 0, 0]))))
    assert R.matrix.dtype == q.vector.dtype == jnp.float32
    R, q = np.asarray(R.matrix, float), np.asarray(q.vector, float)
    assert np.abs(R.T @ R - np.eye(3)).max() < 1e-6
    assert abs(q @ q - 1) < 1e-6
    angle = 100 * np.sqrt(14)
    assert np.trace(R) == pytest.approx(1 + 2 * np.cos(angle), abs=2e-3)
    assert q[0] == pytest.approx(1 / 14 + 13 / 14 * np.cos(angle), abs=2e-3)


@pytest.mark.parametrize("name", ORDERS)
def test_derivative_of_a_step_from_rest(name):
    def turned(rate):
        R, q = INTEGRATORS[name](lambda *_: (rate, rate), (SO3(), S2(jnp.array([0.0, 0, -1]))), 0.1)
        return R.matrix, q.vector

    of_R, of_q = jax.jit(jax.jacrev(turned))(jnp.zeros(3))
    generators = np.stack([np.cross(np.eye(3), e) for e in np.eye(3)], axis=-1)
    np.testing.assert_allclose(of_R, 0.1 * generators, atol=1e-7)
    np.testing.assert_allclose(of_q, -0.1 * generators[:, 2], atol=1e-7)


def test_counters_and_flags_are_left_alone():
    state = {"count": jnp.array(3), "flag": jnp.array(True), "x": jnp.array(1.0)}
    after = midpoint(lambda _, y: zero_rates(y) | {"x": 2.0, "count": 5.0}, state, 0.5)
    assert (after["count"], after["flag"], after["x"]) == (3, True, 2.0)
    assert (after["count"].dtype, after["flag"].dtype) == (jnp.int32, bool)


def test_rotations_turn_in_body_axes_and_directions_in_world_axes():
    rolled, quarter = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), jnp.array([0, 0, np.pi / 2])
    R, q = jax.jit(retract)((SO3(rolled), S2(jnp.array([1.0, 0, 0]))), (quarter, quarter))
    np.testing.assert_allclose(R.matrix, [[0, -1, 0], [0, 0, -1], [1, 0, 0]], atol=1e-6)
    np.testing.assert_allclose(q.vector, [0, 1, 0], atol=1e-6)
