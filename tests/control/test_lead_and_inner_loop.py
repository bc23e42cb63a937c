import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj


@pytest.mark.slow
def test_leading_the_delay_and_the_lag_removes_their_error():
    vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))
    law, path = uj.SE3Controller(vehicle), uj.Lissajous([0.5, 0.4, 0.2], [0.4, 0.5, 0.6])

    def late_error(controller):
        flight = uj.rollout(uj.Scenario(vehicle, controller, path, delay=0.02, duration=8.0))
        return np.linalg.norm(flight.error[-500:], axis=1).max()

    assert late_error(uj.FeedForwardLead(law, 0.02)) < 0.02 * late_error(law)


def test_a_law_that_feeds_no_trim_forward_cannot_lead():
    with pytest.raises(ValueError, match="feeds forward the trim"):
        uj.FeedForwardLead(uj.Policy(uj.Quadrotor()))


class Holding(uj.Controller):
    command: object

    def __call__(self, memory, state, target, dt):
        return self.command, memory


def flown(command, **settings):
    vehicle, place = uj.Quadrotor(), uj.Setpoint([0, 0, 0])
    return uj.rollout(uj.Scenario(vehicle, Holding(command), place, max_error=1e3, **settings))


def test_body_rates_are_followed_at_the_loops_bandwidth():
    loop = uj.InnerLoop(rate=[10, 20, 5])
    flight = flown(uj.BodyRates(9.0, [1, -1, 0.5]), inner_loop=loop, duration=0.1, dt=1e-4)
    expected = np.array([1, -1, 0.5]) * (1 - np.exp(-0.1 * np.array([10, 20, 5])))
    assert_allclose(flight.states.angular_velocity[-1], expected, atol=1e-3)


def test_a_force_becomes_the_acceleration():
    flight = flown(uj.Force([2.0, -1.0, 10.0]), duration=3.0)
    acceleration = (flight.states.velocity[-1] - flight.states.velocity[-51]) / 0.1
    assert_allclose(acceleration, np.array([2, -1, 10]) / 0.9 - [0, 0, 9.81], atol=0.01)


def test_body_rates_need_a_multirotor():
    vehicle = uj.PointMass()
    scenario = uj.Scenario(vehicle, uj.PointMassController(vehicle), uj.Setpoint([0, 0, 0]))
    with pytest.raises(ValueError, match="BodyRates"):
        uj.step(scenario, uj.start(scenario), uj.BodyRates(1.0, jnp.zeros(3)))
