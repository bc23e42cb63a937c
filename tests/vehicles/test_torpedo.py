"""The torpedo against its closed-form motions, and its guidance against the linear theory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.vehicles.integration import hold, last, trim_residual
from udaan_jax.manif import so3

DRAG = 6.108910


def test_it_gathers_way_as_a_tanh(x64):
    vehicle, command = uj.Torpedo(max_thrust=80.0), uj.TorpedoControls(np.zeros(3), 0.5)
    states = hold(vehicle, vehicle.state(), command, 100.0)
    assert_allclose(np.asarray(states.speed)[[50, -1]], [1.287693, 1.809394], atol=1e-6)


@pytest.mark.parametrize("speed", [0.5, 2.0])
def test_its_turning_circle_is_the_same_at_any_speed(x64, speed):
    vehicle = uj.Torpedo()
    command = uj.TorpedoControls([0, 0.11547, -0.11547], speed * np.sqrt(DRAG / 40))
    position = np.asarray(hold(vehicle, vehicle.state(speed=speed), command, 70.0).position)
    assert_allclose(np.linalg.norm(position - np.array([[0, 5, 0]]), axis=1), 5, atol=1e-5)
    assert_allclose(np.ptp(position, axis=0), [10, 10, 0], atol=1e-3)


def test_it_rights_itself_and_drifts_with_the_current(x64):
    vehicle, idle = uj.Torpedo(), uj.TorpedoControls(np.zeros(3), 0.0)
    rolled = vehicle.state(orientation=so3.rotation_x(1.0))
    end = last(hold(vehicle, rolled, idle, 10.0, wind=[0.1, 0.2, 0]))
    assert_allclose(np.arcsin(end.orientation.matrix[2, 1]), 0.396663, atol=1e-6)
    assert_allclose([end.position, 10 * end.velocity], [[1, 2, 0]] * 2, atol=1e-7)


@pytest.mark.parametrize("stations", [np.radians([0, 120, 240]), np.radians([45, 135, 225, 315])])
def test_the_trim_follows_a_path_that_bends_every_way(x64, stations):
    path = uj.Lissajous([20, 15, 3], [0.01, 0.013, 0.02], [0, 1, 2])
    vehicle = uj.Torpedo(fins={"stations": stations})
    assert trim_residual(vehicle, path, jnp.asarray(9.0)) < 1e-6


def line():
    return uj.Line([0, 0, -5], [1500, 0, -5], 1000.0)


def test_the_guidance_turns_towards_a_point_ahead(x64):
    vehicle, (period, damping) = uj.Torpedo(), (20.0, 0.8)
    law = uj.TorpedoController(vehicle, 1.5, uj.LookAhead(period, damping))
    R = np.asarray(jax.jit(so3.exp)(jnp.array([0, 0.002, -0.001])))
    state = vehicle.state(position=[0.3, 0.01, -5.02], orientation=R, speed=1.5)

    @jax.jit
    def turn(law, path):
        command, _ = law(law.init(state), state, path, 0.1)
        return vehicle.rates(state, command, uj.Disturbance()).orientation

    sight = np.array([damping * period * 1.5 / np.pi, -0.01, 0.02])
    expected = 4 * np.pi * damping / period * np.cross([1, 0, 0], R.T @ sight / sight[0])
    assert_allclose(turn(law, line()), expected, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_it_closes_on_a_line_with_the_guidances_period_in_course_and_in_depth():
    vehicle = uj.Torpedo()
    law = uj.TorpedoController(vehicle, 1.5, uj.LookAhead(20.0, 0.6))
    poles = uj.analyze(uj.Scenario(vehicle, law, line(), dt=0.01)).poles
    assert_allclose(poles[poles.imag > 0.01], [2 * np.pi / 20 * (-0.6 + 0.8j)] * 2, rtol=0.01)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_it_finds_a_far_line_and_holds_it_across_a_current():
    vehicle = uj.Torpedo(fins={"time_constant": 0.2})
    start = {"position": [0, 30, -25], "orientation": so3.rotation_z(2.5)}  # at rest, facing away
    flight = uj.rollout(
        uj.Scenario(
            vehicle,
            uj.TorpedoController(vehicle, 1.5),
            line(),
            duration=150.0,
            dt=0.05,
            initial=start,
            environment=uj.Environment(wind=[0, 0.4, 0]),
        )
    )
    end = last(flight.states)
    assert_allclose(end.position[1:], [0, -5], atol=1e-3)
    assert_allclose(end.orientation.matrix[1, 0], -0.4 / 1.5, atol=1e-3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: uj.Fins(stations=[0, 120, 240]), "in radians"),
        (lambda: uj.Fins(stations=[0, np.pi, 2 * np.pi]), "three or more"),
        (lambda: uj.Fins(max_angle=20), "in radians"),
        (lambda: uj.TorpedoController(uj.Torpedo(), 3.0), "top speed of 2.56"),
        (lambda: uj.TorpedoController(uj.Quadrotor(), 1.0), "flies a Torpedo"),
        (lambda: uj.Policy(uj.Torpedo()), "can rest"),
        (lambda: uj.Torpedo().limit(uj.TorpedoControls(np.zeros(4), 0.0)), "has 3 fins"),
    ],
)
def test_bad_values_are_refused(build, message):
    with pytest.raises(uj.InputError, match=message):
        build()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "message"),
    [
        (lambda: uj.Setpoint([0, 0, -5]), "cannot steer at rest"),
        (lambda: uj.Circle(1.5, 0.1), "no less than 1.65 m"),
        (lambda: uj.Line([0, 0, 0], [10, 0, -20], 15.0), "too steep"),
    ],
)
def test_paths_that_it_cannot_follow_are_refused(path, message):
    with pytest.raises(uj.InputError, match=message):
        uj.Scenario(uj.Torpedo(), uj.TorpedoController(uj.Torpedo(), 1.5), path(), dt=0.05)
