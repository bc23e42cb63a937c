"""The pendulum, and point masses with and without a load."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipk

import udaan_jax as uj
from tests.vehicles import cartesian
from tests.vehicles.cartesian import coast

SWINGING = {"cable_attitude": [0.6, 0, -0.8], "cable_angular_velocity": [0.8, 2, 0.6]}


def test_a_point_mass_reaches_its_terminal_velocity(x64):
    vehicle = uj.PointMass(mass=2.0, drag=0.5)
    states = coast(vehicle, vehicle.state(), uj.Force([1, 0, 3]), 0.01, 100)
    terminal = np.array([1, 0, 3 - 2 * 9.81]) / 0.5
    assert_allclose(states.velocity[-1], terminal * (1 - np.exp(-0.25)), atol=1e-10)


def test_a_point_mass_with_a_load_matches_a_cartesian_solve(x64):
    vehicle = uj.PointMassPayload(cable_length=1.3, drag=0.3, payload_drag=0.2)
    state, air = vehicle.state(**SWINGING, velocity=[1, 0, 2]), uj.Environment(**cartesian.WEATHER)
    x, v = [state.position, state.payload_position], [state.velocity, state.payload_velocity]
    forces = [
        np.array([1, 2, 12]) + air.force - 0.3 * (v[0] - air.wind),
        air.payload_force - 0.2 * (v[1] - air.wind),
    ]
    a, tension = cartesian.solve_chain([0.9, 0.2], forces, x, v)
    rates, T = cartesian.respond(vehicle, state, uj.Force([1, 2, 12]), air)
    assert_allclose([rates.velocity, rates.payload_velocity], a, atol=1e-12)
    assert_allclose(T, tension[0], atol=1e-12)


def test_a_point_mass_with_a_load_keeps_its_invariants(x64):
    vehicle = uj.PointMassPayload()
    states = coast(vehicle, vehicle.state(**SWINGING), uj.Force([0, 0, 0]), 0.002, 500)
    x = np.stack([states.position, states.payload_position], axis=1)
    v = np.stack([states.velocity, states.payload_velocity], axis=1)
    energy, _, spin = cartesian.invariants([0.9, 0.2], x, v)
    cartesian.assert_constant(energy, 1e-9)
    cartesian.assert_constant(spin, 1e-9)


def test_the_pendulum_matches_a_cartesian_solve(x64):
    vehicle = uj.SphericalPendulum(length=1.3, drag=0.2)
    state, air = vehicle.state(**SWINGING), uj.Environment(**cartesian.WEATHER)
    x, v, torque = state.payload_position, state.payload_velocity, np.array([0.3, -0.2, 0.5])
    force = air.force + air.payload_force - 0.2 * (v - air.wind) - 0.1 * cartesian.G
    force += np.cross(torque, x) / 1.3**2
    a, tension = cartesian.solve(0.1 * np.eye(3), force, lambda x: (x @ x)[None] ** 0.5, x, v)
    rates, T = cartesian.respond(vehicle, state, uj.Torque(torque), air)
    assert_allclose(rates.payload_velocity, a[0], atol=1e-12)
    assert_allclose(T, tension[0], atol=1e-12)


def test_the_pendulum_keeps_its_invariants_and_its_period(x64):
    vehicle, free = uj.SphericalPendulum(), uj.Torque([0, 0, 0])
    states = coast(vehicle, vehicle.state(**SWINGING), free, 0.001, 2000)
    x, v = states.payload_position, states.payload_velocity
    cartesian.assert_constant(cartesian.invariants([0.1], x[:, None], v[:, None])[0], 1e-10)
    cartesian.assert_constant(np.cross(x, v)[:, 2], 1e-10)

    period = 4 * ellipk(0.5) / np.sqrt(9.81)  # from level
    states = coast(vehicle, vehicle.state(payload_position=[1, 0, 0]), free, period / 4000, 2000)
    assert_allclose(states.payload_position[-1], [-1, 0, 0], atol=1e-9)
    assert_allclose(states.payload_velocity[-1], 0, atol=1e-9)


@pytest.mark.parametrize("vehicle", [uj.SphericalPendulum, uj.PointMassPayload])
def test_a_stretched_start_is_refused(vehicle):
    fields = {"position": [0, 0, 0]} if vehicle is uj.PointMassPayload else {}
    with pytest.raises(ValueError, match="cannot stretch"):
        vehicle().state(**fields, payload_position=[0, 0, -2])
