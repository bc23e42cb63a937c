import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.vehicles.integration import continuous_feedback, last

D = np.diag([1.0, -1, -1])  # between z down and z up


@eqx.filter_jit
def command(controller, state, reference):
    return controller(controller.init(state), state, controller.target(reference, 0.0), 0.002)[0]


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_errors_decay_as_linear_ones_even_from_nearly_a_half_turn():
    body, axis = uj.RigidBody(mass=2.0, inertia=[0.5, 0.5, 0.5]), np.array([2, 3, 6]) / 7
    controller = uj.PoseController(body, uj.Gains(2, 4), uj.Gains(0.5, 1))  # poles at -1
    turned = Rotation.from_rotvec(3.1 * axis).as_matrix()
    start = body.state(position=[3, 0, 4], orientation=turned)
    states, error = continuous_feedback(controller, uj.Setpoint([0, 0, 0]), start, 0.01, 500)
    t = np.linspace(0, 5, 501)
    np.testing.assert_allclose(error, 5 * (1 + t) * np.exp(-t), atol=1e-7)
    rotation = Rotation.from_matrix(np.array(states.orientation.matrix)).as_rotvec()
    np.testing.assert_allclose(rotation, np.outer(3.1 * (1 + t) * np.exp(-t), axis), atol=1e-7)


def test_the_moment_is_greatest_at_a_half_turn_and_has_its_slope_at_none():
    body, still = uj.RigidBody(), uj.Setpoint([0, 0, 0])
    controller = uj.PoseController(body, uj.Gains(1, 1), uj.Gains(2, 1))

    def moment(R):
        state = eqx.tree_at(lambda x: x.orientation, body.state(), uj.SO3(R))
        return command(controller, state, still).moment

    generator = jnp.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]])
    with_slope = jax.jit(lambda R: jax.jvp(moment, (R,), (R @ generator,)))
    np.testing.assert_allclose(np.abs(with_slope(jnp.asarray(D))[0]), [2 * np.pi, 0, 0], atol=1e-5)
    np.testing.assert_allclose(with_slope(jnp.eye(3))[1], [0, 0, -2], atol=1e-6)


@pytest.mark.slow
def test_the_hexarotor_docks_on_its_moving_platform():
    scenario = uj.replace(uj.load("hexarotor"), {"observer": None})
    flight, t = uj.rollout(scenario), scenario.duration
    position = D @ [np.sin(0.3 * t), np.cos(0.4 * t), 0.1 * np.sin(0.3 * t)]
    orientation = D @ Rotation.from_rotvec([np.sin(t), np.cos(2 * t), t]).as_matrix() @ D
    end = last(flight.states)
    np.testing.assert_allclose(end.position, position, atol=0.1)
    np.testing.assert_allclose(end.orientation.matrix, orientation, atol=0.03)
    assert np.abs(flight.usage).max() < 1

    # What is left is due to the lag and the delay.
    ideal = {"delay": 0.0, "vehicle.rotors.time_constant": 0.0, "dt": 0.001}
    end = last(uj.rollout(uj.replace(scenario, ideal)).states)
    np.testing.assert_allclose(end.position, position, atol=2e-3)
    np.testing.assert_allclose(end.orientation.matrix, orientation, atol=1e-3)


@pytest.mark.slow
def test_default_gains_turn_a_ring_of_tilted_rotors_without_moving_it():
    bearing, tilt = np.radians(-30 - 60 * np.arange(6)), 0.6 * np.array([1, -1] * 3)
    axes = np.stack([-np.sin(bearing) * tilt, np.cos(bearing) * tilt, np.ones(6)], axis=1)
    body = uj.RigidBody(rotors=uj.Rotors(layout="hexa_x", axes=axes, time_constant=0.03))
    leaning = uj.Turning(uj.Setpoint([0, 0, 0]), center=[0.15, 0, 0.5])
    flight = uj.rollout(uj.Scenario(body, uj.PoseController(body), leaning, delay=0.01, initial={}))
    expected = Rotation.from_rotvec([0.15, 0, 0.5]).as_matrix()
    np.testing.assert_allclose(last(flight.states).orientation.matrix, expected, atol=1e-3)
    assert flight.rmse < 0.02


@pytest.mark.parametrize("kind", [uj.Quadrotor, uj.Helicopter, uj.PointMass])
def test_a_vehicle_that_must_tilt_to_move_is_refused(kind):
    with pytest.raises(ValueError, match=f"push sideways without tilting, not {kind.__name__}"):
        uj.PoseController(kind())
