import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal

import udaan_jax as uj
from udaan_jax._core import noise
from udaan_jax.estimation import CrazyflieEstimator, GPSEstimator

DT, G = 0.002, 9.81
REST = uj.Quadrotor().state()


def observed(observer, steps, key=None, acceleration=(0.0, 0.0, 0.0), dt=DT, **rows):
    """Return what `observer` makes of a level vehicle whose fields follow `rows`."""
    key = noise.calm() if key is None else key
    rates = REST.changing(velocity=jnp.array(acceleration))

    def step(memory, row):
        state = dataclasses.replace(REST, **row[1])
        return observer(memory, state, rates, dt, noise.fold(key, row[0]))[::-1]

    return jax.lax.scan(step, observer.init(REST, key), (jnp.arange(steps), rows))[1]


def test_a_sideways_force_ends_as_a_false_tilt():
    k_p, k_v, k_tilt, push = 6.0, 20.0, 3.0, 0.3
    gains = {"position_gain": k_p, "velocity_gain": k_v, "tilt_gain": k_tilt}
    seen = observed(CrazyflieEstimator(**gains, latency=0), 2000, acceleration=(push, 0.0, 0.0))
    _, miss = scipy.signal.step(([-push, 0], [1, k_p, k_v, G * k_tilt]), T=np.arange(2000) * DT)
    np.testing.assert_allclose(seen.position[:, 0], miss, atol=0.02 * np.abs(miss).max())
    assert seen.orientation.matrix[-1, 0, 2] == pytest.approx(push / G, rel=0.01)


def test_the_gyro_is_filtered_and_the_attitude_is_late():
    gyro = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)
    seen = observed(CrazyflieEstimator(latency=0.01), 200, angular_velocity=gyro)
    expected = scipy.signal.lfilter(*scipy.signal.butter(2, 80, fs=1 / DT), gyro, axis=0)
    np.testing.assert_allclose(seen.angular_velocity, expected, atol=1e-5)
    np.testing.assert_allclose(seen.orientation.matrix[:, 2, 1], -0.01 * gyro[:, 0], atol=5e-4)


def test_the_velocity_is_older_than_the_attitude():
    observer = CrazyflieEstimator(latency=0.01, velocity_lag=0.02)
    seen = observed(observer, 1, acceleration=(0, 0, 2.0), velocity=np.float32([[0, 0, 1]]))
    assert seen.velocity[0, 2] == pytest.approx(1 - 2 * 0.03)
    assert seen.position[0, 2] == pytest.approx(-0.03 + 0.03**2)


def test_the_position_settles_on_the_marker():
    tilted = uj.SO3.from_angle_axis([0, 0.2, 0])
    rows = jax.tree.map(lambda x: jnp.broadcast_to(x, (10_000, *x.shape)), tilted)
    along = G * (np.asarray(tilted.matrix[:, 2]) - [0, 0, 1])  # thrust is the only force
    observer = CrazyflieEstimator(marker_height=0.05, latency=0, velocity_lag=0)
    seen = observed(observer, 10_000, acceleration=along, orientation=rows)
    np.testing.assert_allclose(seen.position[-1], 0.05 * along / G, atol=1e-5)


def test_refusals():
    with pytest.raises(ValueError, match=r"velocity_lag .* in seconds"):
        CrazyflieEstimator(velocity_lag=5)
    with pytest.raises(ValueError, match="in metres"):
        CrazyflieEstimator(marker_height=30)
    with pytest.raises(ValueError, match=r"tilt_gain .* unstable"):
        CrazyflieEstimator(position_gain=2, velocity_gain=4, tilt_gain=1)
    with pytest.raises(ValueError, match="in seconds"):
        CrazyflieEstimator(latency=9)
    with pytest.raises(ValueError, match="one airframe"):
        GPSEstimator().init(uj.PointMass().state(), noise.calm())


def test_gps_errors_have_the_spectrum_of_a_filtered_random_process():
    sigma, T, gain, late, dt = 0.4, 2.0, 1.5, 0.2, 0.02
    quiet = {"velocity_error": 0, "orientation_error": 0}
    observer = GPSEstimator(
        position_error=sigma, position_time=T, position_gain=gain, latency=late, **quiet
    )
    error = np.asarray(observed(observer, 200_000, noise.seed(jax.random.key(1)), dt=dt).position)
    omega = np.linspace(0, 40, 40_001)
    passed = np.abs(gain / (1j * omega * (1 + 1j * omega * late) + gain)) ** 2
    spectrum = passed * 2 * sigma**2 * T / (1 + (omega * T) ** 2) / np.pi
    for lag in (0, 2.0):
        k = round(lag / dt)
        expected = np.trapezoid(spectrum * np.cos(omega * lag), omega)
        assert np.mean(error[k:] * error[: len(error) - k]) == pytest.approx(expected, rel=0.08)


def test_only_unknown_latency_makes_the_gps_estimate_trail():
    moving = {"velocity": np.tile(np.float32([4, 0, 0]), (1000, 1)), "dt": 0.02}
    assert not observed(GPSEstimator(), 1000, **moving).position.any()
    trailing = observed(GPSEstimator(unknown_latency=0.05), 1000, **moving).position[-1]
    np.testing.assert_allclose(trailing, [-0.2, 0, 0], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "observer",
    [
        lambda: CrazyflieEstimator(noise={"angular_velocity": 0.02}),
        lambda: GPSEstimator(unknown_latency=0.1, noise={"angular_velocity": 0.02}),
    ],
    ids=["Crazyflie", "GPS"],
)
def test_they_are_saved_and_linearised(observer, tmp_path):
    vehicle = uj.Quadrotor(drag=0.3, rotors=uj.Rotors(time_constant=0.03))
    exact = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 1]))
    uj.save(dataclasses.replace(exact, observer=observer()), tmp_path / "estimated.toml")
    estimated, plain = uj.analyze(uj.load(tmp_path / "estimated.toml")), uj.analyze(exact)
    assert estimated.stable
    assert len(estimated.poles) > len(plain.poles)
    assert abs(estimated.damping - plain.damping) > 0.005
