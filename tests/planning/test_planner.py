"""Plans against closed forms, and against their own limits measured in another way."""

import functools
import json
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from udaan_jax import cli
from udaan_jax.tuning import judge

POINT = uj.PointMass()


def point_mass(start=(0, 0, 0), goal=(4, 0, 0), **task):
    return uj.Scenario(POINT, uj.PointMassController(POINT), plan=uj.Planning(start, goal, **task))


def planned(*places, **task):
    return uj.plan(point_mass(*places, **task), progress=False)


def along(result, order=0, count=4001):
    times = np.linspace(0, result.duration, count)
    return np.asarray(jax.vmap(lambda t: result.reference.derivatives(t, 2)[order])(times))


def test_the_least_time_is_just_above_that_of_bang_bang():
    result = planned(max_acceleration=4.0)
    assert result.success
    assert 2.0 < result.duration < 2.08  # 2 √(d / a)
    assert np.linalg.norm(along(result, 2), axis=1).max() <= 4.0
    assert_allclose(along(result)[[0, -1]], [[0, 0, 0], [4, 0, 0]], atol=1e-5)


def test_a_speed_limit_gives_the_trapezoid():
    assert 4.25 < planned(max_acceleration=4.0, max_speed=1.0).duration < 4.45  # d / v + v / a


def test_it_passes_its_points_and_clears_a_sphere_dead_ahead():
    ball = uj.Sphere([1, 0, 0], 0.4)
    result = planned(
        max_acceleration=4.0, avoid=ball, clearance=0.1, through=[[3, 0, 1]], radius=0.2
    )
    assert result.success, result.message
    path = along(result)
    assert np.linalg.norm(path - [1, 0, 0], axis=1).min() >= 0.5
    assert np.linalg.norm(path - [3, 0, 1], axis=1).min() <= 0.2


@pytest.mark.slow
def test_an_impossible_problem_names_its_constraint_and_the_place():
    result = planned(max_acceleration=4.0, avoid=uj.Sphere([2, 0, 0.1], 0.5), through=[[2, 0, 0]])
    assert not result.success
    assert result.collisions is None
    assert re.search(r"(Sphere|point) 1, at \d\.\d+ s and \([12]\.", result.message)
    with pytest.warns(UserWarning, match="must not be flown"):
        assert result.reference is result.scenario.reference


def test_it_goes_round_a_wall_and_not_through_the_ground():
    wall = uj.Box([2, 0, 0.3], [0.4, 8, 1.2])
    scenario = point_mass((0, 0, 0.1), (4, 0, 0.1), max_acceleration=4.0, avoid=wall, clearance=0.1)
    result = uj.plan(uj.replace(scenario, {"environment.ground": uj.Ground()}), progress=False)
    assert result.success, result.message
    assert along(result)[:, 2].min() > -0.006
    assert along(result)[:, 2].max() > 1.0


def test_a_plan_far_from_the_origin_is_the_same():
    far = np.array([500_000.0, 5_000_000.0, 0.0])
    near, there = (planned(x, x + np.eye(3)[0], max_acceleration=4.0) for x in (0 * far, far))
    assert there.success
    assert there.duration == pytest.approx(near.duration, rel=1e-3)
    assert there.monte_carlo.rmse.max() < 0.01


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({}, "nothing limits this vehicle"),
        ({"cost": "swing", "duration": 3.0}, "no cable"),
        ({"cost": "swing"}, "duration must be given"),
        ({"max_tilt": 60.0}, "radians"),
        ({"avoid": uj.Sphere([4, 0, 0.1], 0.5)}, "goal is too near Sphere 1"),
        ({"reserve": 10.0}, "not a percentage"),
        ({"goal": (0, 0, 0), "max_speed": 1.0}, "nowhere to fly"),
    ],
)
def test_a_senseless_task_is_refused(task, message):
    with pytest.raises(ValueError, match=message):
        planned(**task)


def test_a_scenario_is_not_flown_before_it_is_planned():
    with pytest.raises(ValueError, match="yet to be planned"):
        uj.evaluate(point_mass(max_speed=1.0))


