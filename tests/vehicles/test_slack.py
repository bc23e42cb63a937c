import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.vehicles import cartesian
from tests.vehicles.cartesian import coast, thrust

M, M_L, GRAVITY = 0.9, 0.2, 9.81
HOVER = M * GRAVITY  # holds the quadrotor alone still


def ends(states):
    x = np.stack([states.position, states.payload_position], axis=-2)
    return x, np.stack([states.velocity, states.payload_velocity], axis=-2)


def separation(states):
    return np.linalg.norm(states.payload_position - states.position, axis=-1)


@pytest.mark.parametrize("kind", [uj.QuadrotorPayload, uj.QuadrotorSlackPayload])
def test_drag_and_outside_forces_match_a_cartesian_solve(x64, kind):
    vehicle, air = kind(drag=0.3, payload_drag=0.2), uj.Environment(**cartesian.WEATHER)
    state = vehicle.state(
        cable_attitude=[0.6, 0, -0.8], cable_angular_velocity=[0.8, 2, 0.6], velocity=[1, 2, -1]
    )
    rates, T = cartesian.respond(vehicle, state, thrust(12.0), air)
    x, v = ends(state)
    forces = [
        np.array([0, 0, 12]) + air.force - 0.3 * (v[0] - air.wind),
        air.payload_force - 0.2 * (v[1] - air.wind),
    ]
    a, tension = cartesian.solve_chain([M, M_L], forces, x, v)
    assert_allclose([rates.velocity, rates.payload_velocity], a, atol=1e-12)
    assert_allclose(T, tension[0], atol=1e-12)
    q, omega = state.cable_attitude.vector, state.cable_angular_velocity
    swing = cartesian.end_acceleration(q, omega, rates.cable_angular_velocity)
    assert_allclose(swing, a[1] - a[0], atol=1e-12)


@jax.jit
def drop(gap, restitution):
    """The load's height 0.4 s after its release `gap` below a quadrotor in hover."""
    vehicle = uj.QuadrotorSlackPayload(restitution=restitution)
    start = vehicle.state(position=[0, 0, 0], payload_position=jnp.array([0, 0, -gap]))
    return coast(vehicle, start, thrust(HOVER), 0.01, 40, "midpoint").payload_position[-1, 2]


def exact_drop(gap, restitution):
    """The centre of mass never feels the snap, and the gap rebounds at e times its speed."""
    share, when = M_L / (M + M_L), jnp.sqrt(2 * (1 - gap) / GRAVITY)
    since = 0.4 - when
    final_gap = jnp.minimum(1 - restitution * GRAVITY * when * since + GRAVITY * since**2 / 2, 1)
    return -share * (gap + GRAVITY * 0.4**2 / 2) - (1 - share) * final_gap


@pytest.mark.parametrize("restitution", [0.0, 0.7])
@pytest.mark.parametrize("when", [0.3047, 0.3, 0.3 - 1e-13, 0.3 + 1e-13, 0.30999])
@pytest.mark.slow
def test_a_vertical_drop_and_its_gradient_follow_from_momentum(x64, when, restitution):
    gap = 1 - GRAVITY * when**2 / 2
    for function in (lambda f: f, jax.grad):
        got, expected = function(drop)(gap, restitution), function(exact_drop)(gap, restitution)
        assert_allclose(got, expected, atol=1e-7)
    if restitution == 0:
        assert_allclose(jax.grad(drop)(gap, 0.0), -0.181818, atol=1e-6)


@pytest.mark.parametrize("restitution", [0.0, 0.5, 1.0])
def test_a_snap_keeps_both_momenta_and_loses_the_right_energy(x64, restitution):
    vehicle = uj.QuadrotorSlackPayload(restitution=restitution)
    d, v = np.array([0.5, 0.1, -0.6]), np.array([1.0, 2.0, -1.5])
    start = vehicle.state(position=[0, 0, 0], payload_position=d, payload_velocity=v)
    states = coast(vehicle, start, thrust(0.0), 0.001, 300)
    energy, momentum, spin = cartesian.invariants([M, M_L], *ends(states))
    parting_squared = (d @ v) ** 2 + v @ v * (1 - d @ d)
    lost = M * M_L / (M + M_L) * (1 - restitution**2) * parting_squared / 2
    assert_allclose(energy[0] - energy[-1], lost, atol=1e-9)
    cartesian.assert_falls_freely(momentum, M + M_L, 0.001, 1e-9)
    cartesian.assert_constant(spin, 1e-9)


