import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax.files.logs.recording import from_euler


def path():  # built in the test, so that it has the test's precision
    return uj.Lissajous(amplitude=[0.6, 0.3, 0.1], frequency=[0.2, 0.4, 0.3], center=[0, 0, 1])


def run(law, state, reference=None, t=0.7, dt=0.002, calls=1):
    reference = reference or path()

    def call(memory, _):
        wrench, memory = law.wrench(memory, state, law.target(reference, t), dt)
        return memory, (wrench, memory)

    return jax.jit(lambda: jax.lax.scan(call, law.init(state), length=calls)[1])()


def test_law_matches_the_equations(x64):
    vehicle = uj.presets.crazyflie()
    law = uj.CrazyflieLeeController(vehicle, Kpos_Py=9, Kpos_Ix=3, Kpos_P_limit=0.2, mass=0.04)
    R = Rotation.from_rotvec([0.2, -0.1, 0.3]).as_matrix()
    x, v, w = np.array([[0.1, 0.2, 0.9], [0.3, -0.2, 0.1], [1.0, -2.0, 0.5]])
    state = vehicle.state(position=x, velocity=v, orientation=R, angular_velocity=w)
    wrench, _ = run(law, state)

    x_d, v_d, a_d, j_d = np.asarray(path().derivatives(0.7, 3))
    e_p = np.clip(x_d - x, -0.2, 0.2)
    a = a_d + np.array([0, 0, 9.81]) + [7, 9, 7] * e_p + 4 * (v_d - v) + [0.006, 0, 0] * e_p
    f, b3 = 0.04 * a @ R[:, 2], a / np.linalg.norm(a)
    b2 = np.cross(b3, [1, 0, 0]) / np.linalg.norm(np.cross(b3, [1, 0, 0]))
    R_d = np.column_stack([np.cross(b2, b3), b2, b3])
    h = 0.04 / f * (j_d - (b3 @ j_d) * b3)
    e_w = w - R.T @ R_d @ [-h @ b2, h @ R_d[:, 0], 0]
    e_R = (R_d.T @ R - R.T @ R_d)[[2, 0, 1], [1, 2, 0]] / 2
    moment = (
        -(np.array([0.007, 0.007, 0.008]) + 0.03 * 0.002) * e_R - [1.15e-3, 1.15e-3, 2e-3] * e_w
    )
    np.testing.assert_allclose(wrench.force[0], [0, 0, f], rtol=1e-12)
    np.testing.assert_allclose(wrench.moment[0], moment + np.cross(w, vehicle.inertia @ w), 1e-9)


def test_runs_at_500_hz_and_resets_its_integrals_when_idle():
    vehicle = uj.presets.crazyflie()
    law, here = uj.CrazyflieLeeController(vehicle), uj.Setpoint([0.1, 0, 0])
    wrench, memory = run(law, vehicle.state(), here, dt=0.001, calls=4)
    np.testing.assert_allclose(memory.position[:, 0], [2e-4, 2e-4, 4e-4, 4e-4], rtol=1e-5)
    assert wrench.moment[0, 1] == wrench.moment[1, 1] != wrench.moment[2, 1]

    wrench, memory = run(law, vehicle.state(position=[0, 0, 5]), here, calls=3)
    assert wrench.force[0, 2] < 0
    np.testing.assert_array_equal(memory.position, 0)
    np.testing.assert_array_equal(wrench.moment, 0)  # it stays level, and does not turn over


def test_mixer_has_the_firmwares_signs_and_takes_the_excess_from_all():
    law = uj.CrazyflieLeeController(uj.presets.crazyflie())
    signs = np.array([[-1, -1, -1], [-1, 1, 1], [1, 1, -1], [1, -1, 1]])
    moment = np.array([1e-3, 4e-4, 1e-4])
    shares = signs @ (moment / [4 * 0.046 / 2**0.5, 4 * 0.046 / 2**0.5, 4 * 0.006993])
    mix = jax.jit(lambda f: law.mix(uj.Wrench(jnp.array([0, 0, f]), moment)).newtons)
    np.testing.assert_allclose(mix(0.3), 0.075 + shares, rtol=1e-5)
    np.testing.assert_allclose(mix(0.6), 0.12 + shares - shares.max(), rtol=1e-5)
    np.testing.assert_allclose(mix(0.0), np.maximum(shares, 0), atol=1e-8)


