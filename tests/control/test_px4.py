import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.signal
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax import _compiler
from udaan_jax.control import Target
from udaan_jax.control.firmware import px4_mixer
from udaan_jax.control.firmware.notch import Notches
from udaan_jax.estimation import filters

G, ZERO = 9.81, np.zeros(3, np.float32)
SIGNS = np.array([[-1, -1, -1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]])


def quadrotor(kind=uj.Quadrotor, **rotors):
    rotors = uj.Rotors(arm_length=0.25, torque_ratio=0.016, time_constant=0.04, **rotors)
    return kind(mass=2.0, inertia=[0.022, 0.022, 0.04], rotors=rotors)


def target(position=ZERO, acceleration=ZERO, yaw=0.0):
    return Target(*(jnp.asarray(x, float) for x in (position, ZERO, acceleration, yaw, 0.0)))


@eqx.filter_jit
def outer_loop(law, wanted):
    def call(memory, _):
        memory = law._position_loop(memory, state, wanted, 0.01)
        return memory, memory

    state = law.model.state()
    return jax.lax.scan(call, law.init(state).position, length=1000)[1]


def test_gyroscope_filter_is_scipys_butterworth():
    signal = np.random.default_rng(0).normal(size=200)

    @jax.jit
    def filtered(cutoff):
        def call(memory, x):
            return filters.butterworth(memory, x, cutoff, 0.0025)[::-1]

        return jax.lax.scan(call, jnp.zeros(2), signal)[1]

    expected = scipy.signal.lfilter(*scipy.signal.butter(2, 40, fs=400), signal)
    np.testing.assert_allclose(filtered(40.0), expected, atol=1e-5)
    np.testing.assert_allclose(filtered(0.0), signal, atol=1e-6)


def test_allocation_and_its_priorities():
    allocate = jax.jit(lambda u: px4_mixer.allocate(quadrotor().rotors, jnp.array(u)))
    setpoints, short = allocate([0.5, 0.1, -0.05, 0.02])
    np.testing.assert_allclose(setpoints, 0.5 + SIGNS @ [0.07071, -0.03536, 0.02], atol=1e-5)
    np.testing.assert_allclose(short, 0, atol=1e-6)
    setpoints, short = allocate([0.95, 0.2, 0.0, 0.0])  # thrust gives way to roll
    np.testing.assert_allclose(setpoints, [0.71716, 0.71716, 1, 1], atol=1e-5)
    setpoints, short = allocate([0.2, 0.0, 0.0, 0.5])  # yaw gives way to thrust
    np.testing.assert_allclose([*setpoints, short[2]], [0, 0.4, 0, 0.4, 0.3], atol=1e-5)


def test_hover_thrust_follows_the_model():
    share = 2 * G / 40
    for curve, alpha, expected in [
        (None, 0, share),
        ([0, 0, 10], 0, share**0.5),
        ([0, 0, 10], 1, share),
    ]:
        law = uj.PX4Controller(quadrotor(thrust_curve=curve), THR_MDL_FAC=alpha)
        hover = eqx.filter_jit(lambda law: law.parameters()["MPC_THR_HOVER"])(law)
        assert hover == pytest.approx(expected, rel=1e-5)


def test_position_loop_and_its_limits():
    law = uj.PX4Controller(quadrotor(), MPC_THR_HOVER=0.5)
    lift = 0.5 * (1 + 4 * 0.2 / G)
    thrust = outer_loop(law, target([0.5, 0, 0.2])).thrust[0]
    np.testing.assert_allclose(thrust, [lift * 1.8 * 0.95 * 0.5 / G, 0, lift], atol=1e-6)

    far = outer_loop(law, target([300, 400, 0]))
    np.testing.assert_allclose(far.thrust[0], [0.3, 0.4, 0.5], atol=1e-5)  # at 45 degrees
    assert np.linalg.norm(far.integral[-1]) < 10  # 120 without anti-windup

    up = outer_loop(law, target([100, 0, 100]))
    np.testing.assert_allclose(up.thrust[0], [0.3, 0, 0.91**0.5], atol=1e-5)  # the margin is kept
    assert up.integral[-1, 2] == 0
    low = outer_loop(law, target([0, 0, -1], [0, 0, -20]))
    assert (low.thrust[-1, 2], low.integral[-1, 2]) == (pytest.approx(0.12), 0)
    assert 2 * outer_loop(law, target([0, 0, 1], [0, 0, -8])).integral[-1, 2] == pytest.approx(G)


