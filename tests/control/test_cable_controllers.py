"""The controllers of chains, teams, point masses and the pendulum, in closed loop."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from udaan_jax.manif import so3
from udaan_jax.references import Circle, Turning

HOVER = uj.Setpoint([0, 0, 0])


def eight():
    return uj.Lissajous([1, 0.5, 0.2], [0.1, 0.2, 0.1], heading_rate=0.2)


def test_a_point_mass_has_the_response_that_its_gains_set():
    vehicle = uj.PointMass(mass=2.0)
    controller = uj.PointMassController(vehicle, uj.Gains(kp=8, kd=8))
    offset = {"position": [1, 0, 0]}
    flight = uj.rollout(uj.Scenario(vehicle, controller, eight(), offset=offset))
    t = np.asarray(flight.time)
    assert_allclose(flight.error, np.outer((1 + 2 * t) * np.exp(-2 * t), [1, 0, 0]), atol=2e-3)


def test_the_pendulum_swings_up_and_circles_above_its_pivot():
    vehicle = uj.SphericalPendulum(pivot=[0, 0, 1])
    reference = Circle(radius=0.6, frequency=0.3, center=[0, 0, 1.8])
    flight = uj.rollout(uj.Scenario(vehicle, uj.PendulumController(vehicle), reference, initial={}))
    assert np.linalg.norm(flight.error[0]) > 1.8
    assert np.abs(flight.error[-500:]).max() < 2e-3


def test_an_integrator_removes_an_outside_force_on_a_point_masss_load():
    vehicle = uj.PointMassPayload()
    controller = uj.PointMassPayloadController(vehicle, uj.Gains(kp=0.6, kd=0.6, ki=0.25))
    air = uj.Environment(payload_force=[0.1, 0, -0.1])
    flight = uj.rollout(uj.Scenario(vehicle, controller, HOVER, environment=air, duration=20))
    assert np.abs(flight.error).max() > 0.05
    assert np.abs(flight.error[-500:]).max() < 1e-3


@pytest.mark.slow
def test_force_commanded_carriers_turn_a_rigid_load_and_keep_apart():
    corners = 0.15 * np.array([[1, 1, 0.5], [-1, 1, 0.5], [-1, -1, 0.5], [1, -1, 0.5]])
    members = [uj.PointMass(mass=m) for m in (0.5, 0.8, 1.0, 0.7)]
    team = uj.TeamRigidPayload(members, attachments=corners, cable_length=[1, 1.2, 0.9, 1])
    reference = Turning(eight(), amplitude=[0.15, 0.1, 0.5], frequency=0.1)
    initial = {"payload_position": [0.5, -0.5, 0.3], "payload_orientation": so3.exp([0.2, 0, 0.5])}
    flight = uj.rollout(
        uj.Scenario(team, uj.CooperativeController(team), reference, initial=initial, duration=12)
    )
    assert np.abs(flight.error[-500:]).max() < 2e-3
    R = flight.states.payload_orientation.matrix[-1]
    assert so3.distance(R, reference.orientation(12.0)) < 2e-3
    assert flight.min_tension > 0
    assert jax.vmap(team.separation)(flight.states).min() > 0.5  # the corners are 0.3 m apart


@pytest.mark.slow
def test_lagging_quadrotors_turn_a_rigid_load():
    team = uj.TeamRigidPayload(uj.Quadrotor(rotors=uj.Rotors(time_constant=0.01)))
    reference = Turning(HOVER, amplitude=[0.2, 0.15, 0.8], frequency=0.1)
    scenario = uj.Scenario(
        team, uj.CooperativeController(team), reference, initial={}, duration=12, dt=0.004
    )
    flight = uj.rollout(scenario, every=500)
    wanted = jax.vmap(reference.orientation)(flight.time)
    assert so3.distance(wanted, np.eye(3)).max() > 0.7
    assert so3.distance(flight.states.payload_orientation.matrix, wanted)[-3:].max() < 0.02
    assert np.abs(flight.error[-3:]).max() < 0.01


@pytest.mark.slow
def test_unequal_quadrotors_take_their_shares_and_flag_a_pushed_cable():
    small = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.01))
    large = uj.Quadrotor(mass=2.0, inertia=[0.02, 0.02, 0.04])
    team = uj.TeamPointPayload([small, large], payload_mass=0.9, shares=[1, 2])
    scenario = uj.Scenario(
        team, uj.CooperativeController(team), HOVER, duration=15, dt=0.005, delay=0.005
    )
    upright, inverted = [0.1, 0.1, 0], [3.0, 0, 0]
    rows = {"offset.orientation": [upright, inverted], "offset.position": [[0.5, 0.3, 0]] * 2}
    flights = uj.rollout(uj.Batch(scenario, rows))
    assert np.abs(flights.error[0, -1]).max() < 1e-3
    lifts = -flights.tension[0, -1] * flights.states.cable_attitude.vector[0, -1, :, 2]
    assert_allclose(lifts, [0.3 * 9.81, 0.6 * 9.81], atol=1e-2)
    assert flights.min_tension[0] > 0 > flights.min_tension[1]


def test_the_chain_controller_tracks_and_damps_a_bowed_cable():
    vehicle = uj.QuadrotorChainPayload(
        links=3, cable_mass=0.2, cable_drag=0, rotors=uj.Rotors(time_constant=0.02)
    )
    bowed = {"cable_attitude": [[0.28, 0, -0.96], [0, 0, -1], [-0.28, 0, -0.96]]}
    scenario = uj.Scenario(
        vehicle, uj.ChainController(vehicle), eight(), initial=bowed, duration=20, dt=0.004
    )
    flights = uj.rollout(
        uj.Batch(scenario, {"controller.bending": [scenario.controller.bending, 0]})
    )
    q = np.asarray(flights.states.cable_attitude.vector[:, -500:])
    damped, undamped = np.abs(q[:, :, 0] - q[:, :, 2]).max(axis=(1, 2))
    assert damped < 0.03 < undamped / 3
    assert np.abs(flights.error[0, -500:]).max() < 0.04


@pytest.mark.slow
def test_a_teams_gradient_matches_finite_differences(x64):
    team = uj.TeamPointPayload(uj.PointMass(), count=2)
    scenario = uj.Scenario(
        team, uj.CooperativeController(team), eight(), duration=1, offset={"position": 0.2}
    )

    def rmse(mass):
        return uj.evaluate(uj.replace(scenario, {"vehicle.quadrotors.1.mass": mass})).rmse

    assert_allclose(jax.grad(rmse)(1.0), (rmse(1 + 1e-6) - rmse(1 - 1e-6)) / 2e-6, rtol=1e-6)


def test_a_controller_that_does_not_fit_is_refused():
    three, two = uj.TeamPointPayload(), uj.TeamPointPayload(count=2)
    with pytest.raises(ValueError, match=r"model is 3 quadrotors with a point load, but .* is 2"):
        uj.Scenario(two, uj.CooperativeController(three), HOVER)
    with pytest.raises(ValueError, match="orientation gains go with a rigid load"):
        uj.CooperativeController(three, orientation=uj.Gains(1, 1))
    with pytest.raises(ValueError, match="flies a QuadrotorPayload"):
        uj.PayloadController(uj.QuadrotorChainPayload())
    for kind in (
        uj.ChainController,
        uj.CooperativeController,
        uj.PendulumController,
        uj.PointMassController,
        uj.PointMassPayloadController,
    ):
        with pytest.raises(ValueError, match=r"model does not fit: .* not Quadrotor"):
            kind(uj.Quadrotor())
