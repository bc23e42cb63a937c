import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax._core import noise
from udaan_jax.control import DeadReckoning, Inertial, attitude_from_fields, dead_reckon


def at_rest(sensor, dt, steps, flights):
    """Run an IMU or an observer on vehicles that stand still."""
    state = uj.Quadrotor().state()

    def fly(flight):
        key = noise.fold(noise.seed(jax.random.key(1)), flight)

        def step(memory, k):
            return sensor(memory, state, state.changing(), dt, noise.fold(key, k))[::-1]

        given = () if isinstance(sensor, uj.IMU) else (state,)
        return jax.lax.scan(step, sensor.init(*given, noise.fold(key, -1)), jnp.arange(steps))[1]

    return jax.tree.map(np.asarray, jax.jit(jax.vmap(fly))(jnp.arange(flights)))


def test_imu_has_white_noise_over_a_stationary_bias():
    imu = uj.IMU(gyro_noise=0.002, gyro_bias=0.03, bias_time=0.1)
    force, rate = at_rest(imu, 0.01, 21, 8000)
    np.testing.assert_allclose(force.mean(axis=(0, 1)), [0, 0, 9.81], atol=3e-3)
    np.testing.assert_allclose(force.std(axis=0), np.hypot(0.01 / 0.1, 0.05), rtol=0.04)
    expected = 0.03**2 * np.exp(-np.arange(21) / 10) + 0.002**2 / 0.01 * (np.arange(21) == 0)
    np.testing.assert_allclose((rate[:, :1] * rate).mean(axis=(0, 2)), expected, atol=3e-5)


def test_dead_reckoning_drifts_as_theory_says():
    imu = uj.IMU(accelerometer_noise=0.01, gyro_noise=0.002, accelerometer_bias=0, gyro_bias=0)
    position, t = at_rest(DeadReckoning(imu), 0.01, 201, 4000).position[:, -1], 2.0
    variance = 0.01**2 * t**3 / 3 + (9.81 * 0.002) ** 2 * t**5 / 20 * np.array([1, 1, 0])
    np.testing.assert_allclose(position.var(axis=0), variance, rtol=0.08)


def test_strapdown_is_of_second_order_under_coning(x64):
    def miss(steps):
        t = np.linspace(0, 1, steps + 1)
        R = Rotation.from_euler("ZX", np.stack([2 * t, 3 * t], axis=1))
        gyro = np.stack([3 + 0 * t, 2 * np.sin(3 * t), 2 * np.cos(3 * t)], axis=1)
        force = R.inv().apply(np.stack([-np.sin(t), 2 + 0 * t, 9.81 + 0 * t], axis=1))
        start = uj.Quadrotor().state(velocity=[1, 0, 0])
        x = jax.jit(dead_reckon)(start, Inertial(force, gyro), 1 / steps)
        turn = x.orientation.arr[-1] - R[-1].as_matrix()
        return np.array([np.abs(x.position[-1] - np.array([np.sin(1), 1, 0])).max(), turn.max()])

    coarse, fine = miss(100), miss(200)
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.02)
    assert fine.max() < 1e-4


def test_attitude_from_fields_inverts_any_rotation_and_takes_tilt_from_gravity_alone():
    R, field = Rotation.random(50, np.random.default_rng(0)), np.array([18.0, 9.0, -43.0])
    force = R.inv().apply([0, 0, 9.81])
    found = attitude_from_fields(force, R.inv().apply(field), field)
    np.testing.assert_allclose(found, R.as_matrix(), atol=2e-6)
    disturbed = attitude_from_fields(force, R.inv().apply(field) + 10, field)
    np.testing.assert_allclose(disturbed[:, 2], R.as_matrix()[:, 2], atol=2e-6)


def test_readings_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="readings must be two arrays of one shape"):
        dead_reckon(uj.Quadrotor().state(), Inertial(np.zeros((4, 3)), np.zeros((5, 3))), 0.01)


def test_dead_reckoning_takes_uneven_steps():
    readings = Inertial(np.tile([2, 0, 9.81], (4, 1)), np.zeros((4, 3)))
    track = dead_reckon(uj.RigidBody().state(), readings, [0.1, 0.4, 0.5])
    np.testing.assert_allclose(track.position[:, 0], np.square([0, 0.1, 0.5, 1]), atol=1e-6)
    with pytest.raises(ValueError, match="dt must be one number or 3"):
        dead_reckon(uj.RigidBody().state(), readings, [0.1] * 4)
