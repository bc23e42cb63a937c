"""Plans for wings, torpedoes and arms, against closed forms and the vehicles' own dynamics."""

import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from udaan_jax import cli
from udaan_jax.planning import dubins
from udaan_jax.vehicles import Disturbance, JointPath

V, G, BANK = 25.0, 9.81, 0.5
BALL = uj.Sphere([0.7, 0, 0.1], 0.12)


def wing(start=(0, 0, 100), goal=(600, 0, 100), **task):
    vehicle = uj.FixedWing()
    law = uj.WingController(vehicle, V, max_bank=BANK, airspeed_range=(20, 28))
    return uj.Scenario(vehicle, law, plan=uj.Planning(start, goal, **task), dt=0.02)


def example(name, *places, **task):
    return uj.replace(uj.load(name), {"plan": uj.Planning(*places, **task)})


def planned(scenario):
    result = uj.plan(scenario, progress=False)
    assert result.success, result.message
    return result


def along(result, order=2):
    times = np.linspace(0, 0.9999 * result.duration, 2001)
    return np.asarray(jax.vmap(lambda t: result.reference.derivatives(t, order))(times), float)


@functools.cache
def turning_back():
    return planned(wing(goal=(0, 400, 100), start_heading=0.0, goal_heading=np.pi, reserve=0.0))


@pytest.mark.slow
def test_a_wing_turns_back_by_nearly_the_path_of_dubins():
    result, radius = turning_back(), V**2 / (G * np.tan(BANK))
    shortest = np.pi * radius + 400 - 2 * radius
    assert shortest < V * result.duration < 1.08 * shortest
    rows = along(result)
    assert_allclose(np.linalg.norm(rows[:, 1], axis=1), V, rtol=1e-3)
    assert 0.95 / radius < np.abs(np.cross(rows[:, 1], rows[:, 2])[:, 2]).max() / V**3 < 1 / radius
    assert_allclose(rows[0], [[0, 0, 100], [V, 0, 0], [0, 0, 0]], atol=1e-3)
    assert_allclose(rows[-1], [[0, 400, 100], [-V, 0, 0], [0, 0, 0]], atol=0.1)


@pytest.mark.slow
def test_a_wings_plan_obeys_its_dynamics():
    flight, dt = turning_back().flight, 0.02
    states, rates = (
        flight.states,
        functools.partial(flight.vehicle.rates, disturbance=Disturbance()),
    )
    given, R = jax.vmap(rates)(states, flight.actuation), np.asarray(states.orientation.matrix)
    unbalanced = np.abs(given.velocity - np.gradient(states.velocity, dt, axis=0)).max(axis=1)
    assert np.median(unbalanced) < 0.02
    assert unbalanced.max() < 0.05 * G  # the side force of the surfaces that roll it
    turning = R.mT @ np.gradient(R, dt, axis=0, edge_order=2)
    assert_allclose(states.angular_velocity, turning[:, [2, 0, 1], [1, 2, 0]], atol=0.02)
    assert np.abs(given.angular_velocity).max() < 0.05  # the surfaces hold that rate of roll


@pytest.mark.slow
def test_a_wing_circles_to_climb_and_takes_the_speed_that_is_asked_for():
    result = planned(wing(goal=(200, 0, 250), speed=22.0))
    assert result.scenario.controller.airspeed == 22
    course = np.unwrap(np.arctan2(*along(result)[:, 1, 1::-1].T))
    assert abs(course[-1] - course[0]) == pytest.approx(2 * np.pi, abs=0.01)
    assert_allclose(uj.rollout(result.scenario).steered_point[-1], [200, 0, 250], atol=10)


@pytest.mark.slow
def test_a_gate_that_the_autopilot_cuts_fails_a_plan_that_passes_it():
    result = uj.plan(wing(through=[[300, 200, 100]], radius=0.2, reserve=0.1), progress=False)
    flown = np.asarray(uj.rollout(result.scenario).steered_point)
    assert np.linalg.norm(flown - np.array([300, 200, 100]), axis=1).min() > 0.5
    assert [x.name for x in result.checks if not x.passed] == ["flights that miss a point"]
    assert not result.success