def test_attitude_loop_corrects_all_the_tilt_and_a_share_of_the_yaw():
    law = uj.PX4Controller(quadrotor(), MC_ROLLRATE_MAX=1800, MC_PITCHRATE_MAX=1800)
    loop = eqx.filter_jit(law._attitude_loop)
    for R, b3, yaw in zip(
        Rotation.random(5, 0),
        np.random.default_rng(0).normal([0, 0, 3], size=(5, 3)),
        range(5),
        strict=True,
    ):
        b3 = b3 / np.linalg.norm(b3)
        b1 = np.cross([-np.sin(yaw), np.cos(yaw), 0], b3)
        wanted = Rotation.from_matrix(
            np.column_stack([b1, np.cross(b3, b1), b3 * np.linalg.norm(b1)]) / np.linalg.norm(b1)
        )
        tilted = Rotation.align_vectors([b3], [R.as_matrix()[:, 2]])[0] * R
        partly = tilted * Rotation.from_rotvec(0.4 * (tilted.inv() * wanted).as_rotvec())
        expected = 2 * (R.inv() * partly).as_quat(canonical=True)[:3] * [6.5, 6.5, 2.8 / 0.4]
        expected[2] = np.clip(expected[2], -np.radians(200), np.radians(200))
        np.testing.assert_allclose(loop(R.as_matrix(), b3, target(yaw=yaw)), expected, atol=1e-4)


def test_rate_loop_gives_torque_and_does_not_wind_up():
    law = uj.PX4Controller(quadrotor(), MC_ROLLRATE_K=2)
    memory = law.init(law.model.state())

    @jax.jit
    def history(setpoint, thrust):
        def call(rate, _):
            rate = law._rate_loop(rate, memory.gyroscope, jnp.array(setpoint), thrust, 0.0025)
            return rate, (law.model.wrench(rate.thrusts).moment, rate.integral)

        return jax.lax.scan(call, memory.rate, length=2000)[1]

    moment, _ = history([0.2, 0.0, 0.0], 0.5)
    per_u = 2 * 0.25 * 10
    np.testing.assert_allclose(moment[np.array([0, -1]), 0], [per_u * 0.06, per_u * 0.36], 1e-4)
    assert history([1.0, 0.0, 0.0], 0.1)[1][-1, 0] < 0.003  # saturated from the first step
    assert history([7.0, 0.0, 0.0], 0.5)[1][-1, 0] == 0  # past 400 degrees a second


def test_each_loop_runs_at_its_own_rate():
    law = uj.PX4Controller(quadrotor())
    state = law.model.state()

    def call(memory, k):
        moved = eqx.tree_at(lambda x: x.orientation, state, state.orientation.step(k * jnp.ones(3)))
        memory = law(memory, moved, target([0.1, 0, 0]), 0.00125)[1]
        return memory, (memory.position.thrust[0], memory.rate_setpoint[0], memory.rate.integral[1])

    outputs = jax.lax.scan(call, law.init(state), 0.001 * jnp.arange(17.0))[1]
    assert [np.count_nonzero(np.diff(x)) for x in outputs] == [2, 4, 8]
    assert law.cycle(0.00125) == 8


@pytest.mark.slow
def test_carries_a_load_to_the_reference_in_a_steady_wind():
    vehicle = eqx.tree_at(lambda v: v.payload_drag, quadrotor(uj.QuadrotorPayload), jnp.array(0.1))
    scenario = uj.Scenario(
        vehicle,
        uj.PX4Controller(vehicle),
        uj.Setpoint([0, 0, 1]),
        duration=30,
        dt=0.0025,
        environment=uj.Environment(force=[1, 0, -1], moment=[0.05, 0, 0.01]),
        offset={"position": [3, -2, 1], "orientation": [0, 0, 2]},
    )
    states = uj.rollout(scenario).states
    np.testing.assert_allclose(states.payload_position[-1], [0, 0, 1], atol=0.01)
    assert abs(states.orientation.matrix[-1, 1, 0]) < 0.01


def test_refusals():
    with pytest.raises(ValueError, match="model needs rotors"):
        uj.PX4Controller(uj.Quadrotor())
    with pytest.raises(ValueError, match="rate loop runs at least"):
        uj.Scenario(quadrotor(), uj.PX4Controller(quadrotor()), uj.Setpoint([0, 0, 0]), dt=0.05)


