"""Margins hold at every operating point, against a transfer function derived by hand."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from tests.tuning.test_margins import GAINS, disk_margins, failed, point_mass
from udaan_jax.analysis.family import LoopFamily

TOP_SPEED = 2.0  # m/s


class Scheduled(uj.PointMassController):
    """Its feedback is three times as strong at the top speed as at rest."""

    def __call__(self, memory, state, target, dt):
        errors = state.position - target.position, state.velocity - target.velocity
        factor = 1 + 2 * (target.velocity @ target.velocity) / TOP_SPEED**2
        lift = self.model.mass * (target.acceleration + jnp.array([0, 0, self.model.gravity]))
        return uj.Force(factor * self.position.feedback(*errors) + lift), memory


class OverARange(Scheduled):
    def airspeeds(self):
        return TOP_SPEED / 10, TOP_SPEED

    def at_airspeed(self, airspeed):
        return self


def scheduled(law, kp, kd, **changes):
    scenario = point_mass(kp, kd, reference=uj.Line([0, 0, 0], [4 * TOP_SPEED, 0, 0], 4.0))
    controller = law(scenario.vehicle, scenario.controller.position)
    return dataclasses.replace(scenario, controller=controller, **changes)


@pytest.mark.parametrize("law", [Scheduled, OverARange])
def test_gains_that_hold_only_at_the_nominal_speed_do_not_pass(law):
    scenario = scheduled(law, 20.0, 13.0, uncertainty={})
    expected = disk_margins(scenario, 1 / 3).min()
    assert 0.25 < expected < 0.5 < disk_margins(scenario).min()
    verdict = uj.judge(scenario, delay_margin=0)
    assert list(failed(verdict)) == ["disk margin"]
    assert verdict.failures[0].value == pytest.approx(expected, rel=1e-2)
    assert "2 m/s" in verdict.message


def test_the_fastest_point_of_a_further_trajectory_is_judged_too():
    moving = scheduled(Scheduled, 20.0, 13.0, uncertainty={})
    still = dataclasses.replace(moving, reference=uj.Setpoint([0, 0, 0]))
    verdict = uj.judge(still, references=[moving.reference], delay_margin=0)
    assert list(failed(verdict)) == ["disk margin"]
    assert verdict.failures[0].value == pytest.approx(disk_margins(moving, 1 / 3).min(), rel=1e-2)


def test_every_corner_is_judged_at_every_airspeed():
    scenario = scheduled(OverARange, 10.0, 8.0, uncertainty={"vehicle.mass": uj.Uniform(0.5, 1)})
    expected = disk_margins(scenario, 0.5 / 3).min()
    assert 0 < expected < 0.25 < disk_margins(scenario, 0.5).min()
    verdict = uj.judge(scenario, delay_margin=0)
    assert list(failed(verdict)) == ["disk margin at the corners"]
    assert verdict.failures[0].value == pytest.approx(expected, rel=1e-2)


def test_tuning_meets_the_margin_at_the_fastest_point():
    pushed = {"environment.force": uj.Normal(0.5)}
    scenario = scheduled(Scheduled, 4.0, 3.0, uncertainty=pushed)
    result = uj.tune(scenario, parameters=[GAINS], delay_margin=0, progress=False)
    assert result.success, result.message
    least = disk_margins(result.scenario, 1 / 3).min()
    assert 0.5 <= least < 0.6
    assert result.after.disk_margin == pytest.approx(least, rel=1e-2)


def test_a_top_speed_that_cannot_be_held_is_told():
    vehicle = uj.Quadrotor(drag=np.full(3, 1.0), rotors=uj.Rotors(max_thrust=4.0))
    dash = uj.Line([0, 0, 0], [40, 0, 0], 2.0)
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), dash, duration=0.5)
    assert "top speed of 20 m/s cannot be held" in uj.judge(scenario).message


class Pulsed(uj.PointMassController):
    """Its calls are all alike at rest. At the top speed, one in six is seven times as strong."""

    def cycle(self, dt):
        return 6

    def init(self, state):
        return jnp.zeros((), int)

    def __call__(self, call, state, target, dt):
        errors = state.position - target.position, state.velocity - target.velocity
        factor = 1 + 6 * (call % 6 == 3) * (target.velocity @ target.velocity) / TOP_SPEED**2
        lift = self.model.mass * jnp.array([0, 0, self.model.gravity])
        return uj.Force(factor * self.position.feedback(*errors) + lift), call + 1


def test_steps_that_differ_only_at_speed_are_told_apart_among_hovers():
    scenario = scheduled(Pulsed, 0.5, 0.5, uncertainty={}, delay=0.0)
    loops = LoopFamily(scenario, {"at.ground_speed": [0, TOP_SPEED, 0]}, 3).loops
    # On average the feedback is doubled, so the poles solve s² + s + 1 = 0.
    assert [x.growth() for x in loops] == pytest.approx([-0.25, -0.5, -0.25], rel=0.05)