def test_bounces_die_out_into_a_taut_cable(x64):
    vehicle = uj.QuadrotorSlackPayload(restitution=0.6)
    start = vehicle.state(position=[0, 0, 0], payload_position=[0, 0, -0.99])
    states = coast(vehicle, start, thrust(HOVER), 0.001, 300)
    first = np.sqrt(2 * 0.01 / GRAVITY)
    assert separation(states).max() < 1 + 1e-12
    assert_allclose(separation(states)[60:90].min(), 1 - 0.6**2 * 0.01, atol=2e-6)
    assert_allclose(0.001 * np.argmax(states.taut), first * (1 + 0.6) / (1 - 0.6), atol=0.003)
    assert states.taut[-1] == 1
    cartesian.assert_falls_freely(cartesian.invariants([M, M_L], *ends(states))[1], M_L, 1e-3, 1e-9)


def test_an_inverted_vehicle_lets_the_load_fall_and_then_pulls_it_down(x64):
    upside_down, calm = np.diag([1.0, -1.0, -1.0]), uj.Environment()
    rod, cable = uj.QuadrotorPayload(), uj.QuadrotorSlackPayload()
    assert cartesian.respond(rod, rod.state(orientation=upside_down), thrust(10.0), calm)[1] < 0
    start = cable.state(orientation=upside_down)
    assert cartesian.respond(cable, start, thrust(10.0), calm)[1] == 0
    states, t = coast(cable, start, thrust(10.0), 0.003, 300), 0.003 * np.arange(1, 301)
    assert_allclose(states.payload_position[:199, 2], -GRAVITY * t[:199] ** 2 / 2, atol=1e-12)
    assert_allclose(states.cable_attitude.vector[-1], [0, 0, 1], atol=1e-12)
    assert_allclose(states.payload_velocity[-1, 2], -(GRAVITY + 10 / 1.1) * 0.9, atol=1e-9)


def swing(parameters, dt, steps):
    """A load thrown up round the quadrotor goes slack over the top, and snaps."""
    speed, length, mass, restitution = parameters
    vehicle = uj.QuadrotorSlackPayload(
        cable_length=length, payload_mass=mass, restitution=restitution
    )
    start = vehicle.state(
        cable_attitude=[0.6, 0, -0.8], cable_angular_velocity=jnp.array([1.2, -speed, 0.9])
    )
    return coast(vehicle, start, thrust(10.0), dt, steps, "midpoint")


@pytest.mark.slow
@pytest.mark.parametrize("restitution", [0.0, 0.4])
def test_gradients_through_a_swing_match_finite_differences(x64, restitution):
    parameters = np.array([5.0, 1.0, 0.2, restitution])
    states = swing(parameters, 0.002, 700)
    assert states.taut[0] == 1
    assert separation(states).min() < 0.9
    assert separation(states)[np.argmin(separation(states)) :].max() > 0.999

    def end(parameters):
        return swing(parameters, 0.002, 700).payload_position[-1]

    jacobian = swing_jacobian(parameters)
    for k in range(4 if restitution else 3):
        step = 1e-3 * np.eye(4)[k]  # wide enough to move the snap across steps
        difference = (end(parameters + step) - end(parameters - step)) / 2e-3
        assert_allclose(jacobian[:, k], difference, atol=2e-3 * np.abs(difference).max())


swing_jacobian = jax.jit(jax.jacrev(lambda p: swing(p, 0.002, 700).payload_position[-1]))


