"""Whole tunings of the built-in scenarios, and of a real path."""

import collections
import dataclasses
import functools

import jax
import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from udaan_jax import examples

pytestmark = pytest.mark.slow


@functools.cache
def tuned(name):
    return uj.tune(uj.load(name), progress=False)


TUNABLE = sorted(examples.files().keys() - {"throughput", "policy"})
TRADES_ERROR_FOR_MARGIN = pytest.mark.xfail(
    strict=True, reason="The stock gains have less error in the median, and almost no margin."
)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", TUNABLE)
def test_every_built_in_scenario_passes(name):
    result = tuned(name)
    jax.clear_caches()
    assert result.success, result.message


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=TRADES_ERROR_FOR_MARGIN) if x == "crazyflie" else x for x in TUNABLE],
)
def test_tuning_improves_every_built_in_scenario(name):
    result = tuned(name)
    jax.clear_caches()
    assert result.after.rmse_median < 0.9 * result.before.rmse_median


def test_the_payload_meets_its_figures_on_fresh_flights():
    scenario = tuned("payload").scenario
    batch = uj.sample(scenario, 1024, key=jax.random.key(7))
    scores = uj.evaluate(batch, key=jax.random.key(8))
    assert uj.analyze(scenario).disk_margin >= 0.5
    assert np.median(scores.rmse) <= 0.085
    assert scores.rmse.max() <= 0.30
    assert not scores.diverged.any()
    late = uj.evaluate(uj.replace(batch, {"delay": 0.02, "duration": 20.0}))
    assert not late.diverged.any()
    assert np.median(late.rmse) <= 0.085


def test_the_payload_tracks_better_with_no_disk_margin():
    result = uj.tune(uj.load("payload"), disk_margin=0, progress=False)
    assert result.success
    assert result.after.rmse_median <= min(0.07, 0.9 * tuned("payload").after.rmse_median)


def test_difftune_is_beaten_within_its_bounds():
    result = tuned("difftune")
    assert result.after.rmse_median <= 0.123
    for path, (low, high) in result.start.tune.bounds.items():
        gains = uj.select(result.scenario, path)[path]
        assert low <= gains.min() <= gains.max() <= high


def test_a_crazyflie_is_tuned_on_a_real_path(shared_data):
    vehicle, path = (
        uj.presets.crazyflie_brushless(),
        uj.load_path(shared_data / "crazyswarm-paths/figure8.csv"),
    )
    uncertainty = {"vehicle.mass": uj.Uniform(0.037, 0.043), "offset.position": uj.Normal(0.02)}
    scenario = uj.Scenario(
        vehicle, uj.SE3Controller(vehicle), path, duration=7.3, delay=0.004, uncertainty=uncertainty
    )
    result = uj.tune(scenario, progress=False)
    assert result.success
    assert result.after.rmse_median < min(0.05, result.before.rmse_median / 2)


def mujoco_model(vehicle):
    """Two free bodies joined by a tendon of fixed length, with four lagging motors."""
    arm, rotors = float(vehicle.rotors.arm_length) / np.sqrt(2), vehicle.rotors
    places = [(arm, -arm), (-arm, -arm), (-arm, arm), (arm, arm)]
    sites = "".join(f'<site name="r{k}" pos="{x} {y} 0"/>' for k, (x, y) in enumerate(places))
    motors = "".join(
        f'<general site="r{k}" gear="0 0 1 0 0 {(-1) ** (k + 1) * rotors.torque_ratio}" '
        f'ctrlrange="0 {rotors.max_thrust}" dyntype="filterexact" dynprm="{rotors.time_constant}"/>'
        for k in range(4)
    )
    inertia = " ".join(map(str, np.diag(vehicle.inertia)))
    return mujoco.MjModel.from_xml_string(f"""<mujoco><option timestep="0.0002"/><worldbody>
      <body><freejoint/><inertial pos="0 0 0" mass="{vehicle.mass}" diaginertia="{inertia}"/>
        <site name="top"/>{sites}</body>
      <body pos="0 0 -{vehicle.cable_length}"><freejoint/><site name="end"/>
        <inertial pos="0 0 0" mass="{vehicle.payload_mass}" diaginertia="1e-5 1e-5 1e-5"/></body>
      </worldbody>
      <tendon><spatial name="cable"><site site="top"/><site site="end"/></spatial></tendon>
      <equality><tendon tendon1="cable" solref="0.001 1"/></equality>
      <actuator>{motors}</actuator></mujoco>""")


@jax.jit
def command_for(scenario, state, t):
    controller = scenario.controller
    target = controller.target(scenario.reference, t)
    return controller(controller.init(state), state, target, scenario.dt)[0].newtons, target.path[0]


def errors_in_mujoco(scenario):
    model, start = mujoco_model(scenario.vehicle), jax.device_get(uj.start(scenario))
    data, x = mujoco.MjData(model), start.state
    attitude = Rotation.from_matrix(x.orientation.matrix).as_quat(scalar_first=True)
    data.qpos[:10] = [*x.position, *attitude, *x.payload_position]
    data.qvel[:9] = [*x.velocity, *x.angular_velocity, *x.payload_velocity]
    data.act[:], data.xfrc_applied[1, :3] = start.actuation.newtons, scenario.environment.force
    line = collections.deque([start.command.newtons] * round(float(scenario.delay) / scenario.dt))
    errors = []
    for k in range(scenario.steps + 1):
        (p, p_L), (v, Omega, v_L) = (data.qpos[:3], data.qpos[7:10]), data.qvel[:9].reshape(3, 3)
        R = Rotation.from_quat(data.qpos[3:7], scalar_first=True).as_matrix()
        length = np.linalg.norm(p_L - p)
        q = (p_L - p) / length
        fields = p, v, R, Omega, p_L, v_L, q, np.cross(q, v_L - v) / length
        state = jax.tree.unflatten(jax.tree.structure(x), [np.float32(f) for f in fields])
        command, wanted = command_for(scenario, state, k * scenario.dt)
        errors.append(p_L - np.asarray(wanted))
        line.append(np.asarray(command))
        data.ctrl[:] = line.popleft()
        mujoco.mj_step(model, data, nstep=10)
    return np.array(errors)


def test_the_tuned_gains_fly_in_mujoco_as_predicted():
    result = tuned("payload")
    for index in (0, 1, result.after.worst[0].flight):
        # Neither simulator has sensor noise, so the two flights should be the same.
        flight = dataclasses.replace(result.unseen[index], observer=None)
        ours, theirs = uj.rollout(flight), errors_in_mujoco(flight)
        np.testing.assert_allclose(ours.error, theirs, rtol=0, atol=1e-3)  # m, at every step
        rmse = np.sqrt(np.mean(np.sum(theirs**2, axis=1)))
        assert rmse == pytest.approx(float(ours.rmse), rel=0.005)
