import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax._core import noise

DT = 0.004


def motion(steps, vigour=1.0):
    """Return the exact states and rates of a body that weaves, turns and rocks."""
    t, w, size = DT * np.arange(steps)[:, None], np.array([1.3, 2.1, 0.9]), vigour * np.ones(3)
    roll, roll_rate = 0.6 * vigour * np.sin(2 * t), 1.2 * vigour * np.cos(2 * t)
    R = Rotation.from_euler("ZX", np.hstack([vigour * t, roll])).as_matrix()
    Omega = np.hstack([roll_rate, vigour * np.sin(roll), vigour * np.cos(roll)])
    velocity = size * w * np.cos(w * t)
    states = uj.vehicles.RigidState(size * np.sin(w * t), velocity, uj.SO3(R), Omega)
    return states, uj.vehicles.RigidState(velocity, -size * w**2 * np.sin(w * t), Omega, 0 * Omega)


@eqx.filter_jit
def watch(kalman, states, rates, flights):
    """Return what the controller sees, and the filter's memory, at each step of each flight."""

    def fly(flight):
        key = noise.fold(noise.seed(jax.random.key(0)), flight)

        def step(memory, true):
            measured, memory = kalman(memory, *true, DT, noise.fold(key, memory.step))
            return memory, (measured, memory)

        first = kalman.init(jax.tree.map(lambda x: x[0], states), noise.fold(key, -1))
        return jax.lax.scan(step, first, (states, rates))[1]

    return jax.vmap(fly)(jnp.arange(flights))


def nees(memory, states, k):
    """Return the mean over flights of the squared error in units of the filter's covariance."""
    now = jax.tree.map(lambda x: np.asarray(x)[:, k].astype(float), memory)
    (p, v, R), bias = now.estimates[0]
    turn = Rotation.from_matrix(states.orientation.arr[k] @ R.arr.mT).as_rotvec()
    biases = np.hstack(now.true_bias.value) - np.hstack(bias)
    error = np.hstack([states.position[k] - p, states.velocity[k] - v, turn, biases])
    return (error * np.linalg.solve(now.covariance.value, error[..., None])[..., 0]).sum(1).mean()


@pytest.mark.parametrize(
    "fix",
    [uj.PositionFix(), pytest.param(uj.PositionFix(noise=0.3, period=0.2), marks=pytest.mark.slow)],
)
def test_the_filter_is_consistent(fix):
    states, rates = motion(1501)
    _, memory = watch(uj.KalmanFilter(fix=fix), states, rates, 100)
    low, high = stats.chi2.ppf([0.001, 0.999], 15 * 100) / 100
    for k in (0, 50, 250, 750, 1500):
        assert low < nees(memory, states, k) < high
    learnt = np.asarray(memory.estimates[0].bias.gyro - memory.true_bias.value.gyro)[:, -1]
    assert learnt.std() < 0.6 * 0.005  # of the bias at switch-on


def test_covariance_stays_positive_definite_in_float32_with_extreme_sensors():
    kalman = uj.KalmanFilter(
        imu=uj.IMU(accelerometer_noise=1e-4, gyro_noise=1e-6, accelerometer_bias=1, bias_time=1e4),
        magnetometer=uj.Magnetometer(noise=0.01),
        fix=uj.PositionFix(noise=1e-4),
        initial_velocity_error=5.0,
        initial_orientation_error=0.1,
    )
    for vigour in (0.0, 1.0):
        _, memory = watch(kalman, *motion(1501, vigour), 100)
        P = np.asarray(memory.covariance.value)[:10, ::5].astype(float)
        scale = np.einsum("...ii->...i", P) ** -0.5
        assert np.linalg.eigvalsh(P * scale[..., None] * scale[..., None, :]).min() > 0


@pytest.mark.parametrize("latency", [7, pytest.param(10, marks=pytest.mark.slow)])
def test_a_late_fix_gives_what_rewinding_would(latency):
    kalman = uj.KalmanFilter(fix=uj.PositionFix(period=5 * DT, latency=latency * DT))
    states, rates = motion(60)
    seen, memory = watch(kalman, states, rates, 1)
    moved = states.position.copy()
    moved[20] += 1.0  # which only that one fix can tell
    jolted, _ = watch(kalman, dataclasses.replace(states, position=moved), rates, 1)
    differs = np.abs(np.asarray(jolted.position - seen.position))[0].max(axis=1) > 0
    assert np.flatnonzero(differs)[0] == 20 + latency

    memory = jax.tree.map(lambda x: np.asarray(x)[0], memory)
    predict = eqx.filter_jit(kalman._predict)
    rows = [jax.tree.map(lambda x, k=k: x[k], memory) for k in range(60)]
    replayed = rows[20].estimates[0]
    for k in range(21, 25 + latency):
        replayed = predict(replayed, rows[k - 1].reading, rows[k].reading, DT)
        if k >= 20 + latency:
            np.testing.assert_allclose(seen.position[0, k], replayed.navigation.position, atol=1e-6)


@pytest.mark.slow
def test_a_load_is_flown_on_the_estimate_of_its_airframe():
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(time_constant=0.02))
    path = uj.Lissajous(amplitude=[1, 0.5, 0], frequency=[0.15, 0.3, 0])
    observer = uj.KalmanFilter(imu={"accelerometer_bias": 0.005}, fix={"latency": 0.01})
    scenario = uj.Scenario(vehicle, uj.PayloadController(vehicle), path, observer=observer)

    def misses(scenario, sample):
        names = "position", "payload_position"
        return [abs(getattr(sample.measured, x) - getattr(sample.state, x)).max() for x in names]

    scores = uj.evaluate(scenario, measure=misses, fast=False)
    assert scores.rmse < 0.1
    assert 1e-4 < scores.measured[0] < 0.01
    assert scores.measured[1] == 0


def test_a_latency_in_milliseconds_is_refused():
    with pytest.raises(ValueError, match="write 10 ms as 0.010"):  # noqa: RUF043
        uj.PositionFix(latency=10)
