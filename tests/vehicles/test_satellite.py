"""Gravity fields, reaction wheels and pointing, against Kepler, Hill and conservation laws."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import udaan_jax as uj
from tests.vehicles.integration import FULL_INERTIA, continuous_feedback, hold, last, trim_residual
from tests.vehicles.test_hull import thrusters
from udaan_jax.tuning.costs import Costs
from udaan_jax.vehicles.space.free_fall import gradient_moment

PYRAMID = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / np.sqrt(3)


def unit_satellite(inertia=(1, 1, 1), rotors=None, **wheels):
    return uj.RigidBody(
        mass=1.0,
        inertia=inertia,
        rotors=rotors,
        gravity_field=uj.InverseSquareGravity(mu=1.0),
        wheels={"max_torque": 100.0, "max_momentum": 100.0} | wheels,
    )


@pytest.mark.slow
def test_jaulins_satellite_orbits_and_turns_to_face_the_centre(x64):
    vehicle, steps = unit_satellite(), 1000
    facing = Rotation.from_matrix([[0, 1, 0], [0, 0, -1], [-1, 0, 0]]).as_rotvec()
    angles = {"inclination": np.pi, "periapsis": np.pi / 2, "mean_anomaly": np.pi}
    orbit = uj.Orbit(1 / 1.36, eccentricity=0.36, mu=1.0, attitude=facing, **angles)
    start = vehicle.state(position=[0, 1, 0], velocity=[0.8, 0, 0])
    law = uj.PoseController(vehicle, attitude=uj.Gains(1.0, 2.0))
    states, off_orbit = jax.device_get(continuous_feedback(law, orbit, start, 0.005, steps))

    t, (x, y, _), R = 0.005 * np.arange(steps + 1), states.position.T, states.orientation.matrix
    assert off_orbit.max() < 1e-7
    assert_allclose(orbit.period, 3.961608, atol=1e-6)
    assert_allclose(np.hypot(x, y).min(), 8 / 17, atol=1e-6)
    error = np.angle(-(x + 1j * y) / (R[:, 0, 0] + 1j * R[:, 1, 0]))
    assert_allclose(error, -(np.pi / 2 + (np.pi / 2 + 0.8) * t) * np.exp(-t), atol=1e-6)
    assert_allclose(error[-1], -0.090455, atol=1e-6)
    assert_allclose(states.angular_velocity + states.wheel_momentum, 0, atol=1e-12)


@pytest.mark.slow
def test_the_gravity_gradient_swings_the_pitch(x64):
    vehicle = uj.RigidBody(inertia=[3, 4, 2], gravity_field=uj.InverseSquareGravity(mu=1.0))
    R = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]]) @ Rotation.from_rotvec([0, 1e-3, 0]).as_matrix()
    start = vehicle.state(
        position=[1, 0, 0], velocity=[0, 1, 0], orientation=R, angular_velocity=[0, 1, 0]
    )
    states = jax.device_get(hold(vehicle, start, uj.Wrench(np.zeros(3), np.zeros(3)), 10.0))
    pitch = -np.sum(states.orientation.matrix[..., 0] * states.position, axis=1)
    assert_allclose(pitch, 1e-3 * np.cos(2 * np.pi * np.linspace(0, 10, 1001) / 7.2552), atol=1e-8)


@pytest.mark.parametrize("kind", [uj.InverseSquareGravity, uj.CentralGravity])
def test_the_gradients_moment_is_that_on_a_cloud_of_points(x64, kind):
    field, position = kind(2.0, center=[1, 2, 3]), np.array([3.0, -1, 2])
    R, half = Rotation.from_rotvec([0.3, 1, -0.5]).as_matrix(), 1e-4 * np.tril(np.ones((3, 3)))
    points = np.concatenate([half, -half])
    J = np.sum(points**2) * np.eye(3) - points.T @ points
    pulls = np.asarray(jax.jit(jax.vmap(field.acceleration))(position + points @ R.T)) @ R
    moment = jax.jit(gradient_moment)(field, position, R, J)
    assert_allclose(moment, np.cross(points, pulls).sum(axis=0), rtol=1e-6)


def test_wheels_keep_to_their_limits_and_conserve_momentum(x64):
    wheels = {"axes": 2 * PYRAMID, "max_torque": 1e-3, "max_momentum": 5e-3, "momentum": 1e-3}
    vehicle = uj.RigidBody(inertia=FULL_INERTIA, gravity=0, wheels=wheels)
    command = jax.jit(uj.RigidBody.limit)(vehicle, uj.Wrench([5, 0, 0], [4e-3, 2e-3, 0]))
    torques = np.clip(np.linalg.pinv(PYRAMID.T) @ [4e-3, 2e-3, 0], -1e-3, 1e-3)
    start = vehicle.state(angular_velocity=[0.3, -0.2, 0.5])
    states = jax.device_get(hold(vehicle, start, command, 10.0))

    unchecked = 1e-3 - np.outer(np.linspace(0, 10, 1001), torques)
    assert_allclose(states.wheel_momentum, np.clip(unchecked, -5e-3, 5e-3), atol=1e-12)
    total = states.angular_velocity @ FULL_INERTIA + states.wheel_momentum @ PYRAMID
    assert np.ptp(np.einsum("tij,tj->ti", states.orientation.matrix, total), axis=0).max() < 1e-8
    assert not states.position.any()
    assert_allclose(np.abs(vehicle.stored_usage(last(states))), 1)


@pytest.mark.slow
def test_rotors_push_while_wheels_turn(x64):
    vehicle = unit_satellite((3, 4, 2), thrusters(50.0), axes=PYRAMID)
    asked = uj.Wrench([1.0, -2, 3], [0.4, 0.5, -0.6])
    demand = jax.jit(uj.RigidBody.limit)(vehicle, asked)
    pushed = np.asarray(vehicle.rotors.allocation(np)) @ np.asarray(demand.thrusts.newtons)
    assert_allclose(pushed, [1, -2, 3, 0, 0, 0], atol=1e-12)
    assert_allclose(np.asarray(demand.newton_meters) @ PYRAMID, asked.moment)
    # Too fast an orbit takes a steady push, and no moment.
    path = uj.Orbit(1.0, inclination=0.4, mu=2.0)
    assert trim_residual(vehicle, path, jnp.asarray(0.7)) < 1e-12


@pytest.mark.slow
@pytest.mark.exhaustive
def test_linear_models_about_the_orbit_have_hills_poles_and_the_librations():
    vehicle = unit_satellite((3, 4, 2), thrusters(50.0))
    scenario = uj.Scenario(vehicle, uj.PoseController(vehicle), uj.Orbit(1.0, mu=1.0), dt=0.01)
    poles = np.linalg.eigvals(uj.linearize(scenario, actuators=False).A)
    k1, k3 = (4 - 2) / 3, (4 - 3) / 2
    roll_and_yaw = np.sqrt(-np.roots([1, 1 + 3 * k1 + k1 * k3, 4 * k1 * k3]))
    expected = [1, 1, 2 * np.pi / 7.2552, *roll_and_yaw]
    assert_allclose(np.sort(poles.imag[poles.imag > 1e-3]), np.sort(expected), rtol=1e-5)
    assert np.abs(poles.real).max() < 1e-6


@pytest.mark.slow
def test_the_margins_on_orbit_are_those_of_a_double_integrator_with_delay():
    vehicle = dataclasses.replace(uj.load("satellite").vehicle, inertia=[0.1, 0.1, 0.1])
    law = uj.PoseController(vehicle, attitude=uj.Gains(0.025, 0.07))
    steady = uj.Environment(moment=1e-5)  # which fills the wheels, and so allows no equilibrium
    scenario = uj.Scenario(vehicle, law, uj.Orbit(7e6), dt=0.02, delay=0.2, environment=steady)
    s = 1j * np.geomspace(0.01, 10, 2000)
    L = (0.025 + 0.07 * s) * np.exp(-0.21 * s) / (0.1 * s**2 * (0.1 * s + 1))
    analysis = uj.analyze(scenario)
    assert list(analysis.loops) == ["roll", "pitch", "yaw"]
    assert_allclose(analysis.disk_margin, 1 / np.abs(1 / (1 + L) - 0.5).max(), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_full_wheels_lose_the_pointing_and_are_reported():
    changes = {"environment.moment": [0, 1.5e-3, 0], "duration": 80.0}
    flight = uj.rollout(uj.replace(uj.load("satellite"), changes))
    full = np.abs(np.asarray(flight.usage)[:, 4:]).max(axis=1) > 1 - 1e-4
    assert flight.error_unit == "rad"
    assert flight.diverged
    assert_allclose(flight.time[np.argmax(full)], 4 * 0.03 / np.sqrt(3) / 1.5e-3, atol=1.0)


def test_costs_are_scaled_by_the_range_where_the_trim_is_next_to_nothing():
    wheels = {"max_torque": 2e-3, "max_momentum": 1.0}
    vehicle = uj.RigidBody(inertia=[3, 4, 2], gravity=0, wheels=wheels)
    path = uj.Turning(uj.Setpoint([0, 0, 0]))
    scenario = uj.Scenario(vehicle, uj.PoseController(vehicle), path, dt=0.1)
    costs = Costs.of(uj.Tuning(costs={"effort": 1, "smoothness": 1}), None)

    @jax.jit
    def measured(rate):
        turning = uj.replace(scenario, {"reference.rate": rate * jnp.array([1, 1, 0])})
        command, before = (uj.Wrench(np.zeros(3), [x, 0, 0]) for x in (1e-3, 0.0))
        fields = dict.fromkeys(uj.simulation.Sample._fields) | {"time": 0.0, "command": command}
        fields |= {"previous_command": before, "actuation": vehicle.limit(command)}
        return costs(turning, uj.simulation.Sample(**fields))

    for rate, (name, haste) in itertools.product((0.0, 1e-5), [("effort", 1), ("smoothness", 10)]):
        assert_allclose(measured(rate)[name], (haste * 1e-3) ** 2 / (3 * 2e-4**2), rtol=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: unit_satellite(axes=np.eye(3)[[0, 1, 1]]), "every axis"),
        (lambda: unit_satellite(axes=PYRAMID, max_torque=[1, 1, 1]), "each of the 4 wheels"),
        (lambda: unit_satellite(momentum=101.0), "within ±max_momentum"),
        (lambda: uj.PoseController(unit_satellite(), uj.Gains(1, 1)), "nothing to push with"),
        (lambda: uj.MPCController(unit_satellite()), "can rest"),
        (lambda: unit_satellite().limit(uj.RotorThrusts(np.zeros(3))), "as it has wheels"),
        (lambda: unit_satellite().check_reference(uj.Setpoint([1, 0, 0]), 1.0), "not free fall"),
        (lambda: uj.PoseController(unit_satellite()).check_vehicle(uj.RigidBody(), 0.01), "wheels"),
    ],
)
def test_bad_values_are_refused(build, message):
    with pytest.raises(uj.InputError, match=message):
        build()
