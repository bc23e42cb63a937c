import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from udaan import manif
from udaan.control.quadrotor import GeometricAttitudeController

import udaan_jax as uj
from tests.vehicles.integration import FULL_INERTIA, continuous_feedback, last, winding_path
from udaan_jax.control.geometric.attitude import attitude_moment
from udaan_jax.manif import so3
from udaan_jax.vehicles.rotorcraft.flatness import Attitude, thrust_frame

UDAAN_ATTITUDE = {"kp": [2.4, 2.4, 1.35], "kd": [0.35, 0.35, 0.225]}


@eqx.filter_jit
def command(controller, state, reference, t):
    return controller(controller.init(state), state, controller.target(reference, t), 0.002)[0]


def lee(rates="computed"):
    vehicle = uj.Quadrotor(mass=4.34, inertia=[0.0820, 0.0845, 0.1377])
    return uj.SE3Controller(vehicle, uj.Gains(16 * 4.34, 5.6 * 4.34), uj.Gains(8.81, 2.54), rates)


class LeeHelix(uj.Reference):
    size: jax.Array

    def position(self, t):
        return self.size * jnp.array(
            [0.4 * t, -0.4 * jnp.sin(np.pi * t), -0.6 * jnp.cos(np.pi * t)]
        )

    def yaw(self, t):
        return -self.size * np.pi * t


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_lees_helix_and_recovery_from_upside_down():
    controller = lee()
    helix, hover = LeeHelix(jnp.array(1.0)), LeeHelix(jnp.array(0.0))
    _, error = continuous_feedback(controller, helix, controller.model.state(), 0.0025, 4000)
    np.testing.assert_allclose([error[400], error[800]], [8.236e-2, 6.415e-3], rtol=2e-4)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(0.1246, abs=3e-4)
    assert error[-1] < 1e-7

    rolled = Rotation.from_euler("x", 178.2, degrees=True).as_matrix()
    start = controller.model.state(orientation=rolled)
    states, error = continuous_feedback(controller, hover, start, 0.0025, 4000)
    assert command(controller, start, hover, 0.0).force[2] < 0
    assert error[-1] < 1e-6
    np.testing.assert_allclose(last(states).orientation.matrix, np.eye(3), atol=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_lees_gains_need_the_computed_rates():
    controller = lee("reference")
    start = controller.model.state(orientation=Rotation.from_euler("x", 3.11).as_matrix())
    _, error = continuous_feedback(controller, LeeHelix(jnp.array(0.0)), start, 0.0025, 4000)
    assert error[-400:].max() > 1


@pytest.mark.usefixtures("x64")
def test_attitude_law_matches_udaan():
    R, R_d = Rotation.from_rotvec([[0.3, -0.5, 0.8], [-0.2, 0.4, 0.1]]).as_matrix()
    Omega, Omega_d, alpha_d, force = np.array([[1.0, 2, -1], [0.5, 0, 2], [3, -1, 1], [2, -3, 9]])
    theirs = GeometricAttitudeController(inertia=FULL_INERTIA)
    state, wanted = (manif.SO3(R), manif.TSO3(Omega)), (R_d, manif.TSO3(Omega_d), alpha_d)
    _, expected = theirs.compute(0.0, state, force, wanted)
    # udaan keeps the heading in the same plane, so the two commanded attitudes are one.
    desired = Attitude(jax.jit(thrust_frame)(force, np.eye(3)[0], np.eye(3)), Omega_d, alpha_d)
    law = jax.jit(attitude_moment)
    moment, _ = law(uj.Gains(**UDAAN_ATTITUDE), FULL_INERTIA, R, Omega, desired, None, 0.002)
    np.testing.assert_allclose(moment, expected, atol=1e-12)


def test_desired_rate_is_carried_into_body_axes():
    desired = Attitude(so3.rotation_x(np.pi / 2), jnp.array([0.0, 0, 1]), jnp.zeros(3))
    law = jax.jit(attitude_moment)
    moment, _ = law(uj.Gains(0, 1), jnp.eye(3), jnp.eye(3), jnp.zeros(3), desired, None, 0.002)
    np.testing.assert_allclose(-moment, [0, 1, 0], atol=1e-6)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("rates", ["reference", pytest.param("computed", marks=pytest.mark.slow)])
def test_on_the_path_it_commands_the_trim(rates):
    vehicle, path = uj.Quadrotor(inertia=FULL_INERTIA), winding_path()
    trim = jax.jit(uj.Quadrotor.trim)(vehicle, path, 1.3)
    wrench = command(uj.SE3Controller(vehicle, rates=rates), trim.state, path, 1.3)
    np.testing.assert_allclose(wrench.force, trim.command.force, atol=1e-11)
    np.testing.assert_allclose(wrench.moment, trim.command.moment, atol=1e-11)


class Accelerating(uj.Reference):
    acceleration: jax.Array

    def position(self, t):
        return self.acceleration * t**2 / 2


@pytest.mark.slow
@pytest.mark.parametrize("rates", ["reference", "computed"])
def test_free_fall_and_thrust_along_the_heading_are_finite(rates):
    controller = uj.SE3Controller(uj.Quadrotor(), rates=rates)

    @jax.jit
    @jax.value_and_grad
    def size(inputs):
        wrench = command(*inputs, 0.0)
        return wrench.force.sum() + wrench.moment.sum()

    for acceleration in ([0, 0, -9.81], [5, 0, -9.81]):
        inputs = controller, controller.model.state(), Accelerating(jnp.array(acceleration))
        assert all(np.abs(x).max() < 1e3 for x in jax.tree.leaves(size(inputs)))


def test_desired_attitude_does_not_jump_as_thrust_passes_the_heading():
    tilt = np.linspace(0, 2.5, 501, dtype=np.float32)
    forces = np.stack([np.sin(tilt), 0 * tilt, np.cos(tilt)], axis=1)
    frames = jax.jit(jax.vmap(thrust_frame, (0, None, None)))(forces, jnp.eye(3)[0], jnp.eye(3))
    expected = Rotation.from_euler("y", tilt[:, None]).as_matrix()
    np.testing.assert_allclose(frames, expected, atol=1e-5)


def test_udaans_gains_warn_past_their_sampling_limit():
    vehicle = uj.Quadrotor()
    parts = vehicle, uj.SE3Controller(vehicle, attitude=UDAAN_ATTITUDE), uj.Setpoint([0, 0, 1])
    with pytest.warns(uj.UnstableWarning, match="2 J / kd = 0.0131 s"):
        uj.Scenario(*parts, dt=0.0135)
    with warnings.catch_warnings(action="error"):
        uj.Scenario(*parts, dt=0.013)


@pytest.fixture(scope="module")
def hovering():
    """One compiled scenario, on lagging rotors and with integrators whose gains are zero."""
    vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.02))
    gains = uj.Gains(6, 4, 0), uj.Gains([0.25, 0.25, 0.1], 0.04, 0)
    controller = uj.SE3Controller(vehicle, *gains)
    return uj.Scenario(vehicle, controller, uj.Setpoint([0, 0, 0]), duration=15, initial={})