@pytest.mark.slow
def test_a_swing_matches_mujoco(x64):
    mujoco = pytest.importorskip("mujoco")
    vehicle = uj.QuadrotorSlackPayload()
    start = vehicle.state(cable_attitude=[0.6, 0, -0.8], cable_angular_velocity=[1.2, -5, 0.9])
    body = '<body><freejoint/><inertial pos="0 0 0" mass="{}" diaginertia="1 1 1"/>{}</body>'
    model = mujoco.MjModel.from_xml_string(f"""<mujoco><option timestep="2e-5"/><worldbody>
        {body.format(M, '<site name="a"/>')}{body.format(M_L, '<site name="b"/>')}</worldbody>
        <tendon><spatial range="0 1" solreflimit="1e-4 1" solimplimit="0.99 0.99 0.001">
        <site site="a"/><site site="b"/></spatial></tendon></mujoco>""")
    data, (x, v) = mujoco.MjData(model), ends(start)
    data.qpos.reshape(2, 7)[:, :3], data.qvel.reshape(2, 6)[:, :3] = x, v
    data.xfrc_applied[1, 2] = 10.0
    mujoco.mj_step(model, data, 70_000)
    states = coast(vehicle, start, thrust(10.0), 0.002, 700)
    assert states.taut.min() == 0
    assert_allclose(ends(states)[0][-1], data.qpos.reshape(2, 7)[:, :3], atol=1e-3)


@pytest.mark.parametrize("integrator", ["lie_euler", "midpoint"])
def test_while_taut_it_is_the_taut_model(x64, integrator):
    fields = {"cable_attitude": [0.6, 0, -0.8], "cable_angular_velocity": [0.8, 1, 0.6]}
    rod, cable = (
        coast(vehicle, vehicle.state(**fields), thrust(11.0), 0.002, 500, integrator)
        for vehicle in (uj.QuadrotorPayload(), uj.QuadrotorSlackPayload())
    )
    assert_allclose(ends(cable), ends(rod), atol=1e-11)


def test_the_payload_controller_lifts_a_slack_load_on_the_fast_path():
    vehicle = uj.QuadrotorSlackPayload(restitution=0.3, rotors=uj.Rotors(time_constant=0.01))
    scenario = uj.Scenario(
        vehicle,
        uj.PayloadController(vehicle),
        uj.Setpoint([0, 0, 0]),
        initial=vehicle.state(position=[0, 0, 1], payload_position=[0.2, 0, 0.6]),
        duration=10.0,
        dt=0.005,
    )
    flight = uj.rollout(scenario)
    assert not flight.diverged
    assert np.all(flight.tension[:30] == 0)
    assert flight.min_tension == 0
    assert separation(flight.states).max() < 1 + 1e-4
    assert_allclose(flight.tension[-1], M_L * GRAVITY, atol=0.01)
    assert np.linalg.norm(flight.error[-1]) < 0.01


def test_states_know_whether_they_are_taut():
    vehicle, top = uj.QuadrotorSlackPayload(), {"position": [0, 0, 1]}
    assert vehicle.state().taut == vehicle.state(**top, payload_position=[0.6, 0, 0.2]).taut == 1
    assert vehicle.state(velocity=[0, 0, 1], payload_velocity=[0, 0, 0]).taut == 0
    loose = vehicle.state(**top, payload_position=[0.3, 0, 1], payload_velocity=[0, 1, 0])
    assert loose.taut == 0
    assert_allclose(
        [loose.cable_attitude.vector, loose.velocity], [[1, 0, 0], [0, 0, 0]], atol=1e-6
    )
    assert_allclose(ends(vehicle.state(**vars(loose))), ends(loose))
    assert vehicle.state(**top, payload_position=[0, 0, 1]).cable_attitude.vector[2] == -1
    with pytest.raises(ValueError, match=r"position .* cannot stretch"):
        vehicle.state(**top, payload_position=[0, 0, -0.5])
    with pytest.raises(ValueError, match="restitution must be from 0 to 1"):
        uj.QuadrotorSlackPayload(restitution=1.2)
