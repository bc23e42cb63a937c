"""Where no derivative exists, results are finite and as documented, in every mode."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from udaan_jax.manif import euler, s2, so3, vectors

ZERO, (E1, E2, E3) = np.zeros(3), np.eye(3)
SLANT = np.array([2, 3, 6]) / 7
HALF_TURN = 2 * np.outer(SLANT, SLANT) - np.eye(3)
LOCKED = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]])

CASES = {
    "norm": (vectors.norm, [ZERO, 1e-10 * E1]),
    "unit": (lambda v: vectors.unit(v, E3), [ZERO, 1e-25 * E1, 1e-10 * E1, 1e-6 * E1]),
    "exp": (so3.exp, [ZERO, 1e-20 * E1, np.pi * E1, 2 * np.pi * E1]),
    "log": (so3.log, [np.eye(3), HALF_TURN, np.diag([1, -1, -1])]),
    "jacobian_inverse": (so3.left_jacobian_inverse, [ZERO, np.pi * E1, 2 * np.pi * E1]),
    "distance": (lambda R: so3.distance(np.eye(3), R), [np.eye(3), HALF_TURN]),
    "project": (so3.project, [np.eye(3), np.diag([1, 1, -1]), np.outer(E1, E2), np.zeros((3, 3))]),
    "thrust": (lambda b3: so3.from_two_vectors(b3, E1), [ZERO, E1, -E1, E1 + 1e-6 * E2]),
    "heading": (lambda b1: so3.from_two_vectors(E2, b1), [ZERO, E2]),
    "s2.log": (lambda p: s2.log(SLANT, p), [SLANT, -SLANT, SLANT + 2e-7 * E1, 1e-6 * E1 - SLANT]),
    "s2.distance": (lambda p: s2.distance(E3, p), [E3, -E3]),
    "s2.transport": (lambda p: s2.transport(E1, E3, p), [E3, -E3]),
    "spherical": (lambda q: jnp.stack(s2.to_spherical(q)), [E3, -E3]),
    "euler": (lambda R: euler.from_matrix(R, "xyz"), [LOCKED, LOCKED.T]),
    "proper_euler": (lambda R: euler.from_matrix(R, "ZXZ"), [np.eye(3), np.diag([1, -1, -1])]),
    "angle_rates": (lambda a: euler.angle_rates(a, SLANT, "xyz"), [np.pi / 2 * E2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_derivatives_are_finite_and_the_modes_agree(name):
    function, points = CASES[name]
    orders = (function, jax.jacfwd(function), jax.jacrev(function), jax.hessian(function))
    compiled = jax.jit(lambda x: [order(x) for order in orders])
    for point in points:
        value, forward, reverse, second = compiled(np.float32(point))
        assert all(np.isfinite(result).all() for result in (value, forward, reverse, second))
        assert_allclose(forward, reverse, atol=2e-6 * max(1, np.abs(forward).max()))


@pytest.mark.slow
def test_no_branch_makes_a_nan_that_is_later_discarded():
    """Without jit, `debug_nans` sees the result of every operation."""
    with jax.disable_jit(), jax.debug_nans(True):
        for function, points in CASES.values():
            for point in points:
                value, pullback = jax.vjp(function, jnp.asarray(point, dtype=float))
                assert np.isfinite(pullback(jnp.ones_like(value))[0]).all()


def test_gradients_at_kinks_are_zero():
    R = so3.exp([0.3, -1.0, 2.0])
    assert not jax.grad(so3.distance)(R, R).any()
    assert not jax.grad(s2.distance)(SLANT, SLANT).any()
    assert not jax.grad(s2.distance)(SLANT, -SLANT).any()
    assert not jax.grad(vectors.norm)(ZERO).any()


def test_distances_have_unit_slope_however_near_the_kink():
    v = jnp.array([1e-25, 0, 0])
    assert_allclose(vectors.norm(v), 1e-25, rtol=1e-6)
    assert_allclose(jax.grad(vectors.norm)(v), E1, atol=1e-6)
    for angle in (
        lambda v: so3.distance(np.eye(3), so3.exp(v)),
        lambda v: s2.distance(E3, s2.step(E3, v)),
    ):
        assert_allclose(jax.jit(jax.grad(angle))(v), E1, atol=1e-6)


def test_unit_hands_over_to_its_fallback_at_zero():
    assert_allclose(vectors.unit([[0, 0, 0], [0, 3, 4]], E1), [E1, [0, 0.6, 0.8]], atol=2e-7)
    by_vector, by_fallback = jax.jacobian(vectors.unit, (0, 1))(ZERO, E1)
    assert not by_vector.any()
    assert_allclose(by_fallback, np.eye(3))


def test_nan_is_never_hidden():
    v = np.array([np.nan, 0, 0])
    for result in (vectors.norm(v), vectors.unit(v, E3), so3.exp(v), s2.step(E3, v), s2.log(E3, v)):
        assert np.isnan(result).all()
    assert np.isnan(so3.from_two_vectors(v, E1)).all()
    assert np.isnan(so3.from_two_vectors(E3, v)[:, :2]).all()
    assert np.isnan(so3.log(np.diag(v))).all()
    assert np.isnan(so3.project([np.diag(v), np.diag([np.inf, 1, 1])])).all()
