import dataclasses
import re

import jax
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj


def dropped(ground=None, dt=0.001, **initial):
    vehicle = uj.PointMass(mass=1.0)
    environment = uj.Environment(ground=ground or uj.Ground())
    idle, place = uj.OpenLoop(uj.Force([0, 0, 0])), uj.Setpoint([0, 0, 0])
    return uj.Scenario(
        vehicle, idle, place, environment=environment, initial=initial, dt=dt, duration=2.0
    )


def test_a_body_comes_to_rest_where_the_spring_bears_its_weight():
    flight = uj.rollout(dropped(position=[0, 0, 0.1]))
    assert_allclose(flight.states.position[-1], [0, 0, -9.81 / 2000], atol=1e-5)


def test_it_slides_as_far_as_coulomb_says():
    flight = uj.rollout(dropped(position=[0, 0, -9.81 / 2000], velocity=[3, 0, 0]))
    assert flight.states.position[-1, 0] == pytest.approx(3**2 / (2 * 0.7 * 9.81), rel=0.01)


def test_gradients_pass_through_a_touch_down(x64):
    scenario = dropped(position=[0, 0, 0.2], velocity=[2, 0, 0])

    def rmse(scale):
        changes = {"stiffness": 2000 * scale, "friction": 0.7 * scale}
        changes = {f"environment.ground.{name}": x for name, x in changes.items()}
        return uj.evaluate(uj.replace(scenario, changes)).rmse

    assert jax.grad(rmse)(1.0) == pytest.approx(
        float(rmse(1 + 1e-7) - rmse(1 - 1e-7)) / 2e-7, rel=1e-3
    )


def test_the_step_that_a_refusal_names_is_enough():
    hard = uj.Ground(stiffness=1e6, damping=500)
    with pytest.raises(ValueError, match="too long for this ground") as refusal:
        dropped(hard, dt=0.01, position=[0, 0, 0.01])
    dt = float(re.search(r"dt = (\S+) s", str(refusal.value))[1])
    flight = uj.rollout(dropped(hard, dt=dt, position=[0, 0, 0.01]))
    assert flight.states.position[-1, 2] == pytest.approx(-9.81e-6, rel=0.01)


def test_a_start_below_the_ground_is_told():
    vehicle, on_ground = uj.QuadrotorPayload(cable_length=0.8), uj.Environment(ground=uj.Ground())
    law = uj.PayloadController(vehicle)
    with pytest.warns(UserWarning, match="starts 0.3 m below the ground"):
        uj.Scenario(vehicle, law, uj.Setpoint([0, 0, -0.3]), environment=on_ground, dt=0.001)
    with pytest.warns(UserWarning, match="starts 1 m below the ground"):
        dropped(uj.Ground(height=1.5), position=[0, 0, 0.5])


def test_feet_below_the_ground_are_told():
    vehicle = uj.Quadrotor(feet=[[x, y, -0.08] for x in (-0.1, 0.1) for y in (-0.1, 0.1)])

    def standing(height, **more):
        law, place = uj.SE3Controller(vehicle), uj.Setpoint([0, 0, height])
        on_ground = uj.Environment(ground=uj.Ground())
        return uj.Scenario(vehicle, law, place, environment=on_ground, dt=0.001, **more)

    standing(0.08)
    with pytest.warns(UserWarning, match="starts 0.08 m below"):
        standing(0.0)
    with pytest.warns(UserWarning, match="starts 0.05 m below"):
        standing(1.0, initial={"position": [0, 0, 0.03]})


def test_a_robot_that_stands_needs_a_ground_under_its_feet():
    robot = uj.load("quadruped")
    with pytest.raises(ValueError, match="ground must be given"):
        dataclasses.replace(robot, environment=uj.Environment())
    with pytest.warns(UserWarning, match="below the ground"):
        dataclasses.replace(robot, initial={"position": [0, 0, 0.1]})
