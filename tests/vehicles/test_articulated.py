"""Kinematics and dynamics of trees, against MuJoCo, a Lagrangian and Pinocchio's figures."""

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.vehicles import robots
from tests.vehicles.robots import ARM_POSE, ARM_RATES, FEET, STANCE, load

slow = pytest.mark.slow


def free(body, initial, **settings):
    return uj.Scenario(body, uj.OpenLoop(), uj.Setpoint([0, 0, 0]), initial=initial, **settings)


@pytest.mark.parametrize(
    ("seed", "floating", "count"),
    [(0, True, 5), pytest.param(1, False, 9, marks=slow), pytest.param(2, True, 12, marks=slow)],
)
def test_a_random_tree_moves_as_in_mujoco(x64, seed, floating, count):
    text, rng = robots.random_tree(seed, count), np.random.default_rng(seed)
    body, model = load(text, floating), robots.mujoco_spec(text, floating).compile()
    data, n, base = mujoco.MjData(model), len(body.joints), 6 * floating
    assert body.joints == tuple(model.joint(k).name for k in range(floating, model.njnt))
    q, efforts, (v, a) = rng.normal(size=n), rng.normal(size=n), rng.normal(size=(2, base + n))
    p, turn = rng.normal(size=3), Rotation.random(rng=rng)
    at = body.state(coordinates=q, position=p, orientation=turn.as_matrix()) if floating else q
    data.qpos, data.qvel = np.r_[p, turn.as_quat(scalar_first=True), q][7 * (not floating) :], v
    data.qfrc_applied[base:] = efforts
    mujoco.mj_forward(model, data)
    M, J = np.zeros((base + n, base + n)), np.zeros((6, base + n))
    for k, row in enumerate(np.eye(base + n)):
        mujoco.mj_mulM(model, data, M[k], row)
    last = data.body(name := f"link{count - 1}")
    mujoco.mj_jacBody(model, data, J[:3], J[3:], last.id)

    assert_allclose(body.pose(at, name)[:3], np.c_[last.xmat.reshape(3, 3), last.xpos], atol=1e-12)
    assert_allclose(body.jacobian(at, name), J, atol=1e-12)
    assert_allclose(body.mass_matrix(at), M, atol=1e-6)  # MuJoCo rounds the principal axes
    assert_allclose(body.inverse_dynamics(at, v, a), M @ a + data.qfrc_bias, atol=1e-5)
    assert_allclose(body.forward_dynamics(at, v, efforts), data.qacc, rtol=1e-5, atol=1e-5)


def test_the_arm_has_pinocchios_values(x64):
    arm, still = load(robots.ARM), np.zeros(4)
    assert_allclose(arm.pose(ARM_POSE)[:3, 3], [0.830860, 0.257015, 0.008357], atol=1e-6)
    gravity = arm.inverse_dynamics(ARM_POSE, still, still)
    assert_allclose(gravity, [0, -13.605450, -3.889599, -0.375155], atol=1e-6)
    falling = arm.forward_dynamics(ARM_POSE, ARM_RATES, still)
    assert_allclose(falling, [0.155894, 18.816693, 0.245905, -18.856355], atol=1e-6)
    J, M = np.asarray(arm.jacobian(ARM_POSE))[:3], arm.mass_matrix(ARM_POSE)
    inertia = np.linalg.inv(J @ np.linalg.solve(M, J.T))
    assert_allclose(np.linalg.eigvalsh(inertia), [0.160514, 1.298871, 2.597922], atol=1e-6)


def test_tasks_are_met_in_order_of_priority(x64):
    J = np.asarray(load(robots.ARM).jacobian(ARM_POSE))
    tasks = [(J[0], 0.1), (J[2], -0.2), (np.eye(4), np.ones(4))]
    rates = jax.jit(lambda: uj.solve_tasks(tasks, damping=1e-5))()
    assert_allclose(rates, [-0.227495, 0.405057, -0.353917, 0.286316], atol=2e-6)
    with pytest.raises(uj.InputError, match="pairs of shapes"):
        uj.solve_tasks([(J[:2], np.ones(3))])


def test_two_links_reach_a_point_with_the_elbow_either_way(x64):
    arm, goal = load(robots.TWO_LINKS), np.array([0.5, 0, 0.2])
    for start, expected in [(1, [-0.962026, 1.403348]), (-1, [0.201013, -1.403348])]:
        q, errors = arm.inverse_kinematics(goal, start=[0, start])
        assert_allclose(q, expected, atol=1e-6)
        assert errors[0] < 1e-9
    q, errors = arm.inverse_kinematics([0, 0, 1.0], start=[0, 1])
    assert_allclose([*q, *errors], [-np.pi / 2, 0, 0.3], atol=1e-3)  # the nearest, and how far


