import itertools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from udaan_jax.manif import euler

FIXED = [a + b + c for a, b, c in itertools.product("xyz", repeat=3) if a != b != c]
ORDERS = [
    pytest.param(order, marks=() if order in ("xyz", "ZYX", "zxz", "YXY") else pytest.mark.slow)
    for order in FIXED + [order.upper() for order in FIXED]
]
RNG = np.random.default_rng(0)
ANGLES, RATES = RNG.uniform(-3, 3, size=(60, 3)), RNG.uniform(-1, 1, size=(60, 3))


def with_middle(order, from_lock):
    """The test angles, the middle one being this far inside one end of its range or the other."""
    low = 0 if order[0] == order[2] else -np.pi / 2
    angles = ANGLES.copy()
    angles[:, 1] = np.where(np.arange(60) % 2, low + from_lock, low + np.pi - from_lock)
    return angles


@pytest.mark.parametrize("order", ORDERS)
def test_against_scipy(order):
    angles = with_middle(order, np.linspace(0.3, 1.5, 60))
    R = Rotation.from_euler(order, angles).as_matrix()
    assert_allclose(euler.to_matrix(angles, order), R, atol=1e-6)
    assert_allclose(euler.from_matrix(R, order), angles, atol=1e-6)


@pytest.mark.parametrize("order", ORDERS)
def test_round_trip_at_and_near_gimbal_lock(order):
    for from_lock in (1e-3, 1e-5, 1e-6, 4e-7, 1e-7, 0):
        R = Rotation.from_euler(order, with_middle(order, from_lock)).as_matrix()
        found = euler.from_matrix(R, order)
        assert_allclose(euler.to_matrix(found, order), R, atol=2e-6)
    assert not found[:, 2].any()


@pytest.mark.parametrize("order", ORDERS)
def test_rate_maps_against_differences_of_scipy(order):
    angles = with_middle(order, np.linspace(0.5, 1.5, 60))
    before, after = (Rotation.from_euler(order, angles + h * RATES) for h in (-1e-6, 1e-6))
    for frame, turn in (("body", before.inv() * after), ("world", after * before.inv())):
        Omega = turn.as_rotvec() / 2e-6
        assert_allclose(euler.angular_velocity(angles, RATES, order, frame), Omega, atol=2e-6)
        assert_allclose(euler.angle_rates(angles, Omega, order, frame=frame), RATES, atol=2e-6)


def test_rates_at_lock_still_make_any_velocity_that_can_be_made():
    angles = with_middle("xyz", 0)
    Omega = euler.angular_velocity(angles, RATES, "xyz")
    rates = euler.angle_rates(angles, Omega, "xyz")
    assert not rates[:, 2].any()
    assert_allclose(euler.angular_velocity(angles, rates, "xyz"), Omega, atol=2e-6)


@pytest.mark.parametrize("order", ["xy", "xxy", "xYz", "rpy", "", 321, None])
def test_a_wrong_order_is_refused(order):
    with pytest.raises(ValueError, match="order must be three letters"):
        jax.jit(lambda angles: euler.to_matrix(angles, order))(ANGLES)


def test_a_wrong_frame_is_refused():
    with pytest.raises(ValueError, match="frame must be 'body' or 'world'"):
        euler.angle_rates(ANGLES, RATES, "xyz", "inertial")
