import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from udaan_jax.manif import euler, se3, so3

twists = st.tuples(*[st.floats(-1.5, 1.5, width=32)] * 6).map(np.array)


def close(found, expected):
    assert_allclose(found, expected, atol=5e-6, rtol=0)


def generator(twist):
    return np.block([[np.cross(np.eye(3), twist[3:]), twist[:3, None]], [np.zeros(4)]])


@given(twists, twists)
def test_against_matrix_algebra(a, b):
    A, B = expm(generator(a)), expm(generator(b))
    close(se3.exp(a), A)
    close(se3.log(A), a)
    close(se3.compose(A, B), A @ B)
    close(se3.inverse(A), np.linalg.inv(A))
    close(se3.act(A, b[:3]), (A @ [*b[:3], 1])[:3])
    close(generator(np.asarray(se3.adjoint(A)) @ b), A @ generator(b) @ np.linalg.inv(A))
    close(se3.interpolate(A, A @ B, 0.25), A @ expm(generator(b) / 4))


def test_ned_reverses_pitch_and_yaw():
    ours, theirs = (euler.to_matrix(a, "xyz") for a in ([0.1, 0.2, 0.3], [0.1, -0.2, -0.3]))
    close(se3.rotation_to_ned(ours), theirs)
    close(se3.to_ned([1, 2, 3]), [1, -2, -3])


def test_a_level_body_facing_east_has_a_heading_of_90_degrees():
    close(se3.rotation_to_ned(np.eye(3), "enu"), so3.rotation_z(np.pi / 2))
    close(se3.to_ned([1, 2, 3], world="enu"), [2, 1, -3])


@pytest.mark.parametrize("world", ["nwu", "enu"])
def test_a_point_is_the_same_in_either_convention(world):
    T, point = se3.exp([1, 2, 3, 0.3, -0.5, 0.7]), [0.5, -1, 2]
    theirs = se3.pose_to_ned(T, world)
    close(se3.from_ned(se3.act(theirs, se3.to_frd(point)), world), se3.act(T, point))
    close(se3.pose_from_ned(theirs, world), T)
    close(se3.rotation_from_ned(theirs[:3, :3], world), T[:3, :3])
    close(se3.from_frd(se3.to_frd(point)), point)


def test_a_wrong_world_is_refused():
    with pytest.raises(ValueError, match="world must be 'nwu'"):
        se3.to_ned([1, 2, 3], "ned")
