import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from udaan.models.quadrotor.base import QuadrotorBase

import udaan_jax as uj
from tests.vehicles.integration import (
    FULL_INERTIA,
    hold,
    last,
    spin_invariants,
    thrust,
    trim_residual,
    udaan_gaps,
    winding_path,
)

pytestmark = pytest.mark.usefixtures("x64")
TILTED = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()


def test_udaan_converges_to_it_as_its_substep_shrinks():
    start = {"velocity": [1, 0, -1], "orientation": TILTED, "angular_velocity": [2, -1, 3]}
    vehicle = uj.Quadrotor(inertia=FULL_INERTIA)
    ours = last(hold(vehicle, vehicle.state(**start), thrust(11.0, [0.01, -0.02, 0.005]), 0.5))
    gaps = udaan_gaps(QuadrotorBase, FULL_INERTIA, start, [11, 0.01, -0.02, 0.005], 0.5, ours)
    sizes = np.abs(gaps).max(axis=1)
    np.testing.assert_allclose(sizes[:-1] / sizes[1:], 2, rtol=0.02)
    assert np.abs(2 * gaps[2] - gaps[1]).max() < 2e-5  # Richardson's extrapolation


def test_body_rates_turn_about_body_axes():
    vehicle, rolled = uj.Quadrotor(), Rotation.from_euler("x", np.pi / 2).as_matrix()
    start = vehicle.state(orientation=rolled, angular_velocity=[0, 0, 1])
    R = last(hold(vehicle, start, thrust(0.0), 0.5)).orientation.matrix
    expected = [[0.8775826, -0.4794255, 0], [0, 0, -1], [0.4794255, 0.8775826, 0]]
    np.testing.assert_allclose(R, expected, atol=1e-7)


def test_free_spin_precesses_and_keeps_its_energy():
    vehicle = uj.Quadrotor()
    states = hold(vehicle, vehicle.state(angular_velocity=[10, 0, 10]), thrust(0.0), 10.0)
    np.testing.assert_allclose(states.angular_velocity[100], [4.463455, 8.948607, 10], atol=3e-5)
    np.testing.assert_allclose(spin_invariants(vehicle.inertia, states)[0], 0.315, rtol=1e-6)


def test_full_inertia_keeps_energy_and_momentum():
    vehicle = uj.Quadrotor(inertia=FULL_INERTIA)
    start = vehicle.state(orientation=TILTED, angular_velocity=[3, -4, 2])
    energy, momentum = spin_invariants(FULL_INERTIA, hold(vehicle, start, thrust(5.0), 4.0))
    assert np.ptp(energy) < 1e-9 * energy[0]
    assert np.ptp(momentum, axis=0).max() < 1e-8 * np.linalg.norm(momentum[0])


def test_drag_acts_along_body_axes_on_the_airspeed():
    drag, wind, v0 = np.array([0.2, 0.5, 0.9]), np.array([2.0, -1, 0.5]), np.array([1.0, 3, 0])
    vehicle = uj.Quadrotor(drag=drag, gravity=0)
    start = vehicle.state(velocity=v0, orientation=TILTED)
    end = last(hold(vehicle, start, thrust(0.0), 2.0, wind=wind))
    expected = wind + TILTED @ (np.exp(-2 * drag / 0.9) * (TILTED.T @ (v0 - wind)))
    np.testing.assert_allclose(end.velocity, expected, atol=1e-10)


def test_outside_force_is_in_world_axes_and_moment_in_body_axes():
    vehicle, force = uj.Quadrotor(), np.array([0.3, -0.6, 0.9])
    start = vehicle.state(orientation=TILTED)
    end = last(hold(vehicle, start, thrust(0.0), 2.0, force=force, moment=[0, 0, 0.002]))
    np.testing.assert_allclose(end.position, 2 * (force / 0.9 - [0, 0, 9.81]), atol=1e-10)
    turned = TILTED @ Rotation.from_euler("z", 1.0).as_matrix()
    np.testing.assert_allclose(end.orientation.matrix, turned, atol=1e-10)


def test_it_cannot_push_sideways():
    vehicle = uj.Quadrotor()
    end = last(hold(vehicle, vehicle.state(), uj.Wrench([5, 5, 0.9 * 9.81], [0, 0, 0]), 1.0))
    np.testing.assert_allclose(end.position, 0, atol=1e-12)


def test_flat_feed_forward_satisfies_the_equations_of_motion():
    vehicle = uj.Quadrotor(inertia=FULL_INERTIA)
    for t in (0.0, 0.7, 3.1):
        assert trim_residual(vehicle, winding_path(), jnp.asarray(t)) < 1e-11


def test_gradient_of_a_climb_matches_its_closed_form():
    def height(mass, newtons):
        vehicle = uj.Quadrotor(mass=mass)
        return hold(vehicle, vehicle.state(), thrust(newtons), 2.0, steps=4).position[-1, 2]

    slopes = jax.jit(jax.grad(height, (0, 1)))(0.9, 12.0)
    np.testing.assert_allclose(slopes, [-2 * 12 / 0.9**2, 2 / 0.9], rtol=1e-12)


def test_a_disturbance_with_no_arguments_is_still_air():
    vehicle, idle = uj.Quadrotor(drag=0.9), uj.Wrench([0, 0, 0], [0, 0, 0])
    still = vehicle.rates(vehicle.state(), idle, uj.Disturbance())
    windy = vehicle.rates(vehicle.state(), idle, uj.Disturbance(wind=np.array([2.0, 0, 0])))
    np.testing.assert_allclose(
        [still.velocity, windy.velocity], [[0, 0, -9.81], [2, 0, -9.81]], 1e-6
    )
