"""A hull the size of a REMUS 100, against Kirchhoff's equations and Lamb's factors."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.vehicles.integration import continuous_feedback, hold, trim_residual
from udaan_jax.manif import so3
from udaan_jax.vehicles import tangent

MASS = 1026 * np.pi / 6 * 1.6 * 0.19**2
INERTIA = MASS / 5 * np.array([2 * 0.095**2, 0.8**2 + 0.095**2, 0.8**2 + 0.095**2])
M_V, J = np.array([31.868294, 60.467022, 60.467022]), np.array([0.145621, 7.453979, 7.453979])
R_B = np.array([0, 0, 0.02])
IDLE = uj.Wrench(np.zeros(3), np.zeros(3))


def remus(angular_drag=0.0, **changes):
    hull = uj.Hull.spheroid(1.6, 0.19, center_of_buoyancy=R_B, angular_drag=angular_drag)
    hull = dataclasses.replace(hull, added_inertia=hull.added_inertia.at[0].set(0.3 * INERTIA[0]))
    return uj.RigidBody(**{"mass": MASS, "inertia": INERTIA, "hull": hull} | changes)


def tumbling(vehicle):
    R = jax.jit(so3.exp)(jnp.array([0.4, -0.3, 1.0]))
    return vehicle.state(velocity=[0.9, 0.4, -0.2], orientation=R, angular_velocity=[1, 0.3, -0.4])


@jax.jit
def slopes(vehicle, state):
    def rates(z):
        moved = tangent.moved(state, z)
        return tangent.as_vector(state, vehicle.rates(moved, IDLE, uj.Disturbance()))

    return jax.jacfwd(rates)(jnp.zeros(12))


def test_a_spheroid_has_lambs_factors(x64):
    hull = uj.Hull.spheroid(1.6, 0.19)
    assert_allclose(hull.density * hull.volume, 31.029385, atol=1e-6)
    assert_allclose(hull.added_mass / MASS, [0.027036, 0.948702, 0.948702], atol=1e-6)
    assert_allclose(hull.added_inertia / INERTIA, [0, 0.850647, 0.850647], atol=1e-6)


def test_a_sphere_drags_half_its_displacement_along_and_a_disc_eight_thirds_of_a_cube(x64):
    ball, disc = (uj.Hull.spheroid(length, 2.0, density=1.0) for length in (2.0, 0.02))
    assert_allclose([ball.added_mass / ball.volume, ball.added_inertia], [[0.5] * 3, [0] * 3])
    assert_allclose(disc.added_mass[0], 8 / 3, rtol=0.01)


def test_the_rates_are_kirchhoffs_in_a_current(x64):
    vehicle = remus(mass=MASS + 1, quadratic_drag=[6.1, 90, 100], angular_drag=[0.1, 2, 3])
    state, current = tumbling(vehicle), np.array([0.3, -0.2, 0.05])
    f, tau = np.array([5.0, -2, 3]), np.array([0.2, 1, -2])
    got = jax.jit(uj.RigidBody.rates)(
        vehicle, state, uj.Wrench(f, tau), uj.Disturbance(wind=current)
    )
    R, Omega, M = np.asarray(state.orientation.matrix), np.asarray(state.angular_velocity), M_V + 1
    nu, z = R.T @ (np.asarray(state.velocity) - current), R[2]
    drag = np.array([6.1, 90, 100]) * np.linalg.norm(nu) * nu
    nu_dot = (-np.cross(Omega, M * nu) - 9.81 * z - drag + f) / M
    moment = -np.cross(Omega, J * Omega) - np.cross(nu, M * nu) + MASS * 9.81 * np.cross(R_B, z)
    assert_allclose(got.velocity, R @ (nu_dot + np.cross(Omega, nu)), atol=1e-6)
    assert_allclose(got.angular_velocity, (moment - [0.1, 2, 3] * Omega + tau) / J, rtol=1e-5)


def test_energy_and_impulse_are_constant(x64):
    states = hold(remus(), tumbling(remus()), IDLE, 5.0, steps=2500)
    R, Omega = np.asarray(states.orientation.matrix), np.asarray(states.angular_velocity)
    nu = np.einsum("tji,tj->ti", R, states.velocity)
    energy = (nu**2 @ M_V + Omega**2 @ J) / 2 - MASS * 9.81 * R[:, 2] @ R_B
    assert np.ptp(nu[:, 0]) > 1  # it has turned end over end
    assert np.ptp(energy) < 1e-5
    assert np.ptp(np.einsum("tij,tj->ti", R, M_V * nu), axis=0).max() < 1e-5


def test_it_rocks_at_rest_and_cannot_go_straight(x64):
    vehicle = remus()
    poles = np.linalg.eigvals(slopes(vehicle, vehicle.state()))
    assert_allclose(np.sort(2 * np.pi / poles.imag[poles.imag > 0.1]), [0.971752, 6.95245], 1e-6)
    poles = np.linalg.eigvals(slopes(vehicle, vehicle.state(velocity=[1, 0, 0])))
    assert_allclose(poles.real.max(), 1.421999, atol=1e-6)


@pytest.mark.slow
def test_the_trim_follows_a_turning_path(x64):
    vehicle = remus(mass=MASS - 2, drag=3.0, quadratic_drag=[6.1, 90, 100], angular_drag=0.5)
    path = uj.Turning(uj.Circle(3.0, 0.05), amplitude=0.3, frequency=0.1, rate=[0, 0, 0.3])
    assert trim_residual(vehicle, path, jnp.asarray(1.7)) < 1e-12


@pytest.mark.slow
def test_the_pose_controller_cancels_the_hull(x64):
    vehicle = remus(angular_drag=0.5)
    law = uj.PoseController(vehicle, uj.Gains(0.0, 0.0), uj.Gains.second_order(J, 1.0, 1.0))
    start = vehicle.state(velocity=[1, 0.5, 0.2], orientation=so3.rotation_y(0.5))
    states, _ = continuous_feedback(law, uj.Setpoint([0, 0, 0]), start, 0.02, 100)
    assert_allclose(states.velocity[-1], [1, 0.5, 0.2], atol=1e-9)
    assert_allclose(states.orientation.matrix[-1, 0, 2], np.sin(0.5 * 3 * np.exp(-2)), atol=1e-6)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_flights_gradient_in_the_hull_is_that_of_differences(x64):
    scenario = uj.replace(uj.load("rov"), {"duration": 3.0, "observer": None})

    def rmse(x):
        changes = {"vehicle.hull.added_mass": x[:3], "vehicle.hull.volume": x[3] / 1e3}
        return uj.evaluate(uj.replace(scenario, changes)).rmse

    x, way = np.array([6.0, 7, 18, 13.4]), np.array([1.0, -2, 1.5, 0.1])
    difference = (rmse(x + 1e-5 * way) - rmse(x - 1e-5 * way)) / 2e-5
    assert_allclose(jax.grad(rmse)(x) @ way, difference, rtol=1e-5)


def thrusters(most):
    positions = [[0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0]]
    axes = np.repeat(np.eye(3), 2, axis=0)
    return uj.Rotors(positions=positions, axes=axes, min_thrust=-most, max_thrust=most)


@pytest.mark.parametrize(("extra", "fate"), [(2.1, "sink"), (-2.1, "rise")])
def test_thrusters_need_only_make_up_the_buoyancy(extra, fate):
    rotors = dataclasses.replace(thrusters(9.81), torque_ratio=0.0)
    remus(mass=MASS + 0.9 * extra, rotors=rotors).check_flight(0.01, "midpoint")
    with pytest.raises(uj.InputError, match=f"would {fate}"):
        remus(mass=MASS + extra, rotors=rotors).check_flight(0.01, "midpoint")


@pytest.mark.parametrize("kind", [uj.Quadrotor, uj.QuadrotorPayload, uj.Helicopter])
def test_a_rotorcraft_refuses_the_parts_that_its_laws_ignore(kind):
    with pytest.raises(uj.InputError, match=r"hull is not modelled.*RigidBody"):
        kind(hull={"volume": 0.001})


def test_a_blimp_left_in_sea_water_is_told():
    blimp = uj.RigidBody(mass=2.0, hull=uj.Hull.spheroid(3.0, 1.0))
    with pytest.warns(UserWarning, match="for air is 1.225"):
        uj.Scenario(blimp, uj.PoseController(blimp), uj.Setpoint([0, 0, 0]))
