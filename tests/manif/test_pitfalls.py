"""Faults seen in public rotation libraries. A finite gradient is not enough: it must be right."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from udaan_jax.manif import SO3, euler, quaternion, s2, so3, validation

E1, E2, E3 = np.eye(3)
GENERATORS = np.array([np.cross(np.eye(3), e) for e in np.eye(3)])  # hat(e_i)


@pytest.fixture(autouse=True)
def _debug_nans():
    with jax.debug_nans(True):
        yield


@pytest.mark.parametrize("x", [0.0, 1e-20])
def test_derivatives_of_exp_at_hover(x):
    v = jnp.array([x, 0, 0])
    products = np.einsum("iab,jbc->acij", GENERATORS, GENERATORS)
    for jacobian in (jax.jacfwd, jax.jacrev):
        assert_allclose(jacobian(so3.exp)(v), GENERATORS.transpose(1, 2, 0), atol=1e-12)
    assert_allclose(jax.hessian(so3.exp)(v), (products + products.mT) / 2, atol=1e-12)


def test_hessian_of_exp_just_above_the_usual_series_threshold():
    v = np.float32(3e-3 * np.array([2, 3, 6]) / 7)
    found = jax.hessian(so3.exp)(jnp.asarray(v))
    with jax.enable_x64(True):

        def taylor(v):
            K = jnp.tensordot(v, GENERATORS, 1)
            return K + K @ K / 2 + K @ K @ K / 6 + K @ K @ K @ K / 24 + K @ K @ K @ K @ K / 120

        assert_allclose(found, jax.jit(jax.hessian(taylor))(np.float64(v)), atol=2e-7, rtol=0)


@pytest.mark.parametrize("jacobian", [jax.jacfwd, jax.jacrev])
def test_jacobian_of_log_near_a_half_turn(jacobian):
    R = so3.exp((np.pi - 1e-6) * E3)
    found = jax.jit(jacobian(lambda d: so3.log(R @ so3.exp(d))))(jnp.zeros(3))
    assert_allclose(found, [[0, -1.570796, 0], [1.570796, 0, 0], [0, 0, 1]], atol=2e-6)


def test_log_of_a_half_turn():
    v = so3.log(np.array([[-41, 12, 24], [12, -31, 36], [24, 36, 23]]) / 49)
    assert_allclose(v * np.sign(v[0]), [0.8975979, 1.3463969, 2.6927937], atol=5e-7)


def test_gradient_of_project_at_the_identity():
    gradient = jax.grad(lambda M: so3.project(M)[1, 0])(jnp.eye(3))
    assert_allclose(gradient, [[0, -0.5, 0], [0.5, 0, 0], [0, 0, 0]], atol=1e-7)


@pytest.mark.parametrize("pitch", [-np.pi / 2, np.pi / 2])
@pytest.mark.parametrize("precise", [False, True])
def test_euler_round_trip_at_the_poles(pitch, precise):
    with jax.enable_x64(precise):
        R = np.array(euler.to_matrix([0.4, pitch, 0.9], "xyz"))
        R[2, 0] *= 1 + np.finfo(R.dtype).eps
        again = euler.to_matrix(euler.from_matrix(R, "xyz"), "xyz")
        assert_allclose(again, R, atol=4 * np.finfo(R.dtype).eps)


def test_euler_to_quaternion():
    q = quaternion.from_matrix(euler.to_matrix([0.1, 0.2, 0.3], "xyz"))
    assert_allclose(q, [0.9833474, 0.0342708, 0.1060205, 0.1435722], atol=2e-7)


def test_a_reflection_and_a_long_direction_are_refused_by_name():
    with pytest.raises(ValueError, match=r"^orientation .*reflection"):
        validation.as_rotation(np.diag([1, 1, -1]), "orientation")
    with pytest.raises(ValueError, match=r"^cable_attitude .*length 2"):
        validation.as_direction([0, 0, 2], "cable_attitude")


def test_antipodes():
    v = s2.log(-E3, E3)
    assert_allclose([s2.distance(-E3, E3), np.linalg.norm(v), v[2]], [np.pi, np.pi, 0], atol=3e-7)


def test_degenerate_and_unnormalised_frames():
    R = SO3.from_two_vectors(E2, E2).arr
    assert_allclose(R[:, 2], E2, atol=1e-7)
    assert_allclose(R.T @ R, np.eye(3), atol=3e-7)
    assert np.linalg.det(R) > 0
    assert_allclose(SO3.from_two_vectors(2 * E3, E1), np.eye(3), atol=2e-7)


def test_a_long_spin_stays_orthogonal():
    turn = jnp.array([1.0, 2, 3]) * 1.25e-3
    R = jax.lax.fori_loop(0, 80_000, lambda _, R: so3.renormalize(so3.step(R, turn)), jnp.eye(3))
    R = np.float64(R)
    assert_allclose(R.T @ R, np.eye(3), atol=1e-6)
    assert_allclose(R, so3.exp([100, 200, 300]), atol=2e-3)
