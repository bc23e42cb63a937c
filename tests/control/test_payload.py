import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from udaan import manif
from udaan.control.quadrotor import GeometricAttitudeController
from udaan.control.quadrotor_cspayload import QuadCSPayloadController
from udaan.models.quadrotor_cspayload.base import QuadrotorCsPayloadState

import udaan_jax as uj
from tests.vehicles.integration import FULL_INERTIA, continuous_feedback, winding_path
from udaan_jax.control.geometric.payload import Swing, cable_force


@eqx.filter_jit
def command(controller, state, reference, t):
    return controller(controller.init(state), state, controller.target(reference, t), 0.002)[0]


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_sreenaths_problem():
    vehicle = uj.QuadrotorPayload(mass=0.5, payload_mass=0.087, inertia=[2.32e-3, 2.32e-3, 4e-3])
    gains = uj.Gains(2, 2), uj.Gains(0.5 * 48, 0.5 * 12), uj.Gains(8, 0.25)
    path = uj.Lissajous([-2, 2.5, 1.5], [1 / 4, 1 / 5, 1 / 7], [np.pi / 2, 0, np.pi / 2], [2, 0, 0])
    start = vehicle.state(payload_position=[-3, -3, 2], cable_attitude=[-1, 0, 0])
    controller = uj.PayloadController(vehicle, *gains)
    _, error = continuous_feedback(controller, path, start, 0.001, 20_000)
    assert np.sqrt(np.mean(error[15_000:] ** 2)) < 1e-6


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_on_the_path_it_commands_the_trim():
    vehicle, path = uj.QuadrotorPayload(inertia=FULL_INERTIA), winding_path()
    trim = jax.jit(uj.QuadrotorPayload.trim)(vehicle, path, 1.3)
    wrench = command(uj.PayloadController(vehicle), trim.state, path, 1.3)
    np.testing.assert_allclose(wrench.force, trim.command.force, atol=1e-10)
    np.testing.assert_allclose(wrench.moment, trim.command.moment, atol=1e-10)


@pytest.mark.filterwarnings("ignore:__array__ implementation")  # udaan's, under NumPy 2
@pytest.mark.usefixtures("x64")
def test_at_a_setpoint_it_matches_udaan():
    R, Omega = Rotation.from_rotvec([0.2, -0.1, 0.4]).as_matrix(), np.array([1.0, -2, 0.5])
    q, omega = np.array([0.28, 0, -0.96]), np.array([0.48, 0.7, 0.14])
    load = {"payload_position": np.array([0.2, -0.1, 0.9]), "payload_velocity": np.full(3, 0.1)}
    state = QuadrotorCsPayloadState(
        **load, cable_attitude=manif.S2(q), cable_angular_velocity=manif.TS2(omega)
    )
    theirs = QuadCSPayloadController()
    theirs.setpoint = lambda _: (np.array([0.0, 0, 1]), np.zeros(3), np.zeros(3))
    inner = GeometricAttitudeController(inertia=FULL_INERTIA)
    f, M = inner.compute(0.0, (manif.SO3(R), manif.TSO3(Omega)), theirs.compute(0.0, state))

    vehicle = uj.QuadrotorPayload(inertia=FULL_INERTIA)
    loops = theirs._gain_pos, theirs._gain_cable, inner._gains
    controller = uj.PayloadController(vehicle, *(uj.Gains(g.kp, g.kd) for g in loops))
    x = vehicle.state(
        **load,
        cable_attitude=q,
        cable_angular_velocity=omega,
        orientation=R,
        angular_velocity=Omega,
    )
    wrench = command(controller, x, uj.Lissajous(0, 0, center=[0, 0, 1]), 0.0)
    np.testing.assert_allclose([wrench.force[2], *wrench.moment], [f, *M], atol=1e-10)