def test_a_quarter_turn_of_yaw_is_flown(hovering):
    flight = uj.rollout(uj.replace(hovering, {"reference.heading": np.pi / 2}))
    expected = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    np.testing.assert_allclose(last(flight.states).orientation.matrix, expected, atol=1e-4)
    assert flight.rmse < 1e-3


def test_position_integral_removes_the_offset_of_a_steady_force(hovering):
    pushed = uj.replace(hovering, {"environment.force": [0.6, -0.3, 1.2]})
    np.testing.assert_allclose(uj.rollout(pushed).error[-1], [0.1, -0.05, 0.2], atol=1e-4)
    integrating = uj.replace(pushed, {"controller.position.ki": 3.0})
    np.testing.assert_allclose(uj.rollout(integrating).error[-1], 0, atol=1e-4)


def test_attitude_integral_removes_the_offset_of_a_steady_moment(hovering):
    twisted = uj.replace(hovering, {"environment.moment": [0, 0, 0.02]})
    assert last(uj.rollout(twisted).states).orientation.matrix[1, 0] == pytest.approx(0.2, abs=1e-4)
    integrating = uj.replace(twisted, {"controller.attitude.ki": 0.06})
    assert abs(last(uj.rollout(integrating).states).orientation.matrix[1, 0]) < 1e-4


@pytest.mark.slow
def test_drag_is_fed_forward_only_when_asked():
    vehicle = uj.Quadrotor(drag=[0.3, 0.3, 0.1])

    def rmse(**options):
        controller = uj.SE3Controller(vehicle, **options)
        return uj.evaluate(uj.Scenario(vehicle, controller, uj.Circle(1, 0.25))).rmse

    assert rmse(compensate_drag=True) < 0.2 * rmse()


def test_a_vehicle_with_a_load_is_refused():
    with pytest.raises(ValueError, match="SE3Controller flies a Quadrotor with no load"):
        uj.SE3Controller(uj.QuadrotorPayload())
