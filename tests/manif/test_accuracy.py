"""Values and two orders of derivatives against 130-digit arithmetic, across every switch."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.manif import exact
from tests.manif.exact import ANGLES, BEYOND, WHOLE_TURNS, mp, precise, rotation_vectors
from udaan_jax.manif import euler, quaternion, s2, se3, so3

LIMITS = {np.float32: [2e-6, 2e-6, 1e-5], np.float64: [1e-13, 1e-13, 1e-12]}
POINT = np.array([0.5, -0.25, 0.75])
slow = pytest.mark.slow


@pytest.fixture(params=[np.float32, pytest.param(np.float64, marks=slow)])
def dtype(request):
    with jax.enable_x64(request.param is np.float64), jax.debug_nans(True):
        yield request.param


def assert_accurate(errors, dtype):
    np.testing.assert_array_less(errors.max(axis=0), LIMITS[dtype])


def test_exp(dtype):
    points = rotation_vectors(ANGLES + BEYOND + WHOLE_TURNS, dtype)
    assert_accurate(exact.errors_at(points, so3.exp, exact.exp), dtype)


def test_log(dtype):
    vectors = rotation_vectors(ANGLES, dtype)
    assert_accurate(exact.errors_on_rotations(vectors, so3.log, exact.log_of_product), dtype)


OF_A_ROTATION_VECTOR = {
    "left_jacobian": (so3.left_jacobian, exact.left_jacobian),
    "right_jacobian": (so3.right_jacobian, lambda v: exact.left_jacobian(-v)),
    "left_jacobian_inverse": (so3.left_jacobian_inverse, exact.left_jacobian_inverse),
    "right_jacobian_inverse": (
        so3.right_jacobian_inverse,
        lambda v: exact.left_jacobian_inverse(-v),
    ),
    "quaternion": (quaternion.from_rotation_vector, exact.quaternion),
    "s2.step": (lambda v: s2.step(POINT, v), lambda v: exact.exp(v) @ POINT),
    "se3.exp": (
        lambda v: se3.exp(jnp.concatenate([POINT, v]))[:3, 3],
        lambda v: exact.left_jacobian(v) @ POINT,
    ),
}


@slow
@pytest.mark.parametrize("name", OF_A_ROTATION_VECTOR)
def test_functions_of_a_rotation_vector(name, dtype):
    points = rotation_vectors(ANGLES + BEYOND, dtype)
    assert_accurate(exact.errors_at(points, *OF_A_ROTATION_VECTOR[name]), dtype)


def exact_se3_log(v, d):
    omega = exact.log_of_product(v, d)
    return np.concatenate([exact.left_jacobian_inverse(omega) @ POINT, omega])


OF_A_ROTATION = {
    "quaternion": (quaternion.from_matrix, exact.quaternion_of_product),
    "se3.log": (lambda R: se3.log(se3.from_parts(R, POINT)), exact_se3_log),
    "interpolate": (
        lambda R: so3.log(so3.interpolate(np.eye(3), R, 0.25)),
        lambda v, d: exact.log_of_product(v, d) / 4,
    ),
}


@slow
@pytest.mark.parametrize("name", OF_A_ROTATION)
def test_functions_of_a_rotation(name, dtype):
    vectors = rotation_vectors(ANGLES, dtype)
    assert_accurate(exact.errors_on_rotations(vectors, *OF_A_ROTATION[name]), dtype)


@slow
def test_project(dtype):
    def polar_factor(M):
        M = mp.matrix(M.tolist())
        for _ in range(10):
            M = (M + M.T**-1) / 2
        return np.array(M.tolist())

    directions = np.random.default_rng(0).integers(-2, 3, size=(3, 3, 3)) / 4
    rotations = [exact.exp(precise(v)) for v in rotation_vectors([0, np.pi], dtype)[[0, 5]]]
    stretches = [np.eye(3), np.diag([1.5, 1, 0.75])]
    matrices = np.array([R @ S for R in rotations for S in stretches], dtype=dtype)
    zeros = np.zeros((len(matrices), 3), dtype)
    found = exact.autodiff(lambda d, M: so3.project(M + jnp.dot(directions, d)), zeros, matrices)
    truths = [
        exact.derivatives(lambda d, M=M: polar_factor(precise(M) + directions @ d), np.zeros(3))
        for M in matrices
    ]
    assert_accurate(exact.errors_between(found, truths), dtype)


@slow
def test_s2_log(dtype):
    """Up to 2.1 rad. Beyond it the true derivatives grow as powers of 1 / sin(angle)."""

    def exact_log(q, p):
        normal = exact.hat(q) @ p
        sine = exact.length(normal)
        return normal * (mp.atan2(sine, q @ p) / sine if sine else 1)

    vectors = rotation_vectors([angle for angle in ANGLES if angle < 2.1], np.float64)
    starts = np.tile(
        np.array([[7, 0, 0], [-6, 2, 1], [2, 3, -2], [2, 3, 6]]), (len(vectors) // 4, 1)
    )
    starts = starts / np.linalg.norm(starts, axis=1, keepdims=True)
    ends = np.array(
        [exact.exp(precise(v)) @ q for v, q in zip(vectors, starts, strict=True)], dtype
    )
    starts = starts.astype(dtype)

    def nudged_log(d, q, p):
        return s2.log(q, p + jnp.cross(d, p) + jnp.cross(d, jnp.cross(d, p)) / 2)

    found = exact.autodiff(nudged_log, np.zeros_like(starts), starts, ends)
    truths = [
        exact.derivatives(lambda d, q=q, p=p: exact_log(q, exact.exp(d) @ p), np.zeros(3))
        for q, p in zip(precise(starts), precise(ends), strict=True)
    ]
    assert_accurate(exact.errors_between(found, truths), dtype)


@slow
@pytest.mark.parametrize("order", ["xyz", "ZXZ"])
def test_euler(order, dtype):
    def exact_matrix(angles):
        axes = np.eye(3, dtype=int)[["xyz".index(letter) for letter in order.lower()]]
        turns = [exact.exp(axis * angle) for axis, angle in zip(axes, angles, strict=True)]
        A, B, C = turns if order.isupper() else turns[::-1]
        return A @ B @ C

    def sweep(middles):
        return np.array(list(itertools.product([1e-25, 0.4, -3], middles, [0, 0.9])), dtype)

    points = sweep([0, 0.3, np.pi / 2, -np.pi / 2, np.pi])
    errors = exact.errors_at(points, lambda a: euler.to_matrix(a, order), exact_matrix)
    assert_accurate(errors, dtype)

    regular = sweep([0, 1e-25, -0.6, 1.0] if order == "xyz" else [0.6, np.pi / 2, 2.5])
    errors = exact.errors_at(
        regular, lambda a: euler.from_matrix(euler.to_matrix(a, order), order), lambda a: a
    )
    assert_accurate(errors, dtype)


@slow
def test_float32_exp_between_the_swept_points():
    """Float64, which the sweep vouches for, is the oracle for many more axes and angles."""
    rng = np.random.default_rng(0)
    axes = rng.normal(size=(20_000, 3))
    angles = rng.uniform(0, 2 * np.pi, size=(20_000, 1))
    points = np.float32(angles * axes / np.linalg.norm(axes, axis=1, keepdims=True))
    found = exact.autodiff(so3.exp, points)
    with jax.enable_x64(True):
        truths = [(v, J, H) for v, J, _, H in exact.autodiff(so3.exp, np.float64(points))]
    assert_accurate(exact.errors_between(found, truths), np.float32)