@pytest.mark.slow
def test_the_command_plans_a_torpedo_whose_fresh_flights_pass_the_gate_and_the_rock(tmp_path):
    rock, gate = uj.Sphere([25, 0, -6], 4.0), np.array([50, 0, -8])
    task = {"through": [gate], "radius": 2.0, "avoid": rock, "clearance": 1.0}
    uj.save(example("torpedo", [0, 0, -5], [0, 30, -10], **task), tmp_path / "task.toml")
    assert cli.main(["plan", str(tmp_path / "task.toml"), "--out", str(tmp_path / "out")]) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["flights"] == 1024
    batch = uj.sample(uj.load(tmp_path / "out" / "planned.toml"), 64, key=jax.random.key(3))
    flown = np.asarray(uj.rollout(batch).steered_point)
    assert np.linalg.norm(flown - gate, axis=2).min(axis=1).max() < 2
    assert np.linalg.norm(flown - np.array([25, 0, -6]), axis=2).min() > 4


@pytest.mark.slow
def test_a_quadplane_goes_over_to_its_wing_and_back():
    result = planned(example("quadplane", [0, 0, 20], [-500, 600, 40]))
    speeds = np.linalg.norm(along(result)[:, 1], axis=1)
    assert 20 < speeds.max() <= 26
    assert speeds[[0, -1]].max() < 0.01


@pytest.mark.slow
def test_one_joint_takes_just_over_the_time_of_bang_bang():
    joint = uj.Joint(axis=[0, 0, 1], max_effort=2.0)
    links = {"base": uj.Link(), "rod": uj.Link(parent="base", joint=joint)}
    arm = uj.ArticulatedBody(links | {"tip": uj.Link(parent="rod", offset=[0.5, 0, 0], mass=2.0)})
    task = uj.Planning([0.5, 0, 0], [0, 0.5, 0], reserve=0.2)
    result = planned(uj.Scenario(arm, uj.JointController(arm), plan=task))
    least = 2 * np.sqrt(np.pi / 2 * 2.0 * 0.5**2 / (0.8 * 2.0))  # 2 √(θ J / τ)
    assert least < result.duration < 1.04 * least


@pytest.mark.slow
def test_an_arm_keeps_every_link_clear_and_its_saved_plan_flies(tmp_path):
    task = {"avoid": [BALL, uj.Sphere([0.35, 0, 0.35], 0.1)], "clearance": 0.04}
    uj.save(example("arm", [0.6, -0.4, 0.1], [0.6, 0.4, 0.1], **task), tmp_path / "task.toml")
    assert cli.main(["plan", str(tmp_path / "task.toml"), "--out", str(tmp_path / "out")]) == 0
    scenario = uj.load(tmp_path / "out" / "planned.toml")
    arm, path = scenario.vehicle, scenario.reference

    def effort(t):
        rate = jax.jacfwd(path.coordinates)
        return arm.inverse_dynamics(path.coordinates(t), rate(t), jax.jacfwd(rate)(t))

    times = np.linspace(0, path.duration, 500)
    usable = 1 - json.loads((tmp_path / "out" / "summary.json").read_text())["reserve"]
    assert 0.95 * usable < (np.abs(jax.vmap(effort)(times)) / [30, 40, 20, 5]).max() < usable
    q = uj.rollout(scenario).states.coordinates
    assert_allclose(q[-1], path.coordinates(path.duration), atol=0.05)
    origins = [np.asarray(jax.vmap(lambda q, x=x: arm.pose(q, x))(q))[:, :3, 3] for x in arm.order]
    points = np.linspace(origins[:-1], origins[1:], 21)
    for ball in task["avoid"]:
        assert np.linalg.norm(points - np.asarray(ball.center), axis=-1).min() > ball.radius