@pytest.mark.parametrize("law", [uj.PX4Controller, uj.CrazyflieLeeController])
def test_a_helicopter_is_no_multirotor(law):
    with pytest.raises(ValueError, match="flies one multirotor, not Helicopter"):
        law(uj.Helicopter())
    with pytest.raises(ValueError, match="flies one multirotor, not Helicopter"):
        uj.Scenario(uj.Helicopter(), law(quadrotor()), uj.Setpoint([0, 0, 0]))


def test_notches_are_scipys():
    signal, notches = np.random.default_rng(0).normal(size=200), Notches((60, 20), (0, 9), (90, 5))

    def call(memory, x):
        return notches(memory, x, 0.0025)[::-1]

    expected = signal
    for centre, width in [(60, 20), (90, 5)]:
        expected = scipy.signal.lfilter(
            *scipy.signal.iirnotch(centre, centre / width, 400), expected
        )
    ours = jax.lax.scan(call, notches.init(jnp.zeros(())), signal)[1]
    np.testing.assert_allclose(ours, expected, atol=1e-5)


def test_filters_reach_their_loops():
    off = {"IMU_GYRO_CUTOFF": 0, "MPC_XY_VEL_I_ACC": 0, "MPC_XY_VEL_D_ACC": 0, "MPC_THR_HOVER": 0.5}
    law = uj.PX4Controller(quadrotor(), IMU_GYRO_NF1_FRQ=50, MPC_VEL_LP=2, **off)

    def call(memory, t):
        state = law.model.state(
            velocity=jnp.array([0.1, 0, 0]), angular_velocity=jnp.sin(100 * np.pi * t) * jnp.ones(3)
        )
        memory = law(memory, state, target(), 0.0025)[1]
        return memory, (memory.gyroscope.rate, memory.position.thrust[0])

    rate, thrust = jax.lax.scan(call, law.init(law.model.state()), 0.0025 * np.arange(200))[1]
    assert np.abs(rate[-20:]).max() < 1e-3
    kept = 1 / (1 + 2 * np.pi * 2 * 0.01)
    seen = 0.1 * (1 - kept ** np.arange(1, 51))
    np.testing.assert_allclose(thrust[::4], -0.5 * 1.8 * seen / G, rtol=1e-4)


def test_hover_thrust_is_estimated_without_a_jump_in_thrust():
    law = uj.PX4Controller(quadrotor(), MPC_USE_HTE=1)
    state = law.model.state()
    # The vehicle hangs still on 0.6, a share of which its integral holds.
    first = law.init(state).position
    first = first._replace(integral=jnp.array([0, 0, G * (0.6 / first.hover - 1) / 2]))

    def call(memory, _):
        memory = law._position_loop(memory, state, target(), 0.01)
        return memory, memory

    history = jax.lax.scan(call, first, length=2000)[1]
    np.testing.assert_allclose(history.thrust[:, 2], 0.6, atol=1e-4)
    assert (history.hover[-1], history.integral[-1, 2]) == pytest.approx((0.6, 0), abs=1e-3)


@pytest.mark.parametrize("airmode", [0, 2])
def test_allocation_has_the_right_derivative_in_saturation(airmode, x64):
    rotors = quadrotor().rotors

    @jax.jit
    def allocate(u):
        return _compiler.call(lambda x: px4_mixer.allocate(rotors, x, airmode)[0], u)

    u, step = np.array([0.12, 0.3, 0.04, 0.02]), 1e-6 * np.eye(4)
    differences = np.stack([(allocate(u + h) - allocate(u - h)) / 2e-6 for h in step], axis=1)
    np.testing.assert_allclose(jax.jit(jax.jacrev(allocate))(u), differences, atol=1e-7)
    assert max(allocate(np.array([0.12, 0.3, 0, 0]))) == pytest.approx(
        [0.24, 0.4243, 0.4243][airmode], abs=1e-4
    )


def test_a_scenario_can_be_made_while_tracing():
    vehicle = quadrotor(uj.QuadrotorPayload)
    law = uj.PX4Controller(vehicle)

    def made(delay):
        return uj.Scenario(vehicle, law, uj.Setpoint([0, 0, 1]), dt=0.0025, delay=delay).delay

    assert jax.jit(made)(0.005) == pytest.approx(0.005)
