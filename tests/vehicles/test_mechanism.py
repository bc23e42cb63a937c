import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import ellipj, ellipk

import udaan_jax as uj
from tests.vehicles.integration import hold, last, thrust, trim_residual
from tests.vehicles.mechanisms import (
    Arm,
    CartesianPendulum,
    CartPole,
    Disk,
    Dumbbell,
    G,
    Pendulum,
    Torus,
)

x64 = pytest.mark.usefixtures("x64")
acceleration = eqx.filter_jit(uj.Mechanism.acceleration)
trim = eqx.filter_jit(uj.Mechanism.trim)


def coast(mechanism, q, v, duration):
    """Return the states of a free motion, after checking that it keeps its energy."""
    states = hold(mechanism, mechanism.state(coordinates=q, velocities=v), None, duration)
    energy = jax.jit(jax.vmap(lambda x: mechanism.energy(x)))(states)
    assert np.ptp(energy) < 1e-6 * np.abs(energy).max()
    return jax.tree.map(np.asarray, states)


def swing(amplitude, t, length=0.8):
    m = np.sin(amplitude / 2) ** 2
    return 2 * np.arcsin(np.sqrt(m) * ellipj(ellipk(m) - np.sqrt(G / length) * t, m)[0])


@x64
def test_pendulum_follows_the_elliptic_solution():
    angle = coast(Pendulum(), [2.5], [0], 5.0).coordinates[:, 0]
    np.testing.assert_allclose(angle, swing(2.5, np.linspace(0, 5, 1001)), atol=1e-6)


@pytest.mark.slow
@x64
def test_so_does_a_point_held_on_a_circle():
    x, z = coast(
        CartesianPendulum(), 0.8 * np.array([np.sin(2.5), -np.cos(2.5)]), 0, 3.0
    ).coordinates.T
    np.testing.assert_allclose(np.arctan2(x, -z), swing(2.5, np.linspace(0, 3, 1001)), atol=1e-6)


def test_constraints_do_not_drift_in_a_long_coarse_float32_flight():
    parts = CartesianPendulum(), uj.OpenLoop(), uj.Setpoint([0, 0, 0])
    initial = {"velocities": [3, 0]}
    flight = uj.rollout(uj.Scenario(*parts, duration=300, dt=0.01, initial=initial))
    q, v = np.asarray(flight.states.coordinates), np.asarray(flight.states.velocities)
    assert np.ptp(q[-500:, 0]) > 1
    np.testing.assert_allclose(np.linalg.norm(q, axis=1), 0.8, atol=1e-6)
    np.testing.assert_allclose(np.sum(q * v, axis=1), 0, atol=2e-6)


@x64
def test_cart_pole_matches_its_closed_form_and_keeps_its_momentum():
    q, v, u = np.array([0.3, 0.9]), np.array([-1.0, 2.0]), 4.0
    s, c = np.sin(q[1]), np.cos(q[1])
    cart = (u + s * (1.2 * v[1] ** 2 - G * c)) / (5 + s**2)
    expected = [cart, (G * s - cart * c) / 1.2]
    np.testing.assert_allclose(acceleration(CartPole(), q, v, np.array([u])), expected, rtol=1e-12)
    states = coast(CartPole(), q, v, 4.0)
    assert np.ptp(5 * states.velocities[:, 0] + states.velocity[:, 0]) < 1e-6


@pytest.mark.slow
@x64
def test_arm_matches_the_manipulator_equation():
    q, v, u = np.array([[0.4, 1.1], [-1.0, 2.0], [3.0, -2.0]])
    b, h = 1.5 * 0.7**2, 1.5 * 0.7
    coupling = b + h * np.cos(q[1])
    M = np.array([[3.5 - b + 2 * coupling, coupling], [coupling, b]])
    coriolis = h * np.sin(q[1]) * np.array([-v[1] * (2 * v[0] + v[1]), v[0] ** 2])
    weight = G * (h * np.cos(q.sum()) + np.array([3.5 * np.cos(q[0]), 0]))
    push = np.array([2.0, 9.0, -1.0])
    forearm = 0.7 * np.array([np.cos(q.sum()), np.sin(q.sum())])
    hand = forearm + np.array([np.cos(q[0]), np.sin(q[0])])
    outside = np.array([x * push[2] - z * push[0] for x, z in (hand, forearm)])
    expected = np.linalg.solve(M, u + outside - coriolis - weight)
    np.testing.assert_allclose(acceleration(Arm(), q, v, u, push), expected, rtol=1e-12)
    assert np.ptp(coast(Arm(), q, v, 1.0).coordinates[:, 0]) > 1