@pytest.mark.slow
def test_an_aerial_manipulators_plan_obeys_its_dynamics():
    scenario = example("aerial-manipulator", [0, 0, 1], [2, 1, 1.5])
    result = planned(uj.replace(scenario, {"controller.shift": None, "environment.gust": None}))
    flight = result.flight
    calm = uj.replace(flight.vehicle, {"drag": None})
    rates = jax.jit(jax.vmap(lambda *x: calm.rates(*x, Disturbance())))(
        flight.states, flight.actuation
    )
    for name in "velocity", "angular_velocity", "velocities":
        change = np.gradient(np.asarray(getattr(flight.states, name)), scenario.dt, axis=0)
        assert_allclose(getattr(rates, name), change, atol=0.03 * np.abs(change).max())


@pytest.mark.slow
def test_a_goal_out_of_reach_is_refused():
    with pytest.raises(ValueError, match=r"plan.goal is out of reach.* 1 m"):
        uj.plan(example("arm", [0.6, 0, 0.1], [2, 0, 0]), progress=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (lambda: wing(cost="energy"), "keeps one speed"),
        (lambda: uj.replace(wing(), {"vehicle.powerplant.voltage": 15.0}), "level.*actuator 4"),
        (lambda: wing(speed=35.0), "outside the controller's range"),
        (lambda: wing(goal_heading=90.0), "radians"),
        (lambda: uj.replace(wing(), {"environment.wind": [30, 0, 0]}), "no course can be held"),
        (lambda: example("quadrotor", [0, 0, 1], [1, 0, 1], speed=1.0), "give max_speed"),
        (lambda: example("satellite", [0, 0, 1], [1, 0, 1]), "AttitudeTracking"),
        (lambda: example("quadruped", [0, 0, 0.3], [1, 0, 0.3]), "no footsteps"),
    ],
)
def test_what_cannot_be_planned_is_refused(scenario, message):
    with pytest.raises(ValueError, match=message):
        uj.plan(scenario(), progress=False)


def test_the_first_guess_of_a_half_turn_is_two_arcs_and_a_line():
    points = np.array([[0, 0, 0], [0, 10, 0.0]])
    sketch, length = dubins.sketch(points, np.array([0, np.pi]), 2.0, (1.0, 1.0))
    assert length == pytest.approx(2 * np.pi + 6)
    assert_allclose(sketch.places[[0, -1]], points, atol=1e-4)


def test_a_joint_path_keeps_its_joints_when_it_is_slowed():
    rod = uj.Link(parent="base", joint=uj.Joint(axis=[0, 0, 1]))
    tip = uj.Link(parent="rod", offset=[1, 0, 0], mass=1.0)
    arm = uj.ArticulatedBody({"base": uj.Link(), "rod": rod, "tip": tip})
    slowed = uj.TimeScaled(JointPath(arm, [1.0], [[[0.0, 1.0]]]), 2.0)
    assert_allclose(slowed.position(1.0), [np.cos(0.5), np.sin(0.5), 0], atol=1e-6)
    assert_allclose(slowed.posture(1.0, np.zeros(1)), [0.5])
    with pytest.raises(ValueError, match="1 durations and 1 joints"):
        JointPath(arm, [1.0], [[[0.0], [0.0]]])


class Bounded(uj.PointMass):
    """It gives its limits as a user's vehicle would: 2 N either side of a hover, on each axis."""

    def limit(self, command):
        hover = jnp.array([0, 0, self.mass * self.gravity])
        return uj.Force(jnp.clip(command.newtons, hover - 2, hover + 2))

    def usage(self, command):
        return (self.limit(command).newtons - jnp.array([0, 0, self.mass * self.gravity])) / 2


