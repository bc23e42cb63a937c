import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from udaan.models.quadrotor_cspayload.base import QuadrotorCsPayloadBase

import udaan_jax as uj
from tests.vehicles.integration import (
    FULL_INERTIA,
    hold,
    last,
    thrust,
    trim_residual,
    udaan_gaps,
    winding_path,
)

pytestmark = pytest.mark.usefixtures("x64")
SWINGING = {
    "cable_attitude": [np.sin(0.5), 0, -np.cos(0.5)],
    "cable_angular_velocity": [np.cos(0.5), 0, np.sin(0.5)],
}


def centre(states):
    return (0.9 * np.asarray(states.position) + 0.2 * np.asarray(states.payload_position)) / 1.1


def test_udaan_converges_to_it_as_its_substep_shrinks():
    start = SWINGING | {"payload_velocity": [1, 0, -1], "angular_velocity": [2, -1, 3]}
    vehicle, wrench = uj.QuadrotorPayload(inertia=FULL_INERTIA), [13, 0.01, -0.02, 0.005]
    ours = last(hold(vehicle, vehicle.state(**start), thrust(13.0, wrench[1:]), 0.5))
    gaps = udaan_gaps(QuadrotorCsPayloadBase, FULL_INERTIA, start, wrench, 0.5, ours)
    sizes = np.abs(gaps).max(axis=1)
    np.testing.assert_allclose(sizes[:-1] / sizes[1:], 2, rtol=0.02)
    assert np.abs(2 * gaps[2] - gaps[1]).max() < 5e-5  # Richardson's extrapolation


def test_balanced_swing_keeps_its_centre_of_mass_on_a_line_and_its_energy():
    vehicle = uj.QuadrotorPayload()
    states = hold(vehicle, vehicle.state(**SWINGING), thrust(10.791), 20.0)
    v, v_L = np.asarray(states.velocity), np.asarray(states.payload_velocity)
    drift = np.outer(np.linspace(0, 20, 1001), (0.9 * v[0] + 0.2 * v_L[0]) / 1.1)
    assert np.ptp(centre(states) - drift, axis=0).max() < 1e-4
    q, omega = states.cable_attitude.vector, states.cable_angular_velocity
    assert np.abs(np.sum(q * omega, axis=1)).max() < 1e-14

    z, z_L = np.asarray(states.position)[:, 2], np.asarray(states.payload_position)[:, 2]
    kinetic = (0.9 * np.sum(v**2, axis=1) + 0.2 * np.sum(v_L**2, axis=1)) / 2
    assert np.ptp(kinetic + 9.81 * (0.9 * z + 0.2 * z_L) - 10.791 * z) < 1e-5


def test_tumbling_in_free_fall_keeps_angular_momentum():
    vehicle = uj.QuadrotorPayload(gravity=0)
    start = vehicle.state(**SWINGING, payload_velocity=[0.3, 1, -2])
    x = hold(vehicle, start, thrust(0.0), 5.0)
    momentum = 0.9 * np.cross(x.position, x.velocity)
    momentum += 0.2 * np.cross(x.payload_position, x.payload_velocity)
    assert np.ptp(momentum, axis=0).max() < 1e-9


def test_small_swings_have_the_two_body_frequency():
    vehicle = uj.QuadrotorPayload(cable_length=0.7)
    start = vehicle.state(cable_attitude=[1e-4, 0, -np.sqrt(1 - 1e-8)])
    q = hold(vehicle, start, thrust(10.791), 4.0).cable_attitude.vector
    frequency = np.sqrt(9.81 / 0.7 * 1.1 / 0.9)
    np.testing.assert_allclose(
        q[:, 0] / 1e-4, np.cos(frequency * np.linspace(0, 4, 1001)), atol=1e-6
    )


def test_outside_forces_move_the_centre_of_mass():
    vehicle, on_body, on_load = uj.QuadrotorPayload(), np.array([1, 0, 0.5]), np.array([0, -2, 0.3])
    states = hold(vehicle, vehicle.state(), thrust(10.791), 2, force=on_body, payload_force=on_load)
    moved = centre(states)[-1] - centre(states)[0]
    np.testing.assert_allclose(moved, 2 * (on_body + on_load) / 1.1, atol=1e-8)


def test_wind_trails_the_load_at_the_angle_that_balances_its_drag():
    vehicle, pull = uj.QuadrotorPayload(payload_drag=0.3), np.array([0.3 * 4, 0, -0.2 * 9.81])
    start = vehicle.state(cable_attitude=pull / np.linalg.norm(pull))
    outside = {"wind": [4, 0, 0], "force": [-1.2, 0, 0]}
    end = last(hold(vehicle, start, thrust(10.791), 2.0, **outside))
    np.testing.assert_allclose(end.position, start.position, atol=1e-10)
    tension = vehicle.tension(start, thrust(10.791), uj.Environment(**outside).steady())
    assert tension == pytest.approx(np.linalg.norm(pull))


def test_pushing_down_on_the_load_flags_negative_tension():
    vehicle = uj.QuadrotorPayload()
    start = vehicle.state(orientation=Rotation.from_euler("x", np.pi).as_matrix())
    tension = vehicle.tension(start, thrust(10.0), uj.Environment().steady())
    assert tension == pytest.approx(-10 * 0.2 / 1.1)


@pytest.mark.slow
def test_flat_feed_forward_satisfies_the_equations_of_motion():
    vehicle = uj.QuadrotorPayload(inertia=FULL_INERTIA, cable_length=0.8)
    for t in (0.0, 0.7, 3.1):
        assert trim_residual(vehicle, winding_path(), jnp.asarray(t)) < 1e-10


def test_a_state_is_in_the_working_precision():
    assert {x.dtype.name for x in jax.tree.leaves(uj.QuadrotorPayload().state())} == {"float64"}


def test_state_is_built_from_either_end_of_the_cable():
    vehicle = uj.QuadrotorPayload(cable_length=2.0)
    np.testing.assert_allclose(vehicle.state(position=[1, 0, 3]).payload_position, [1, 0, 1])
    np.testing.assert_allclose(vehicle.state(payload_position=[1, 0, 3]).position, [1, 0, 5])
    ends = {"position": [0, 0, 0], "payload_position": [2, 0, 0]}
    both = vehicle.state(**ends, velocity=[0, 0, 0], payload_velocity=[0, 1, 0])
    np.testing.assert_allclose(both.cable_attitude.vector, [1, 0, 0])
    np.testing.assert_allclose(both.cable_angular_velocity, [0, 0, 0.5])
    with pytest.raises(ValueError, match="position"):
        vehicle.state(position=[0, 0, 0], payload_position=[0, 0, -1])
