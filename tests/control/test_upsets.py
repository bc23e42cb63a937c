"""With real rotors, the geometric laws right a vehicle from any attitude."""

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj

HALF_TURNS = np.pi * np.array([[1, 0, 0], [0, 1, 0], [0.6, 0.8, 0], [0.6, 0, 0.8], [0, 0, 1]])
TURNS = np.vstack([[2, 0, 0], HALF_TURNS, Rotation.random(26, random_state=0).as_rotvec()])
UPSET = """duration = 15.0
vehicle = { type = "Quadrotor", rotors = { time_constant = 0.03 } }
controller = { type = "SE3Controller" }
reference = { type = "Setpoint", point = [0, 0, 1] }
offset = { orientation = [2.0, 0, 0] }
"""


def quadrotor():
    return uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))


def weak():
    return uj.Quadrotor(rotors=uj.Rotors(time_constant=0.08, min_thrust=0.4, max_thrust=3.8))


def loaded():
    return uj.QuadrotorPayload(rotors=quadrotor().rotors)


def team():
    return uj.TeamPointPayload(quadrotor(), count=2)


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("build", "law"),
    [
        pytest.param(quadrotor, uj.SE3Controller, id="quadrotor"),
        pytest.param(weak, uj.SE3Controller, id="weak"),
        slow(quadrotor, lambda x: uj.L1Controller(uj.SE3Controller(x)), id="adaptive"),
        slow(loaded, uj.PayloadController, id="load"),
    ],
)
def test_it_rights_itself_and_comes_back(build, law):
    vehicle, settings = build(), {"duration": 60.0, "dt": 0.005, "delay": 0.01, "max_error": 100}
    scenario = uj.Scenario(vehicle, law(vehicle), uj.Setpoint([0, 0, 1]), **settings)
    flights = uj.rollout(uj.Batch(scenario, {"offset.orientation": TURNS}), every=scenario.steps)
    assert not flights.diverged.any()
    assert np.abs(flights.error[:, -1]).max() < 0.02


@pytest.mark.slow
def test_a_team_rights_each_of_its_vehicles():
    # Its load need not come back: the fall may compress the rods that stand for its cables.
    vehicle, settings = team(), {"duration": 2.0, "dt": 0.005, "delay": 0.01, "max_error": 100}
    scenario = uj.Scenario(vehicle, uj.CooperativeController(vehicle), uj.Setpoint(0), **settings)
    flights = uj.rollout(uj.Batch(scenario, {"offset.orientation": TURNS}))
    assert (flights.states.orientation.matrix[..., 2, 2].max(axis=1) > 0.9).all()


def test_the_default_quadrotor_rights_itself_from_two_radians(tmp_path):
    (tmp_path / "upset.toml").write_text(UPSET)
    flight = uj.rollout(uj.load(tmp_path / "upset.toml"), every=7500)
    assert np.abs(flight.error[-1]).max() < 1e-3


def test_asked_to_fall_faster_than_gravity_it_stays_level():
    vehicle, above = quadrotor(), {"position": [0, 0, 8], "orientation": [0.05, 0, 0]}
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0), offset=above)
    assert uj.rollout(scenario).states.orientation.matrix[:, 2, 2].min() > 0


def test_within_a_right_angle_the_law_is_the_papers():
    real = uj.SE3Controller(quadrotor())
    ideal = uj.SE3Controller(uj.Quadrotor(), real.position, real.attitude)
    state = real.model.state(orientation=uj.SO3.from_angle_axis([0.8, -0.6, 1.1]))
    arguments = real.init(state), state, real.target(uj.Setpoint(0), 0.0), 0.002
    jax.tree.map(np.testing.assert_array_equal, real.wrench(*arguments), ideal.wrench(*arguments))
