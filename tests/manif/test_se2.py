import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from tests.manif import exact
from tests.manif.exact import ANGLES, BEYOND, WHOLE_TURNS, mp, precise
from tests.manif.test_accuracy import assert_accurate, dtype  # noqa: F401
from udaan_jax.manif import se2

twists = st.tuples(*[st.floats(-1.5, 1.5, width=32)] * 3).map(np.array)


def close(found, expected):
    assert_allclose(found, expected, atol=5e-6, rtol=0)


def generator(twist):
    x, y, theta = twist
    return np.array([[0, -theta, x], [theta, 0, y], [0, 0, 0]])


@given(twists, twists)
def test_against_matrix_algebra(a, b):
    A, B = expm(generator(a)), expm(generator(b))
    close(se2.exp(a), A)
    close(se2.log(A), a)
    close(se2.compose(A, B), A @ B)
    close(se2.inverse(A), np.linalg.inv(A))
    close(se2.act(A, b[:2]), (A @ [*b[:2], 1])[:2])
    close(generator(np.asarray(se2.adjoint(A)) @ b), A @ generator(b) @ np.linalg.inv(A))
    close(se2.interpolate(A, A @ B, 0.25), A @ expm(generator(b) / 4))
    close(se2.to_xy_theta(A), [*A[:2, 2], a[2]])
    close(se2.from_xy_theta(*A[:2, 2], a[2]), A)


def both_ways(angles, kind):
    return np.array([[0.5, -0.75, sign * angle] for angle in angles for sign in (1, -1)], kind)


def chord(theta):
    """V(θ), as a complex number."""
    return mp.expm1(1j * theta) / (1j * theta) if theta else mp.mpc(1)


def exact_exp(twist):
    x, y, theta = twist
    p, c, s = chord(theta) * mp.mpc(x, y), mp.cos(theta), mp.sin(theta)
    return np.array([[c, -s, p.real], [s, c, p.imag], [0, 0, 1]])


def exact_log(coordinates):
    x, y, theta = coordinates
    v = mp.mpc(x, y) / chord(theta)
    return np.array([v.real, v.imag, theta])


def test_exp_and_two_derivatives(dtype):  # noqa: F811
    points = both_ways(ANGLES + BEYOND + WHOLE_TURNS, dtype)
    assert_accurate(exact.errors_at(points, se2.exp, exact_exp), dtype)


def test_log_and_two_derivatives(dtype):  # noqa: F811
    points = both_ways(ANGLES, dtype)
    found = exact.autodiff(lambda q: se2.log(se2.from_xy_theta(*q)), points)
    truths = []
    for (twist, *_), point in zip(found, points, strict=True):
        turns = round(float(twist[2] - point[2]) / (2 * np.pi))  # a half turn has two answers
        assert turns == 0 or abs(point[2]) >= np.pi
        side = np.array([0, 0, 2 * mp.pi * turns])
        truths.append(exact.derivatives(lambda q, side=side: exact_log(q + side), precise(point)))
    assert_accurate(exact.errors_between(found, truths), dtype)


def test_an_exact_half_turn_has_a_logarithm_and_a_path_to_it():
    half_turn = np.array([[-1, 0, 0], [0, -1, 2], [0, 0, 1]])
    close(se2.log(half_turn), [np.pi, 0, np.pi])
    value, slope = jax.jvp(lambda t: se2.interpolate(np.eye(3), half_turn, t), (0.5,), (1.0,))
    close(value, [[0, -1, 1], [1, 0, 1], [0, 0, 1]])
    close(slope, value @ generator([np.pi, 0, np.pi]))


def test_the_slope_of_a_path_between_equal_poses():
    pose = se2.from_xy_theta(1, 2, 3)
    slope = jax.jacrev(
        lambda d: se2.log(se2.inverse(pose) @ se2.interpolate(pose, pose @ se2.exp(d), 0.3))
    )
    close(jax.jit(slope)(jnp.zeros(3)), 0.3 * np.eye(3))


def test_leading_axes_broadcast():
    twists, t = np.random.default_rng(0).normal(size=(4, 3)) / 2, np.array([[0.0], [0.5]])
    found = se2.interpolate(np.eye(3), se2.exp(twists), t)
    close(found, [[expm(s * generator(twist)) for twist in twists] for s in t[:, 0]])


def test_wrong_shapes_are_refused_and_nan_is_kept():
    with pytest.raises(ValueError, match=r"exp: twist must have shape \(3,\)"):
        se2.exp(np.zeros(6))
    with pytest.raises(ValueError, match=r"log: pose must have shape \(3, 3\)"):
        se2.log(np.eye(4))
    with pytest.raises(ValueError, match=r"act: point must have shape \(2,\)"):
        se2.act(np.eye(3), [1, 2, 1])
    assert np.isnan(se2.exp([1, 1, np.nan])[:2]).all()
    assert np.isnan(se2.log(np.diag([np.nan, 1, 1]))).all()