@pytest.mark.slow
def test_a_vehicles_own_limits_bound_the_time():
    vehicle, task = Bounded(mass=1.0), uj.Planning(start=[0, 0, 1], goal=[4, 0, 1], reserve=0.1)
    result = uj.plan(uj.Scenario(vehicle, uj.PointMassController(vehicle), plan=task))
    assert result.success, result.message
    assert 1 < result.duration / (2 * np.sqrt(4 / (0.9 * 2))) < 1.1  # bang-bang


class Thruster(uj.PointMass):
    """Its limit is not linear: 12 N in any direction."""

    def limit(self, command):
        return uj.Force(command.newtons / jnp.maximum(jnp.linalg.norm(command.newtons) / 12, 1))

    def usage(self, command):
        return jnp.linalg.norm(self.limit(command).newtons)[None] / 12


@pytest.mark.slow
def test_a_vehicles_own_limits_need_not_be_linear():
    vehicle, task = Thruster(mass=1.0), uj.Planning(start=[0, 0, 1], goal=[4, 0, 1], reserve=0.1)
    result = uj.plan(uj.Scenario(vehicle, uj.PointMassController(vehicle), plan=task))
    assert result.success, result.message
    acceleration = jax.vmap(lambda t: result.reference.derivatives(t, 2)[2])
    force = acceleration(np.linspace(0, result.duration, 200)) + np.array([[0, 0, 9.81]])
    assert np.linalg.norm(force, axis=1).max() == pytest.approx(0.9 * 12, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["team-point", "helicopter"])
def test_every_actuator_of_a_team_or_a_helicopter_is_limited(name):
    task = uj.Planning(start=[0, 0, 1], goal=[3, 0, 1], reserve=0.4)
    result = uj.plan(uj.replace(uj.load(name), {"plan": task, "uncertainty": {}}))
    assert result.success, result.message
    at = jax.vmap(lambda t: result.scenario.vehicle.trim(result.reference, t).command)
    usage = jax.jit(lambda t: jax.vmap(result.scenario.vehicle.usage)(at(t)))
    assert 0.3 < np.abs(usage(np.linspace(0, result.duration, 200))).max() < 0.61


@pytest.mark.slow
def test_a_plan_is_slowed_for_a_law_that_cannot_follow_it():
    task = uj.Planning(start=[0, 0, 1], goal=[4, 0, 1])
    scenario = uj.replace(uj.load("px4"), {"plan": task, "uncertainty": {}})
    quickest, result = uj.plan(uj.replace(scenario, {"plan.reserve": 0.4})), uj.plan(scenario)
    assert "stray" in quickest.message
    assert result.success, result.message
    assert result.duration > 1.3 * quickest.duration
    assert uj.evaluate(uj.replace(result.scenario, {"duration": result.duration + 2})).rmse < 0.4


@pytest.mark.slow
def test_the_flights_keep_the_bodys_radius_and_their_clearance_is_told():
    point, pole = uj.PointMass(), uj.Cylinder(center=[2, 0.1, 0], radius=0.3)
    limits = {"max_acceleration": 3.0, "reserve": 0.0, "clearance": 0.2, "body_radius": 0.25}
    task = uj.Planning(start=[0, 0, 1], goal=[4, 0, 1], avoid=pole, **limits)
    law = uj.PointMassController(point, uj.Gains(kp=9.0, kd=6.0))

    def pushed(newtons):
        air = uj.Environment(force=[0, newtons, 0])
        result = uj.plan(uj.Scenario(point, law, plan=task, environment=air))
        places = np.asarray(uj.rollout(result.scenario).states.position)
        return result, np.linalg.norm(places[:, :2] - [2, 0.1], axis=1).min() - 0.3 - 0.25

    result, gap = pushed(1.0)
    assert result.success, result.message
    assert 0 < gap - 0.021 < result.monte_carlo.clearance[0] <= gap < 0.15
    assert f"keep at least {result.monte_carlo.clearance[0]:.2g} m" in result.message
    result, gap = pushed(3.0)
    assert -0.25 < gap < 0
    assert result.collisions == 1
