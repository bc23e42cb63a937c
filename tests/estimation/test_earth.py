"""Navigation on the turning Earth, against motions worked out in inertial axes."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax._core import noise
from udaan_jax.estimation import (
    DeadReckoning,
    DopplerLog,
    Earth,
    Inertial,
    attitude_from_fields,
    dead_reckon,
)
from udaan_jax.estimation.navigation import Navigation
from udaan_jax.manif import SO3, euler
from udaan_jax.vehicles import CentralGravity, InverseSquareGravity

BREST, RADIUS, G, W = np.radians(48.39), 6.371e6, 9.81, 7.292115e-5
reckon = eqx.filter_jit(dead_reckon)


def at(position=(0, 0, 0), velocity=(0, 0, 0), orientation=None):
    R = np.eye(3) if orientation is None else orientation
    return Navigation(np.array(position, float), np.array(velocity, float), SO3(R))


def steady(force, rate, rows):
    return Inertial(*(np.tile(np.array(x, float), (rows, 1)) for x in (force, rate)))


def test_schulers_period_and_the_peak_of_a_bias(x64):
    gravity, t = CentralGravity(center=[0, 0, -RADIUS]), np.arange(6000)
    x = reckon(at([1, 0, 0]), steady([0, 0, G], [0, 0, 0], 6000), 1.0, gravity).position[:, 0]
    x = np.asarray(x)
    assert 4 * np.interp(0, -x[:2000], t[:2000]) == pytest.approx(5063.48, abs=5e-3)
    assert x[4000:].max() == pytest.approx(1, abs=1e-6)
    biased = reckon(at(), steady([1e-4, 0, G], [0, 0, 0], 6000), 1.0, gravity)
    assert biased.position[:, 0].max() == pytest.approx(129.888, abs=5e-4)


def test_an_error_in_height_grows_under_inverse_square_gravity(x64):
    gravity = InverseSquareGravity(mu=G * RADIUS**2, center=[0, 0, -RADIUS])
    z = reckon(at([0, 0, 0.1]), steady([0, 0, G], [0, 0, 0], 1001), 1.0, gravity).position[-1, 2]
    assert 1000 / np.arccosh(z / 0.1) == pytest.approx(569.84, abs=5e-3)


def test_ecef_axes_match_a_solve_in_inertial_axes_to_second_order(x64):
    """A tumbling rocket, on an Earth that turns quickly enough for every term to count."""
    spin, duration, mu = np.array([0, 0, 1e-3]), 400.0, 3.986004418e14
    p, v, gyro = np.array([4e6, 1e6, 5e6]), np.array([300.0, -200, 100]), np.array([1, -2, 3]) / 200
    R, force = Rotation.from_rotvec([0.3, -1, 0.5]), np.array([3.0, -4, 12])

    def rates(t, y):
        thrust = (R * Rotation.from_rotvec(t * gyro)).apply(force)
        return [*y[3:], *(thrust - mu * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    first = [*p, *(v + np.cross(spin, p))]
    end = solve_ivp(rates, (0, duration), first, "DOP853", rtol=1e-12, atol=1e-9).y[:, -1]
    back = Rotation.from_rotvec(-duration * spin)

    def miss(steps, origin):
        earth = Earth(None, rate=1e-3, gravity=InverseSquareGravity(center=-origin))
        start, readings = at(p - origin, v, R.as_matrix()), steady(force, gyro, steps + 1)
        x = jax.device_get(reckon(start, readings, duration / steps, earth=earth))
        turned = back * R * Rotation.from_rotvec(duration * gyro)
        assert_allclose(x.orientation.matrix[-1], turned.as_matrix(), atol=1e-12)
        return np.linalg.norm(x.position[-1] + origin - back.apply(end[:3]))

    coarse, fine = miss(2000, 0 * p), miss(4000, 0 * p)
    assert coarse / fine == pytest.approx(4, rel=0.01)
    assert fine < 0.2
    assert miss(4000, p) == pytest.approx(fine, abs=1e-5)


def test_a_geostationary_satellite_hangs_still(x64):
    assert_allclose(Earth(None).acceleration([0, 42_164_173, 0], [0, 0, 0]), 0, atol=1e-7)


@pytest.mark.parametrize(("world", "north"), [("nwu", 0), ("enu", 1)])
def test_a_body_at_rest_stays_only_if_the_turn_is_allowed_for(x64, world, north):
    R = Rotation.from_rotvec([0.3, -1, 0.5]).as_matrix()
    spin = W * (np.cos(BREST) * np.eye(3)[north] + [0, 0, np.sin(BREST)])
    start, readings = at(orientation=R), steady(G * R[2], R.T @ spin, 101)
    track = reckon(start, readings, 1.0, earth=Earth(BREST, world=world))
    assert_allclose(track.position, 0, atol=1e-9)
    flat = np.linalg.norm(reckon(start, readings, 1.0).position[-1])
    assert flat == pytest.approx(G * W * np.cos(BREST) * 100**3 / 6, rel=1e-3)


def test_a_dropped_stone_lands_to_the_east_and_the_slope_in_latitude_is_right(x64):
    def east(latitude):
        earth, falling = Earth(latitude, world="enu"), steady([0, 0, 0], [0, 0, 0], 501)
        return dead_reckon(at(), falling, 0.01, earth=earth).position[-1, 0]

    found = jax.jit(jax.value_and_grad(east))(BREST)
    assert_allclose(found, W * G * 5**3 / 3 * np.array([np.cos(BREST), -np.sin(BREST)]), rtol=1e-5)


def test_a_doppler_log_replaces_the_accelerometer_which_bridges_its_gaps(x64):
    t, log = np.arange(601) * 0.01, np.tile([2.0, 0, 0], (601, 1))
    circle = np.stack([2 * np.sin(t), 2 - 2 * np.cos(t), 0 * t], axis=1)
    broken, sound = steady([5, 5, 5], [0, 0, 1], 601), steady([0, 2, G], [0, 0, 1], 601)
    assert_allclose(reckon(at(), broken, 0.01, doppler=log).position, circle, atol=5e-5)
    gaps = np.where(np.arange(601)[:, None] % 50, np.nan, log)
    assert_allclose(reckon(at(), sound, 0.01, doppler=gaps).position, circle, atol=1e-4)

    def end(rate):
        turning = Inertial(jnp.outer(t * 0 + 1, jnp.array([0, 2 * rate, G])), rate * sound.gyro)
        return dead_reckon(at(), turning, 0.01, doppler=gaps).position[-1, 0]

    assert jax.jit(jax.grad(end))(1.0) == pytest.approx(12 * np.cos(6) - 2 * np.sin(6), abs=1e-3)


def test_the_magnetic_field_gives_a_boats_heading(x64):
    north, west, up = field = np.asarray(Earth(BREST).magnetic_field)
    assert np.arctan2(-up, north) == pytest.approx(1.152879, abs=5e-7)
    assert_allclose(Earth(-BREST, world="enu").magnetic_field, [west, north, -up])
    readings = [0.198669, 0.289629, 0.936293], [-0.347101, -0.607349, -0.714596]
    angles = jax.jit(lambda: euler.from_matrix(attitude_from_fields(*readings, field), "ZYX"))()
    assert_allclose(angles, [2, -0.2, 0.3], atol=1e-5)


def observed(observer, velocity, steps=201, dt=0.01):
    """Run an observer on a yawed body that moves steadily."""
    R, key = SO3(Rotation.from_euler("z", 1.0).as_matrix()), noise.seed(jax.random.key(1))
    state = uj.Quadrotor().state(velocity=velocity, orientation=R)

    def step(memory, k):
        moved = eqx.tree_at(lambda x: x.position, state, k * dt * state.velocity)
        return observer(memory, moved, state.changing(), dt, noise.fold(key, k))[::-1]

    run = jax.jit(lambda: jax.lax.scan(step, observer.init(state, key), jnp.arange(steps))[1])
    return jax.device_get(run())


PERFECT = {"accelerometer_noise": 0, "gyro_noise": 0, "accelerometer_bias": 0, "gyro_bias": 0}


def test_the_observer_undoes_the_turn_that_its_imu_reads(x64):
    seen = observed(DeadReckoning(PERFECT, earth=Earth(BREST, rate=0.1)), [3, 4, 0])
    assert_allclose(seen.position[-1], [6, 8, 0], atol=1e-10)
    assert_allclose(seen.angular_velocity, 0, atol=1e-12)


def test_the_observers_doppler_log_has_its_scale_error_and_noise():
    imu, log = PERFECT | {"accelerometer_bias": 1.0}, DopplerLog(noise=0.02, scale_error=0.1)
    velocity = observed(DeadReckoning(imu, doppler=log), [3, 4, 0], steps=2000).velocity
    assert_allclose(velocity.mean(axis=0), [3.3, 4.4, 0], atol=2e-3)
    assert_allclose(velocity.std(axis=0), 0.02, rtol=0.06)


def test_a_scenario_file_keeps_the_earth_and_the_log(tmp_path):
    vehicle, earth = uj.Quadrotor(), Earth(0.5, world="enu")
    observer = DeadReckoning(earth=earth, doppler={"noise": 0.03})
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Circle(1, 0.1), observer=observer)
    uj.save(scenario, tmp_path / "boat.toml")
    assert eqx.tree_equal(uj.load(tmp_path / "boat.toml").observer, observer)


STILL = steady([0, 0, G], [0, 0, 0], 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Earth(48.39), "latitude must be in radians"),
        (lambda: Earth(None).magnetic_field, "latitude is needed"),
        (lambda: Earth(0.8, gravity=CentralGravity()), "gravity.center is the origin"),
        (lambda: dead_reckon(at(), STILL, 1, G, earth=Earth(0.8)), "cannot be given with earth"),
        (lambda: dead_reckon(at(), STILL, 1, Earth(0.8)), "Pass an Earth as earth"),
        (lambda: dead_reckon(at(), STILL, 1, earth=0.8), "earth must be of the kind Earth"),
        (lambda: dead_reckon(at(), STILL, 1, earth=Earth(None)), "start.position is deep inside"),
        (lambda: dead_reckon(at(), STILL, 1, doppler=np.ones((2, 3))), "doppler must have"),
    ],
)
def test_slips_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_ecef_axes_in_float32_get_a_warning():
    with pytest.warns(UserWarning, match="float32 loses the steps"):
        dead_reckon(uj.Quadrotor().state(position=[0, 0, RADIUS]), STILL, 1, earth=Earth(None))
