import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from udaan_jax.manif import quaternion, so3

RNG = np.random.default_rng(0)
FIRST, SECOND = Rotation.random(50, RNG), Rotation.random(50, RNG)
P, Q = FIRST.as_quat()[:, [3, 0, 1, 2]], SECOND.as_quat()[:, [3, 0, 1, 2]]
V = RNG.normal(size=(50, 3))


def close(found, expected):
    assert_allclose(found, expected, atol=2e-6, rtol=0)


def test_order_of_components():
    close(quaternion.from_xyzw([1, 2, 3, 4]), [4, 1, 2, 3])
    close(quaternion.to_xyzw([4, 1, 2, 3]), [1, 2, 3, 4])


def test_conversions_against_scipy():
    close(quaternion.from_matrix(FIRST.as_matrix()), P * np.sign(P[:, :1]))
    close(
        quaternion.from_rotation_vector(2 * V),
        Rotation.from_rotvec(2 * V).as_quat()[:, [3, 0, 1, 2]],
    )


def test_sign_and_length_do_not_change_the_rotation():
    for q in (P, -3 * P):
        close(quaternion.to_matrix(q), FIRST.as_matrix())
        close(quaternion.to_rotation_vector(q), FIRST.as_rotvec())
        close(quaternion.rotate(q, V), FIRST.apply(V))


def test_algebra():
    one, i, j, k = np.eye(4)
    close(quaternion.multiply(i, j), k)
    close(quaternion.to_matrix(quaternion.multiply(P, Q)), (FIRST * SECOND).as_matrix())
    close(quaternion.multiply(2 * P, quaternion.inverse(2 * P)), np.tile(one, (50, 1)))


def test_interpolation_takes_the_short_way():
    times = np.linspace(0, 1, 5)
    for end in (P[1], -P[1]):
        found = quaternion.to_matrix(quaternion.interpolate(P[0], end, times))
        close(found, Slerp([0, 1], FIRST[:2])(times).as_matrix())


def test_rate_is_that_of_the_matrix():
    q_rate = quaternion.rate(P, V)
    R, R_rate = jax.jvp(quaternion.to_matrix, (np.float32(P),), (q_rate,))
    close(so3.vee(R.mT @ R_rate), V)
    close(quaternion.angular_velocity(P, q_rate), V)
