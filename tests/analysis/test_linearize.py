"""The vehicle's own linear model, and operating points."""

import control
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import udaan_jax as uj
from tests.analysis import by_hand
from udaan_jax._core import dotted
from udaan_jax.analysis import Hovering, linearize
from udaan_jax.integrators import retract, zero_rates

G = by_hand.GRAVITY


@pytest.fixture(scope="module")
def scenario():
    return uj.load("payload")


@pytest.fixture(scope="module")
def model(scenario):
    return linearize(scenario)


def test_a_slung_load_has_the_model_of_its_equations(model):
    assert model.A.shape == (20, 20) == (len(model.states),) * 2
    assert model.inputs == ("thrust", "roll", "pitch", "yaw")
    plane = "payload_position.x payload_velocity.x cable_attitude.y cable_angular_velocity.y"
    rows = [model.states.index(x) for x in f"{plane} orientation.y angular_velocity.y".split()]
    A, B = by_hand.slung_plant(0.9, 0.0023, 0.2, 1.0, 0.03)
    np.testing.assert_allclose(model.A[np.ix_(rows, rows)], A[:6, :6], atol=1e-5)
    system = model.to_control()
    assert system.state_labels[rows[0]] == "payload_position_x"
    np.testing.assert_allclose(system(2j)[rows[0], 2], control.ss(A, B, np.eye(7)[0], 0)(2j), 1e-5)
    assert np.linalg.matrix_rank(np.hstack([model.A - 0.1 * np.eye(20), model.B])) == 20


def test_the_equilibrium_leans_into_a_steady_force(scenario):
    model = linearize(uj.replace(scenario, {"environment.force": [3, 0, 0]}), at=Hovering(1.25))
    thrust = model.command.force[2] * model.state.orientation.matrix[:, 2]
    np.testing.assert_allclose(thrust, [-3, 0, 1.1 * G], atol=1e-5)
    np.testing.assert_allclose(model.state.payload_position, [1.5, 0, 1], atol=1e-5)
    with pytest.raises(ValueError, match="no equilibrium"):
        linearize(uj.replace(scenario, {"environment.force": [0, 0, -40]}))


def test_the_difference_is_in_the_models_coordinates(scenario, model):
    moved = scenario.vehicle.state(
        payload_position=[0.5, 0, 1],
        orientation=uj.manif.so3.exp(jnp.array([0, 0, 2.0])),
        cable_attitude=[-np.sin(0.4), 0, -np.cos(0.4)],
    )
    found = dict(zip(model.states, np.asarray(model.difference(moved)), strict=True))
    expected = {"payload_position.x": 0.5, "orientation.z": 2.0, "cable_attitude.y": 0.4}
    assert found == pytest.approx(dict.fromkeys(model.states, 0) | expected, abs=1e-6)
    assert not np.asarray(model.difference(moved, moved)).round(6).any()
    with pytest.raises(ValueError, match="one entry for each"):
        model.command_for(np.zeros(3))


def test_the_model_along_a_tumble_predicts_a_nearby_flight():
    vehicle = uj.RigidBody(inertia=[0.01, 0.02, 0.025], gravity=0.0)
    push = uj.OpenLoop(uj.Wrench([1, 0, 0.5], [0.01, 0, 0]))
    start = vehicle.state(angular_velocity=[3, 1, -2])
    scenario = uj.Scenario(vehicle, push, uj.Setpoint([0, 0, 0]), duration=1.0, initial=start)
    nudge = jax.tree.map(lambda x: x + 1e-3 * jnp.array([1, -2, 0.5]), zero_rates(start))
    flight, nearby = (
        uj.rollout(dotted.put(scenario, "initial", x)) for x in (start, retract(start, nudge))
    )
    model = linearize(scenario, along=flight)
    first, last = (jax.tree.map(lambda x, k=k: x[k], nearby.states) for k in (0, -1))
    x = np.asarray(model[0].difference(first), float)
    for A in (model.A[1:] + model.A[:-1]) / 2:
        x = scipy.linalg.expm(A * scenario.dt) @ x
    np.testing.assert_allclose(model[-1].difference(last), x, atol=3e-5)
    with pytest.raises(ValueError, match=r"as in model\[0\]"):
        model.to_control()
