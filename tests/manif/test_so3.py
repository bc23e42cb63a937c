import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.transform import Rotation, Slerp

from udaan_jax.manif import so3

RNG = np.random.default_rng(0)
FIRST, SECOND = Rotation.random(50, RNG), Rotation.random(50, RNG)
A, B = FIRST.as_matrix(), SECOND.as_matrix()
U, V = RNG.normal(size=(2, 50, 3))

vectors = st.tuples(*[st.floats(-1.75, 1.75, width=32)] * 3).map(np.array)


def close(found, expected, atol=2e-6):
    assert_allclose(found, expected, atol=atol, rtol=0)


def assert_rotations(R):
    R = np.float64(R)
    close(R.mT @ R, np.broadcast_to(np.eye(3), R.shape))
    close(np.linalg.det(R), 1)


@given(vectors, vectors, vectors)
def test_group_laws(u, v, w):
    P, Q, R = so3.exp(u), so3.exp(v), so3.exp(w)
    close(so3.compose(so3.compose(P, Q), R), so3.compose(P, so3.compose(Q, R)))
    close(so3.compose(P, so3.inverse(P)), np.eye(3))
    close(so3.exp(-u), so3.inverse(P))
    close(so3.step(so3.exp(u / 4), 3 * u / 4), P)
    close(so3.log(P), u)
    close(so3.exp(so3.rotate(P, v)), P @ Q @ P.T, atol=4e-6)
    assert so3.distance(P, R) <= so3.distance(P, Q) + so3.distance(Q, R) + 2e-6


def test_against_scipy():
    close(so3.exp(V), Rotation.from_rotvec(V).as_matrix())
    close(so3.log(A), FIRST.as_rotvec())
    close(so3.rotate(A, V), FIRST.apply(V))
    close(so3.distance(A, B), (FIRST.inv() * SECOND).magnitude())
    times = np.linspace(0, 1, 5)
    close(so3.interpolate(A[0], A[1], times), Slerp([0, 1], FIRST[:2])(times).as_matrix())
    for axis, turn in zip("xyz", (so3.rotation_x, so3.rotation_y, so3.rotation_z), strict=True):
        close(turn(0.7), Rotation.from_euler(axis, 0.7).as_matrix())


def test_hat_and_vee():
    close(so3.rotate(so3.hat(U), V), np.cross(U, V))
    close(so3.vee(so3.hat(U) + A + A.mT), U)


def test_exp_is_a_rotation_at_any_angle_and_as_exact_as_the_angle_is():
    v = np.float32(V * np.logspace(0, 18, 50)[:, None])
    assert_rotations(so3.exp(v))
    error = np.abs(so3.exp(v) - Rotation.from_rotvec(np.float64(v)).as_matrix()).max(axis=(1, 2))
    assert (error < 1e-6 + 3e-7 * np.linalg.norm(np.float64(v), axis=1)).all()


def test_jacobians_are_the_derivatives_of_exp():
    dR = np.moveaxis(jax.jit(jax.vmap(jax.jacfwd(so3.exp)))(V), -1, 1)
    R = np.asarray(so3.exp(V))[:, None]
    right, left = so3.vee(R.mT @ dR).mT, so3.vee(dR @ R.mT).mT
    close(so3.right_jacobian(V), right)
    close(so3.left_jacobian(V), left)
    close(so3.right_jacobian_inverse(V), np.linalg.inv(right), atol=1e-5)
    close(so3.left_jacobian_inverse(V), np.linalg.inv(left), atol=1e-5)


def test_errors():
    relative = SECOND.inv() * FIRST
    angle = relative.magnitude()
    close(so3.attitude_error(A, B), relative.as_rotvec() * np.sinc(angle / np.pi)[:, None])
    close(so3.config_error(A, B), 1 - np.cos(angle))
    close(so3.rate_error(A, U, B, V), U - relative.inv().apply(V))
    close(so3.rate_error(np.eye(3), [0, 0, 0], so3.rotation_x(np.pi / 2), [0, 0, 1]), [0, 1, 0])
    assert_allclose(so3.config_error(so3.rotation_x(1e-5), np.eye(3)), 5e-11, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_project_solves_the_procrustes_problem(scale):
    M = A @ np.diag([3, 2, -0.5]) @ B
    close(so3.project(scale * M), A @ B)


def test_renormalize_squares_the_error():
    drifted = A + 1e-4 * B
    U, _, Vt = np.linalg.svd(np.float64(drifted)[..., :2], full_matrices=False)
    x, y = np.moveaxis(U @ Vt, -1, 0)  # the nearest orthonormal pair
    close(so3.renormalize(drifted), np.stack([x, y, np.cross(x, y)], axis=-1), atol=5e-7)


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-6, 1e-4, 1])
def test_from_two_vectors_is_a_rotation_however_parallel(gap):
    R = so3.from_two_vectors(U, 3 * U + gap * V)
    assert_rotations(R)
    close(R[..., 2], U / np.linalg.norm(U, axis=1, keepdims=True))


def test_from_two_vectors_puts_the_heading_ahead():
    heading = so3.rotate(so3.from_two_vectors(U, V).mT, V)
    close(heading[:, 1], 0)
    assert (heading[:, 0] > 0).all()


def test_samples_are_uniform():
    R = so3.sample(jax.random.key(0), 4000)
    assert_rotations(R)
    angles = Rotation.from_matrix(np.array(R)).magnitude()
    assert stats.kstest(angles, lambda a: (a - np.sin(a)) / np.pi).pvalue > 0.01
    assert stats.kstest(R[:, 0, 2], stats.uniform(-1, 2).cdf).pvalue > 0.01


def test_batch_axes_broadcast():
    found = so3.step(A[:4, None], V[:5])
    assert found.shape == (4, 5, 3, 3)
    close(found[3, 2], so3.step(A[3], V[2]))
    assert so3.exp(np.zeros((0, 3))).shape == (0, 3, 3)


def test_float32_stays_float32_under_x64(x64):
    v = np.float32(V[0])
    for result in (so3.exp(v), so3.from_tilt_yaw(v, v[0]), so3.log(so3.project(so3.hat(v)))):
        assert result.dtype == np.float32
    assert so3.exp([0, 0, 1]).dtype == np.float64


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"step: rotation_vector must have shape \(3,\).*\(4,\)"):
        so3.step(np.eye(3), [1, 0, 0, 0])
    with pytest.raises(ValueError, match=r"R has \(4,\), v has \(5,\)"):
        so3.rotate(A[:4], V[:5])
    for value in ("abc", None, [1j, 0, 0], [[1, 2, 3], [1]]):
        with pytest.raises(ValueError, match="exp: v must be an array of real numbers"):
            so3.exp(value)