def test_the_command_writes_a_plan_that_flies(tmp_path):
    box = uj.Box([2, 0, -0.2], [0.5, 1, 0.6])
    task = {"max_acceleration": 4.0, "avoid": box, "clearance": 0.1, "through": [[3, 0, 0.2]]}
    uj.save(point_mass(**task), tmp_path / "task.toml")
    assert cli.main(["plan", str(tmp_path / "task.toml"), "--out", str(tmp_path / "out")]) == 0
    flight = uj.rollout(uj.load(tmp_path / "out" / "planned.toml"))
    assert_allclose(flight.steered_point[-1], [4, 0, 0], atol=0.01)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["collisions"] == 0
    assert '"obstacles"' in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_gains_that_hit_an_obstacle_of_the_plan_fail_the_verdict():
    ball = uj.Sphere([2, 0, 0.5], 0.3)
    scenario = planned(max_acceleration=4.0, avoid=ball, clearance=0.05).scenario
    lifted = uj.replace(scenario, {"offset.position": [0, 0, 0.5], "controller.position.kp": 0.01})
    assert "flights that collide" not in [check.name for check in judge(scenario).failures]
    assert "flights that collide" in [check.name for check in judge(lifted).failures]


@functools.cache
def built_in(name):
    return uj.plan(uj.load(name), progress=False)


@pytest.mark.slow
def test_the_race_is_flown_through_every_gate():
    result = built_in("race")
    assert result.success
    assert 17.3 < result.duration <= 18.1
    flight = uj.rollout(result.scenario)
    misses = np.linalg.norm(
        flight.states.position[:, None] - result.scenario.plan.through[None], axis=2
    )
    assert misses.min(axis=0).max() < 0.305
    assert (np.abs(flight.states.angular_velocity).max(axis=0) < [15.1, 15.1, 3.05]).all()


@pytest.mark.slow
def test_no_part_of_the_cable_touches_the_bars_in_fresh_flights():
    result = built_in("gap")
    assert result.success
    assert result.duration < 3
    states = uj.rollout(uj.sample(result.scenario, 1024, key=jax.random.key(5)), every=2).states
    load, vehicle = (np.asarray(x)[..., ::2] for x in (states.payload_position, states.position))
    for share in np.linspace(0, 1, 21):
        for bar in [2.5, 0.8], [2.5, 3.2]:
            assert np.linalg.norm(load + share * (vehicle - load) - bar, axis=-1).min() > 0.55


@pytest.mark.slow
def test_each_cost_is_least_in_its_own_plan():
    vehicle = uj.PointMassPayload()

    def figures(cost):
        task = uj.Planning([0, 0, 0], [3, 0, 0], cost=cost, duration=3.0)
        scenario = uj.Scenario(vehicle, uj.PointMassPayloadController(vehicle), plan=task)
        flight = uj.plan(scenario, progress=False).flight
        power = np.linalg.norm(flight.actuation.newtons, axis=1) ** 1.5
        return power.mean(), (1 + flight.states.cable_attitude.vector[:, 2]).mean()

    frugal, calm = figures("energy"), figures("swing")
    assert frugal[0] < calm[0]
    assert calm[1] < frugal[1]


@pytest.mark.slow
def test_a_vehicle_that_cannot_follow_fails():
    scenario = point_mass(max_acceleration=4.0, reserve=0.1)
    weak = {"vehicle.mass": 3 * POINT.mass, "controller.position.kp": 1.0, "max_error": 1e3}
    result = uj.plan(uj.replace(scenario, weak), progress=False)
    assert not result.monte_carlo.diverged.any()
    assert "Flights that stray" in result.message
    assert not result.success


@pytest.mark.slow
def test_one_lap_does_not_pass_a_gate_for_another():
    gate, offset = [0.5, 0, 0], {"offset.position": [0, 0, 0.2]}
    scenario = point_mass(max_acceleration=20.0, through=[gate, [4, 4, 0], gate], radius=0.02)
    result = uj.plan(uj.replace(scenario, offset | {"plan.reserve": 0.1}), progress=False)
    assert result.monte_carlo.missed[0, [0, 2]].tolist() == [True, False]
    assert not result.success