@pytest.mark.slow
@x64
def test_geodesic_on_the_torus_keeps_clairauts_constant():
    states = coast(Torus(), [0, 0], [0.1, 0.2], 50.0)
    radius = 10 + 6 * np.cos(states.coordinates[:, 1])
    np.testing.assert_allclose(radius**2 * states.velocities[:, 0], 25.6, rtol=1e-8)
    assert radius.min() == pytest.approx(25.6 / 2.0, abs=1e-4)  # it turns back there, at 2 m/s


@pytest.mark.slow
@x64
def test_rolling_disk():
    wobbling = coast(Disk(), [2, 0, 0, 0.1, 0], [0, -2.5, 2.5, 0, 0], 10.0)
    q, v = wobbling.coordinates, wobbling.velocities
    frame = Rotation.from_euler("ZY", q[:, [4, 3]]).as_matrix()
    omega = v[:, [2]] * frame[:, :, 0] + v[:, [3]] * frame[:, :, 1] + v[:, [4]] * [0, 0, 1]
    np.testing.assert_allclose(wobbling.velocity, np.cross(omega, frame[:, :, 2]), atol=1e-12)
    assert 0.1 < np.abs(q[:, 3]).max() < 0.5

    # Nearly upright, its lean oscillates at ω² = (12 Ω² - 4 g / r) / 5.
    lean = coast(Disk(), 0, [1e-5, -2.5, 2.5, 1e-5, 0], 10.0).velocities[:, 3]
    frequency = np.sqrt((12 * 2.5**2 - 4 * G) / 5)
    np.testing.assert_allclose(lean / 1e-5, np.cos(frequency * np.linspace(0, 10, 1001)), atol=1e-5)

    # Leaning by θ, it rolls round a circle of radius R at ψ'² = 4 g tan θ / (6 R - 5 r sin θ).
    turn, inner = np.sqrt(4 * G * np.tan(0.3) / (6 * 4 - 5 * np.sin(0.3))), 4 - np.sin(0.3)
    circling = coast(Disk(), [-inner, 0, 0, 0.3, 0], [0, -inner * turn, 4 * turn, 0, turn], 10.0)
    np.testing.assert_allclose(
        np.linalg.norm(circling.coordinates[:, :2], axis=1), inner, atol=1e-7
    )


@pytest.mark.slow
@x64
def test_two_masses_on_a_rod_move_as_the_quadrotor_and_its_load():
    R, quadrotor = Rotation.from_rotvec([0.4, -0.2, 0]).as_matrix(), uj.QuadrotorPayload()
    swinging = {"cable_attitude": [0.6, 0, -0.8], "cable_angular_velocity": [0.8, 2, 0.6]}
    x = quadrotor.state(**swinging, orientation=R, payload_velocity=[1, 0, -1])
    expected = last(hold(quadrotor, x, thrust(12.0), 2.0, payload_force=[0.3, 0.5, 0]))
    start = Dumbbell().state(
        coordinates=np.concatenate([x.position, x.payload_position]),
        velocities=np.concatenate([x.velocity, x.payload_velocity]),
    )
    end = last(hold(Dumbbell(), start, 12 * R[:, 2], 2.0, force=[0.3, 0.5, 0]))
    np.testing.assert_allclose(end.coordinates[:3], expected.position, atol=1e-8)
    np.testing.assert_allclose(end.position, expected.payload_position, atol=1e-8)
    np.testing.assert_allclose(end.velocity, expected.payload_velocity, atol=1e-8)


@pytest.mark.slow
@x64
def test_trim_of_the_arm_follows_a_path_exactly():
    path = uj.Lissajous([0.3, 0, 0.4], 0.5, [0, 0, 1.5], center=[0.9, 0, 0.2])
    for t in (0.0, 0.6, 1.3):
        assert trim_residual(Arm(), path, jnp.asarray(t)) < 1e-8
        state = trim(Arm(), path, jnp.asarray(t)).state
        np.testing.assert_allclose(state.position, path.position(t), atol=1e-10)
        elbow = np.arccos((np.sum(state.position**2) - 1.49) / 1.4)
        assert state.coordinates[1] == pytest.approx(elbow)  # bent the way that `home` is