@pytest.mark.slow
def test_carries_a_load_to_the_reference():
    vehicle = uj.presets.crazyflie(payload_mass=0.005, cable_length=0.5, payload_drag=0.002)
    scenario = uj.Scenario(
        vehicle,
        uj.CrazyflieLeeController(vehicle),
        uj.Setpoint([0, 0, 1]),
        duration=12,
        offset={"position": [0.2, -0.1, 0.1]},
    )
    states = uj.rollout(scenario).states
    np.testing.assert_allclose(states.payload_position[-1], [0, 0, 1], atol=3e-3)
    np.testing.assert_allclose(states.position[-1], [0, 0, 1.5], atol=3e-3)


def test_gains_at_zero_are_not_tuned():
    law = uj.CrazyflieLeeController(uj.presets.crazyflie(), Kpos_Iz=1.0)
    assert {"Kpos_Iz", "KR_x"} <= set(law.tunable())
    assert not {"Kpos_Ix", "mass", "Kpos_P_limit"} & set(law.tunable())
    with pytest.raises(ValueError, match="model does not fit"):
        uj.CrazyflieLeeController(uj.RigidBody())


@pytest.mark.parametrize("flight", [201, 202, 203])
def test_attitude_law_reproduces_the_moments_of_real_flights(shared_data, flight):
    vehicle, folder = uj.presets.crazyflie(), shared_data / "crazyflie-payload"
    law = uj.load_parameters(folder / f"info{flight}.yaml", vehicle)
    log = uj.load_log(folder / f"log{flight}")
    log = log.between(log.time[np.argmax(np.diff(log.time)) + 1])
    angles, rates = (
        np.stack([log.extras[f"ctrlLee.{stem}{axis}"] for axis in "xyz"], axis=1)
        for stem in ("rpyd", "omegar")
    )

    def call(integral, row):
        state = vehicle.state(orientation=uj.SO3(row[0]), angular_velocity=row[1])
        return law.moment(integral, state, *row[2:], np.diff(log.time).mean())[::-1]

    rows = log.orientation, log.angular_velocity, from_euler(angles), rates
    ours = jax.lax.scan(call, jnp.zeros(3), rows)[1]
    assert (np.var(ours - log.moment, axis=0) < 0.001 * np.var(log.moment, axis=0))[:2].all()


def strong(**more):
    rotors = uj.Rotors(arm_length=0.06, torque_ratio=0.007, max_thrust=0.3, **more)
    return uj.Quadrotor(mass=0.03, inertia=[2e-5, 2e-5, 4e-5], rotors=rotors)


@pytest.mark.parametrize(
    ("build", "share"), [(None, 1), ("cf2", 0.06 / 0.046), ("cf2-2025.02", 0.74 * 0.06 / 0.046)]
)
def test_a_build_mixes_for_its_own_arm(build, share):
    law = uj.CrazyflieLeeController(strong(), build=build)
    asked = uj.Wrench(jnp.array([0, 0, 0.3]), jnp.array([1e-3, 0, 0]))
    given = jax.jit(lambda: law.model.wrench(law.mix(asked)))()
    assert (given.force[2], given.moment[0]) == pytest.approx((0.3, share * 1e-3), rel=1e-5)


def test_the_battery_sets_the_cap_and_a_weak_motor_stops():
    law = uj.CrazyflieLeeController(
        strong(battery={"voltage": 3.3, "rated_voltage": 4.2}), build="cf2"
    )
    capped = jax.jit(lambda x: law._capped(x).newtons)
    np.testing.assert_allclose(capped(jnp.full(4, 0.25)), 0.142, atol=5e-4)
    np.testing.assert_allclose(
        capped(np.array([0.012, 0.014, 0.1, 0.13])), [0, 0.014, 0.1, 0.13], atol=1e-6
    )


def test_a_full_state_setpoint_has_no_jerk():
    law = uj.CrazyflieLeeController(strong(), jerk=False)
    rows = jax.jit(lambda: law.target(path(), 0.7).path)()
    assert rows[2].any()
    assert not rows[3].any()


def test_laws_in_counts_need_the_crazyflies_four_rotors():
    for rotors in (None, uj.Rotors(layout="hexa_x"), uj.Rotors(spins=[1, -1, 1, -1])):
        with pytest.raises(ValueError, match="needs the four rotors"):
            uj.control.CrazyfliePIDController(uj.Quadrotor(rotors=rotors))