@slow
def test_inverse_kinematics_has_the_slope_of_the_law_of_cosines(x64):
    arm = load(robots.TWO_LINKS)

    def elbow(goal, length):
        longer = uj.replace(arm, {"links.tip.offset": length * robots.X})
        return longer.inverse_kinematics(goal, start=[0, 1]).coordinates[1]

    def exact(goal, length):
        return jnp.arccos((goal @ goal - 0.4**2 - length**2) / (2 * 0.4 * length))

    got, expected = (
        jax.jit(jax.grad(f, (0, 1)))(jnp.array([0.5, 0, 0.2]), 0.3) for f in (elbow, exact)
    )
    assert_allclose(np.hstack(got), np.hstack(expected), atol=1e-7)


@slow
def test_inverse_kinematics_heeds_poses_priorities_and_limits():
    arm, bent = load(robots.SEVEN_JOINTS), np.array([0.4, -0.7, 0.5, 1.2, -0.3, 0.6, 0.9])
    pose = arm.pose(bent)
    q, errors = arm.inverse_kinematics(pose, {"link3": [0, 0, 2.0]}, start=bent / 2)
    assert_allclose(arm.pose(q), pose, atol=1e-5)
    assert errors[0] < 1e-5 < 1 < errors[1]
    alone = arm.inverse_kinematics(pose, start=bent / 2).coordinates
    assert arm.pose(q, "link3")[2, 3] > arm.pose(alone, "link3")[2, 3] + 0.005

    arm, goal = load(robots.ARM, home=ARM_POSE), [0.5, 0.1, 0.3]
    assert arm.inverse_kinematics(goal).coordinates[1] < -1
    q, errors = uj.replace(arm, {"links.link1.joint.lower": -0.8}).inverse_kinematics(goal)
    assert q[1] >= np.float32(-0.8)
    assert errors[0] == pytest.approx(np.linalg.norm(arm.pose(q)[:3, 3] - np.array(goal)), abs=1e-6)


@slow
def test_floating_bodies_have_pinocchios_values(x64):
    flier = load(robots.ARM, True)
    hover = flier.inverse_dynamics(ARM_POSE, np.zeros(10), np.zeros(10))
    assert_allclose(hover[:6], [0, 0, 147.15, 5.325259, -17.215116, 0], atol=1e-6)
    M = np.asarray(flier.mass_matrix(ARM_POSE))
    recoil = -np.linalg.solve(M[:6, :6], M[:6, 6:] @ ARM_RATES)
    assert_allclose(recoil[3:], [0.069640, 0.205996, -0.335532], atol=1e-6)

    dog = load(robots.QUADRUPED, True, contacts=FEET, home=STANCE)
    assert_allclose(dog.pose(STANCE, FEET[0])[2, 3], -0.305937, atol=1e-6)
    J = np.vstack([dog.jacobian(STANCE, foot)[:3] for foot in FEET])
    M, h = dog.mass_matrix(STANCE), dog.inverse_dynamics(STANCE, np.zeros(18), np.zeros(18))
    inertia = np.linalg.inv(J @ np.linalg.solve(M, J.T))
    limp = (inertia @ J @ np.linalg.solve(M, h)).reshape(4, 3)
    assert_allclose(limp.mean(axis=0), [-1.978766, 0, 2.952644], atol=1e-6)
    assert_allclose(J[:, 2] @ inertia @ J[:, 2] / 2, 0.601966, atol=1e-6)


class TwoRods(uj.Mechanism):
    forearm: jax.Array

    def home(self):
        return [0.0, 0.0]

    def point(self, q):
        ends = jnp.array([0.4, self.forearm])
        return jnp.array([ends @ jnp.cos(jnp.cumsum(q)), 0, -ends @ jnp.sin(jnp.cumsum(q))])

    def lagrangian(self, q, v):
        def centres(q):
            first, second = (jnp.array([jnp.cos(x), -jnp.sin(x)]) for x in jnp.cumsum(q))
            return jnp.stack([0.2 * first, 0.4 * first + 0.15 * second])

        m, length = np.array([2, 1]), np.array([0.4, 0.3])
        x, x_dot = jax.jvp(centres, (q,), (v,))
        turning = (3 * 0.03**2 + length**2) / 12 * jnp.cumsum(v) ** 2
        return m @ ((jnp.sum(x_dot**2, axis=1) + turning) / 2 - 9.81 * x[:, 1])


