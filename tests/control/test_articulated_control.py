"""The laws for articulated bodies, against closed forms, conservation laws and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import udaan_jax as uj
from tests.vehicles import robots
from tests.vehicles.robots import ARM_POSE, FEET, STANCE, load
from udaan_jax import _compiler
from udaan_jax.control.articulated.quadratic_program import least_change
from udaan_jax.vehicles.inputs import Inputs

slow = pytest.mark.slow
CRITICAL = {"kp": 25.0, "kd": 10.0}
TIP = np.array([0.830860, 0.257015, 0.008357])


def decay(t):
    return (1 + 5 * t) * np.exp(-5 * t)


def test_an_error_of_the_hand_decays_by_itself_whatever_the_posture_does(x64):
    arm = load(robots.ARM, home=[0.0, -1.2, 1.8, -0.5])
    law = uj.TaskSpaceController(arm, position=CRITICAL, damping=0)
    start, away = {"coordinates": ARM_POSE}, np.array([0.2, 0.1, -0.1])
    scenario = uj.Scenario(arm, law, uj.Setpoint(TIP - away), initial=start, duration=1, dt=1e-5)
    flight = uj.rollout(scenario, every=5000)
    assert_allclose(flight.error, np.outer(decay(np.asarray(flight.time)), away), atol=2e-5)
    assert abs(flight.states.coordinates[-1, 3] - ARM_POSE[3]) > 0.3


@slow
def test_joint_laws_follow_a_path_and_hold_a_place():
    arm = load(robots.ARM, home=[0, -0.9, 1.3, 0.6])
    circle = uj.Circle(radius=0.15, frequency=0.5, center=[0.55, 0, 0.1])
    pushed = uj.Offset(state={"coordinates": [0.1, -0.1, 0.05, 0.2]})
    law = uj.JointController(arm, CRITICAL)
    scenario = uj.Scenario(arm, law, circle, duration=1.5, dt=1e-4, offset=pushed)
    flight, on_path = (
        uj.rollout(scenario),
        uj.rollout(uj.replace(scenario, {"offset": uj.Offset(state={"coordinates": np.zeros(4)})})),
    )
    assert on_path.rmse < 2e-4
    apart = flight.states.coordinates - on_path.states.coordinates
    assert_allclose(
        apart, np.outer(decay(np.asarray(flight.time)), [0.1, -0.1, 0.05, 0.2]), atol=1e-3
    )

    law = uj.JointController(arm, {"kp": 30, "kd": [6, 6, 2, 0.3]}, "gravity_compensation")
    held = uj.Scenario(arm, law, uj.Setpoint([0.6, 0.1, 0.2]), offset=pushed, duration=4)
    assert np.linalg.norm(uj.rollout(held).error[-1]) < 1e-5


@slow
def test_a_hand_follows_a_pose_with_seven_joints():
    arm = load(robots.SEVEN_JOINTS, oriented=True, home=[0, -0.8, 0, 1.6, 0, -0.8, 0])
    circle = uj.Circle(radius=0.1, frequency=0.3, center=[0.7, 0, 0])
    path = uj.Turning(circle, amplitude=[0.4, 0.2, 0.2], frequency=[0.3, 0.2, 0.4])
    flight = uj.rollout(uj.Scenario(arm, uj.TaskSpaceController(arm), path, duration=1, dt=0.001))
    assert flight.rmse < 1e-4
    assert_allclose(
        arm.pose(flight.states.coordinates[-1])[:3, :3], path.orientation(1.0), atol=1e-3
    )


@slow
def test_a_hand_presses_on_the_ground_while_it_slides():
    arm = load(robots.ARM, home=[0, -0.9, 1.3, 0.6], contacts=["tip"])
    law = uj.TaskSpaceController(arm, force=[0, 0, -8.0], damping=0)
    smooth = uj.Environment(ground=uj.Ground(friction=0, height=-0.02))
    circle = uj.Circle(radius=0.1, frequency=0.2, center=[0.6, 0, 0])
    flight = uj.rollout(uj.Scenario(arm, law, circle, environment=smooth, duration=3, dt=0.001))
    assert_allclose(flight.outputs["ground_reaction"][1500:], 8.0, rtol=0.01)
    assert_allclose(flight.error[-1], [0, 0, -0.02 - 8 / 2000], atol=3e-4)


def test_the_quadratic_program_agrees_with_slsqp_in_value_and_slope():
    rng = np.random.default_rng(0)
    A, C = rng.normal(size=(20, 4, 8)), rng.normal(size=(20, 16, 8)) / 3
    H = A.mT @ A / 8 + 0.003 * np.eye(8)
    d = np.einsum("kij,kj->ki", C, rng.normal(0, 0.2, (20, 8))) + rng.uniform(0, 0.3, (20, 16))
    d[0] = np.abs(d[0])

    def exact(H, C, d):
        room = {"type": "ineq", "fun": lambda x: d - C @ x, "jac": lambda x: -C}
        cost = lambda x: (x @ H @ x / 2, H @ x)  # noqa: E731
        return minimize(cost, np.zeros(8), jac=True, constraints=room, tol=1e-16).x

    def solved(H, C, d):
        return jax.jvp(lambda d: _compiler.call(least_change, H, C, d), (d,), (jnp.ones(16),))

    x, slope = jax.jit(jax.vmap(solved))(*(np.float32(x) for x in (H, C, d)))
    expected, ahead = (np.array([*map(exact, H, C, d + h)]) for h in (0, 1e-4))
    assert not np.any(x[0])
    assert_allclose(x, expected, atol=2e-3)
    assert np.median(np.abs(slope - (ahead - expected) / 1e-4)) < 0.02


@slow
def test_whole_body_control_bears_the_weight_and_keeps_its_limits(x64):
    dog = load(robots.QUADRUPED, True, contacts=FEET, home=STANCE)
    limits = {f"links.{x.removesuffix('_joint')}.joint.max_effort": 9.0 for x in dog.joints}
    dog = uj.replace(dog, limits)
    law, state = uj.WholeBodyController(dog, friction=0.5), dog.state()

    @jax.jit
    def solve(place):
        def solved():
            return law.solve(law.init(state), state, law.target(uj.Setpoint(place), 0.0), 0.002)

        return _compiler.call(solved)[:2]

    _, standing = solve(np.zeros(3))
    assert_allclose(standing[:, 2], [36.71209, 36.71209, 41.76791, 41.76791], rtol=3e-5)
    assert_allclose(standing[:, :2], 0, atol=1e-4)

    M, h = dog.mass_matrix(state), dog.inverse_dynamics(state, np.zeros(18), np.zeros(18))
    J = np.vstack([dog.jacobian(state, foot)[:3] for foot in FEET])
    for place, at_limit in [
        ([0.004, 0.003, 0.002], False),
        ([0, 0.3, 0], True),
        ([0, 0, 1.0], True),
    ]:
        efforts, F = map(np.asarray, solve(np.array(place)))
        u_dot = np.linalg.solve(M, np.r_[np.zeros(6), efforts] - h + F.ravel() @ J)
        assert_allclose(J @ u_dot, 0, atol=0.02)  # those very forces keep the feet at rest
        spare = np.r_[9 - np.abs(efforts), (0.5 / np.sqrt(2) * F[:, 2:] - np.abs(F[:, :2])).ravel()]
        assert spare.min() > -0.02
        assert (spare.min() < 0.02) == at_limit
        if at_limit:
            assert u_dot[:3] @ place > 1.0 * np.linalg.norm(place)
        else:
            assert_allclose(u_dot[:6], np.r_[law.position.kp * np.array(place), 0, 0, 0], atol=5e-3)


@slow
def test_a_quadruped_takes_a_push_and_comes_back():
    flight = uj.rollout(uj.load("quadruped"))
    error, anchors = np.linalg.norm(flight.error, axis=1), np.asarray(flight.states.anchors)
    assert error[500:750].max() > 0.01
    assert error[-100:].max() < 0.003
    assert np.abs(anchors[-1] - anchors[0]).max() < 0.02


@slow
def test_a_flying_arm_holds_its_hand_while_the_airframe_moves():
    scenario = uj.load("aerial-manipulator")
    flight = uj.rollout(scenario)
    away = np.asarray(flight.states.position - flight.steered_point)
    assert np.linalg.norm(away[-1] - away[0]) > 0.15
    assert np.linalg.norm(flight.error, axis=1).max() < 0.002
    assert set(scenario.vehicle.loops(jax.tree.map(lambda x: x[0], flight.commands))) == {
        *("thrust", "roll", "pitch", "yaw", "shoulder", "upper_arm", "forearm")
    }


def test_an_airframe_with_no_arm_flies_as_a_quadrotor():
    rotors = uj.Rotors(time_constant=0.03, hub_drag=1e-4)
    frame, thrusts = (
        {"mass": 0.9, "inertia": [0.002, 0.003, 0.004]},
        uj.RotorThrusts([2, 2.1, 2.3, 2.2]),
    )
    common = {"rotors": rotors, "drag": [0.1, 0.2, 0.3]}
    bodies = uj.Quadrotor(**frame, **common), uj.AerialManipulator({"frame": frame}, **common)
    commands = thrusts, uj.vehicles.ManipulatorCommand(thrusts, np.zeros(0))
    air = uj.Disturbance(*jnp.array([[0.1, 0, 0.2], [0, 0.01, 0], [0, 0, 0], [2, 1, 0]]))
    start = {"orientation": uj.manif.so3.exp(jnp.array([0.3, -0.2, 1])), "velocity": [1, 0, 2]}
    start["angular_velocity"] = [1, -2, 3]
    plain, linked = (
        jax.jit(lambda b=b, c=c: b.rates(b.state(**start), c, air))()
        for b, c in zip(bodies, commands, strict=True)
    )
    for name in ("velocity", "angular_velocity"):
        assert_allclose(getattr(linked, name), getattr(plain, name), rtol=1e-4)


@slow
def test_a_load_is_picked_up_carried_and_set_down():
    scenario = uj.load("pick-up")
    flight = uj.rollout(scenario)
    load_at, tension = np.asarray(flight.states.payload_position), np.asarray(flight.tension)
    assert np.abs(load_at[:1200]).max() < 0.01  # it lies still during the take-off
    assert load_at[3000, 2] > 0.7
    assert tension[3000] == pytest.approx(0.2 * 9.81, rel=0.1)
    assert_allclose(load_at[-1], [2, 0, -0.2 * 9.81 / 1000], atol=0.05)
    assert load_at[-1, 2] == pytest.approx(-0.2 * 9.81 / 1000, rel=0.01)
    assert not tension[-200:].any()

    aloft = {"environment.ground": None, "reference": uj.Setpoint([0, 0, 0.8]), "initial": None}
    carrying = uj.analyze(uj.replace(scenario, aloft)).disk_margin
    assert uj.analyze(scenario).disk_margin == pytest.approx(carrying, rel=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda arm: uj.WholeBodyController(arm), "flies a floating ArticulatedBody"),
        (lambda arm: uj.JointController(uj.Quadrotor()), "flies an ArticulatedBody"),
        (lambda arm: uj.JointController(arm, {"kp": [1, 2, 3], "kd": 1}), "one number or 2"),
        (lambda arm: uj.TaskSpaceController(arm, attitude=CRITICAL), "oriented = true"),
        (lambda arm: uj.PickUpController(uj.QuadrotorPayload()), "QuadrotorSlackPayload"),
        (
            lambda arm: uj.Scenario(load(robots.ARM), uj.JointController(arm), uj.Setpoint(TIP)),
            "the same joints",
        ),
    ],
)
def test_a_law_that_does_not_fit_is_refused(build, message):
    with pytest.raises(uj.InputError, match=message):
        build(load(robots.TWO_LINKS))


def test_a_path_out_of_reach_is_told():
    arm = load(robots.TWO_LINKS, home=[0, 1])
    with pytest.warns(UserWarning, match="tip misses the reference by 0.3 m at 2 s"):
        uj.Scenario(arm, uj.JointController(arm), uj.Line([0.5, 0, 0], [1, 0, 0], 2), duration=2)


def test_a_joint_with_no_limit_still_counts_in_the_effort():
    arm = uj.replace(load(robots.TWO_LINKS), {"links.link0.joint.max_effort": 20.0})
    inputs = jax.jit(lambda: Inputs.of(arm, arm.state(), jnp.zeros(2)))()
    brisk = 10 / np.abs(np.linalg.inv(arm.mass_matrix([0, 0]))[:, 1]).max()
    assert_allclose([inputs.scale, inputs.reach], [[20, brisk], [1, np.inf]], rtol=1e-4)


@slow
def test_check_path_passes_no_path_out_of_reach():
    arm = load(robots.TWO_LINKS, home=[0, 1])
    near, far = (uj.PointToPoint([0.5, 0, 0], [x, 0, 0], 2) for x in (0.6, 0.9))
    assert uj.check_path(arm, near).feasible
    assert any("falls short" in x for x in uj.check_path(arm, far).problems)