@pytest.mark.slow
def test_trim_balances_what_is_not_driven_and_stays_finite_out_of_reach():
    for x in (0.0, 0.4, -7.0):
        state, force = trim(CartPole(), uj.Setpoint([x, 0, 1.2]), 0.0)
        np.testing.assert_allclose([*state.coordinates, *force], [x, 0, 0], atol=1e-4)
    state, force = trim(CartPole(), uj.Setpoint([2, 5, 3]), 0.0)
    np.testing.assert_allclose([*state.coordinates, *force], [2, 0, 0], atol=0.01)
    state, force = trim(CartPole(), uj.Setpoint([2, 0, 1.1]), 0.0)  # leaning would reach it
    np.testing.assert_allclose([*state.coordinates, *force], [2, 0, 0], atol=1e-3)
    state, force = trim(Dumbbell(), uj.Setpoint([1, 2, 3]), 0.0)
    np.testing.assert_allclose(state.coordinates, [1, 2, 4, 1, 2, 3], atol=1e-4)
    np.testing.assert_allclose(force, [0, 0, 1.1 * G], atol=1e-3)


@pytest.mark.slow
@x64
def test_parameters_are_leaves_with_gradients_and_vary_in_a_batch():
    parts = Pendulum(), uj.OpenLoop(), uj.Setpoint([0, 0, 0])
    scenario = uj.Scenario(*parts, duration=1, integrator="rkmk4", initial={"coordinates": 1.0})

    def final_angle(values):
        return uj.rollout(uj.replace(scenario, values)).states.coordinates[-1, 0]

    slope = jax.grad(final_angle)(uj.select(scenario, "vehicle.length"))["vehicle.length"]
    assert slope == pytest.approx(
        (swing(1, 1, 0.8 + 1e-5) - swing(1, 1, 0.8 - 1e-5)) / 2e-5, rel=1e-6
    )
    lengths = np.array([0.5, 1.0, 2.0])
    flights = uj.rollout(uj.Batch(scenario, {"vehicle.length": lengths}))
    np.testing.assert_allclose(
        flights.states.coordinates[:, -1, 0], swing(1, 1, lengths), atol=1e-8
    )


@pytest.mark.slow
def test_inputs_start_at_the_trim_and_are_delayed_clipped_and_lagged():
    pendulum = Pendulum(min_input=-1, max_input=6, time_constant=0.1)
    held = uj.Setpoint(0.8 * np.array([np.sin(0.5), 0, -np.cos(0.5)]))
    scenario = uj.Scenario(pendulum, uj.OpenLoop(jnp.array([-9.0])), held, duration=1, delay=0.1)
    flight, torque = uj.rollout(scenario), 0.8 * G * np.sin(0.5)
    expected = -1 + (torque + 1) * np.exp(-np.maximum(flight.time - 0.1, 0) / 0.1)
    np.testing.assert_allclose(flight.actuation[:, 0], expected, atol=1e-4)
    np.testing.assert_allclose(flight.states.coordinates[:50], 0.5, atol=1e-5)
    assert flight.usage[-1, 0] == -1
    with pytest.raises(ValueError, match=r"returns a Wrench, but Pendulum takes .* shape \(1,\)"):
        uj.evaluate(uj.replace(scenario, {"controller": uj.OpenLoop(thrust(0.0))}))


def test_a_state_off_the_constraints_is_refused_with_the_nearest_on_them():
    with pytest.raises(ValueError, match=r"velocities cannot be \[1.0, 2.0\].*is \[1.0, 0.0\]"):
        CartesianPendulum().state(velocities=[1, 2])
    with pytest.raises(ValueError, match=r"coordinates cannot be \[0.0, -0.9\].*is \[0.0, -0.8"):
        CartesianPendulum().state(coordinates=[0, -0.9])


@pytest.mark.parametrize(
    ("methods", "arguments", "reason"),
    [
        ({"lagrangian": lambda _, q, v: v**2}, {}, r"lagrangian must return shape \(\)"),
        ({"lagrangian": lambda _, q, v: math.sin(v[0])}, {}, "lagrangian.*Write it with jax.numpy"),
        ({"lagrangian": lambda _, q, v: v[0] ** 2}, {}, "without kinetic energy"),
        ({"holonomic": lambda _, q: [q[0], 2 * q[0]]}, {}, "constraints that are not independent"),
        ({"holonomic": lambda _, q: math.sin(q[0])}, {}, "holonomic.*Write it with jax.numpy"),
        ({"inputs": 1}, {}, r"forces must return shape \(2,\), got shape \(1,\)"),
        ({"point": lambda _, q: q}, {}, r"point must return shape \(3,\)"),
        ({}, {"max_input": [1, 2, 3]}, "max_input must be one number or 2"),
        ({}, {"min_input": 0}, "min_input needs a max_input"),
    ],
)
def test_a_mechanism_that_is_wrongly_written_is_refused(methods, arguments, reason):
    kind = type("Wrong", (CartesianPendulum,), methods)
    with pytest.raises(ValueError, match=reason):
        uj.Scenario(kind(**arguments), uj.OpenLoop(), uj.Setpoint([0, 0, 0]))