@pytest.mark.usefixtures("x64")
def test_cable_law_gives_linear_error_dynamics():
    """Across the cable, e_ω' = -(k_q e_q + k_ω e_ω) / (m l), for any motion of the target."""
    q, omega = np.array([0.28, 0, -0.96]), np.array([0.48, 0.7, 0.14])
    q_d, omega_d, alpha_d = np.array([[0, 0.6, -0.8], [1.0, 0.8, 0.6], [-2.0, 1.6, 1.2]])
    law = jax.jit(cable_force)
    force, _ = law(uj.Gains(24, 8), 0.9, q, omega, Swing(q_d, omega_d, alpha_d), None, 0.002)
    q_dot, alpha = np.cross(omega, q), -np.cross(q, force) / 0.9
    e_q, e_omega = np.cross(q, np.cross(q, q_d)), np.cross(omega - omega_d, q)
    slope = np.cross(alpha - alpha_d, q) + np.cross(omega - omega_d, q_dot)
    np.testing.assert_allclose(slope - (slope @ q) * q, -(24 * e_q + 8 * e_omega) / 0.9, atol=1e-12)


@pytest.mark.slow
def test_commanded_free_fall_is_finite():
    controller = uj.PayloadController(uj.QuadrotorPayload())
    falling = uj.FunctionPath(lambda t: jnp.array([0, 0, -9.81 * t**2 / 2]))

    def size(inputs):
        wrench = command(*inputs, falling, 0.0)
        return wrench.force.sum() + wrench.moment.sum()

    outcome = jax.jit(jax.value_and_grad(size))((controller, controller.model.state()))
    assert all(np.abs(x).max() < 1e3 for x in jax.tree.leaves(outcome))


@pytest.mark.slow
def test_integral_removes_the_sag_of_a_heavy_load():
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors())
    controller = uj.PayloadController(vehicle, position=uj.Gains(3, 3, 0))
    scenario = uj.Scenario(vehicle, controller, uj.Setpoint([0, 0, 1]), duration=25)
    heavy = uj.replace(scenario, {"vehicle.payload_mass": 0.26})
    np.testing.assert_allclose(uj.rollout(heavy).error[-1], [0, 0, -0.06 * 9.81 / 3], atol=1e-4)
    flight = uj.rollout(uj.replace(heavy, {"controller.position.ki": 1.0}))
    np.testing.assert_allclose(flight.error[-1], 0, atol=1e-4)
    assert flight.tension[-1] == pytest.approx(0.26 * 9.81, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["hexa_x", "octo_x"])
def test_default_gains_carry_a_load_on_every_layout(layout):
    vehicle = uj.QuadrotorPayload(rotors=uj.Rotors(layout=layout, time_constant=0.02))
    parts = vehicle, uj.PayloadController(vehicle), uj.Circle(1, 0.15)
    offset = {"position": [0.3, 0, -0.2], "cable_attitude": [0.2, 0, 0]}
    flight = uj.rollout(uj.Scenario(*parts, duration=25, delay=0.006, offset=offset))
    assert np.linalg.norm(flight.error[-1]) < 0.02
    assert flight.min_tension > 0
    assert flight.actuation.newtons.shape[1] == vehicle.rotors.count


@pytest.mark.slow
@pytest.mark.usefixtures("x64")  # gains this soft stall on rounding in float32
def test_default_gains_settle_with_slow_rotors_and_short_cables():
    for lag, length in [(0.03, 0.3), (0.085, 0.5)]:
        vehicle = uj.QuadrotorPayload(cable_length=length, rotors=uj.Rotors(time_constant=lag))
        parts = vehicle, uj.PayloadController(vehicle), uj.Setpoint([0, 0, 0])
        options = {"duration": 200, "dt": 0.005, "delay": 0.01, "offset": {"position": 0.2}}
        assert np.abs(uj.rollout(uj.Scenario(*parts, **options)).error[-4000:]).max() < 0.01


def test_a_vehicle_without_a_load_is_refused():
    with pytest.raises(ValueError, match="PayloadController flies a QuadrotorPayload"):
        uj.PayloadController(uj.Quadrotor())