@slow
def test_a_swing_and_its_gradient_are_those_of_the_lagrangian(x64):
    start, pushed = {"coordinates": [0.3, -0.5]}, uj.Environment(force=[2, 0, 1])
    tree = free(load(robots.TWO_LINKS), start, duration=0.5, environment=pushed)
    rods = free(TwoRods(0.3), start, duration=0.5, environment=pushed)

    def slope(scenario, path, scale):
        def rmse(length):
            return uj.evaluate(uj.replace(scenario, {path: scale * length})).rmse

        return jax.jit(jax.value_and_grad(rmse))(0.3)

    got = slope(tree, "vehicle.links.tip.offset", robots.X)
    assert_allclose(got, slope(rods, "vehicle.forearm", 1.0), rtol=1e-9)


def test_a_joint_comes_to_rest_on_its_stop_and_loses_energy_to_friction():
    joint = {"axis": robots.Y, "upper": 0.5, "damping": 0.1, "friction": 0.2, "max_speed": 2.0}
    rod = uj.Link(parent="base", joint=joint, mass=1.0, center_of_mass=[0.5, 0, 0])
    flight = uj.rollout(free(uj.ArticulatedBody({"base": uj.Link(), "rod": rod}), {}, duration=1))
    q, rate = (
        np.asarray(flight.states.coordinates)[:, 0],
        np.asarray(flight.states.velocities)[:, 0],
    )
    k = np.argmax(q > 0.45)
    lost = np.trapezoid(
        0.1 * rate[: k + 1] + 0.2 * rate[: k + 1] / np.hypot(rate, 0.05)[: k + 1], q[: k + 1]
    )
    assert_allclose(0.25 * rate[k] ** 2 / 2, 9.81 * 0.5 * np.sin(q[k]) - lost, rtol=1e-3)
    assert q.max() < 0.53
    assert_allclose([q[-1], rate[-1]], [0.5, 0], atol=1e-3)
    assert_allclose(flight.max_outputs["joint_speed"], rate.max() / 2, rtol=1e-6)


@slow
def test_a_foot_sticks_until_coulomb_says_and_then_slides(x64):
    puck = uj.ArticulatedBody(
        {"foot": uj.Link(mass=2.0, inertia=[1, 1, 1])}, floating=True, contacts=["foot"]
    )
    ground = uj.Ground(stiffness=4000, damping=60, friction=0.5)
    scenario = free(puck, None, duration=2, environment=uj.Environment(ground=ground))

    def states(push):
        return uj.rollout(uj.replace(scenario, {"environment.force": push * robots.X})).states

    held, sliding = states(5.0), states(12.0)
    assert_allclose(held.position[-1], [5 / 4000, 0, -2 * 9.81 / 4000], atol=1e-9)  # no creep
    gained = sliding.velocity[-1, 0] - sliding.velocity[500, 0]
    assert_allclose(gained, (12 - 0.5 * 2 * 9.81) / 2, rtol=1e-6)
    slope = jax.jit(jax.grad(lambda push: states(push).position[-1, 0]))(12.0)
    ends = [states(12 + x).position[-1, 0] for x in (1e-6, -1e-6)]
    assert_allclose(slope, (ends[0] - ends[1]) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicle.links.link1.mass": -1.0}, "links.link1.mass must be finite and zero or more"),
        ({"vehicle.links.link1.inertia": [1, 1, -1]}, "positive principal moments"),
        ({"vehicle.links.link1.joint.axis": [0, 0, 0]}, "axis must give a direction"),
        ({"vehicle.links.link1.parent": "tip"}, "closed loop"),
        ({"vehicle.links.base.offset": [0, 0, 1]}, "is the base"),
        ({"vehicle.hand": "tpi"}, "Did you mean 'tip'"),
        ({"vehicle.home": [0.0]}, r"home must have shape \(2,\)"),
        ({"vehicle.links.link1.joint.friction": 9.0}, "friction of link1_joint: midpoint needs"),
        ({"environment.ground": uj.Ground}, "vehicle.contacts must name"),
        ({"vehicle.links.link1.mass": 0, "vehicle.links.link1.inertia": [0] * 3}, "link1_joint a"),
    ],
)
def test_what_cannot_move_is_refused(changes, message):
    scenario = free(load(robots.TWO_LINKS), None)
    with pytest.raises(uj.InputError, match=message):
        uj.replace(scenario, {path: x() if callable(x) else x for path, x in changes.items()})
