import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj
from tests.vehicles import cartesian
from tests.vehicles.cartesian import coast, thrust


def bent(vehicle, downward=0.0):
    rng = np.random.default_rng(0)
    q = cartesian.directions(rng, vehicle.links, downward=downward)
    return jax.jit(lambda vehicle, **fields: vehicle.state(**fields))(
        vehicle,
        cable_attitude=q,
        cable_angular_velocity=np.cross(q, rng.normal(size=q.shape)) / (1 + downward),
        velocity=rng.normal(size=3),
    )


def particles(vehicle, states):
    """Return the nodes' masses, positions and velocities, counted from the quadrotor."""
    n, q = vehicle.links, np.asarray(states.cable_attitude.vector, float)
    masses = [vehicle.mass, *[vehicle.cable_mass / n] * n]
    masses[-1] += vehicle.payload_mass

    def downward(top, links):
        steps = [np.asarray(top)[..., None, :], float(vehicle.cable_length) / n * links]
        return np.cumsum(np.concatenate(steps, axis=-2), axis=-2)

    velocities = downward(states.velocity, np.cross(states.cable_angular_velocity, q))
    return masses, downward(states.position, q), velocities


@pytest.mark.parametrize("links", [1, 6])
def test_rates_match_a_cartesian_solve(x64, links):
    vehicle = uj.QuadrotorChainPayload(
        links=links, cable_length=1.3, cable_mass=0.1, cable_drag=0.6, payload_drag=0.2
    )
    state, air = bent(vehicle), uj.Environment(**cartesian.WEATHER)
    masses, x, v = particles(vehicle, state)
    forces = -0.6 / links * (v - np.asarray(air.wind))
    forces[0] = np.array([0, 0, 12]) + air.force
    forces[-1] += air.payload_force - 0.2 * (v[-1] - air.wind)
    a, tension = cartesian.solve_chain(masses, forces, x, v)

    rates, T = cartesian.respond(vehicle, state, thrust(12.0), air)
    assert_allclose(T, tension, atol=1e-11)
    assert_allclose([rates.velocity, rates.payload_velocity], a[[0, -1]], atol=1e-11)
    q, omega = state.cable_attitude.vector, state.cable_angular_velocity
    swing = cartesian.end_acceleration(q, omega, rates.cable_angular_velocity)
    assert_allclose(1.3 / links * swing, np.diff(a, axis=0), atol=1e-10)
    assert_allclose(vehicle.skeleton(state)[0], x, atol=1e-12)


def test_energy_and_momenta_are_conserved(x64):
    vehicle = uj.QuadrotorChainPayload(links=4, cable_mass=0.1, cable_drag=0)
    states = coast(vehicle, bent(vehicle), thrust(0.0), 0.0005, 2000)
    energy, momentum, spin = cartesian.invariants(*particles(vehicle, states))
    cartesian.assert_constant(energy, 1e-9)
    cartesian.assert_constant(spin, 1e-9)
    cartesian.assert_falls_freely(momentum, 1.2, 0.0005, 1e-9)


def test_light_links_keep_their_tension_in_float32():
    vehicle = uj.QuadrotorChainPayload(links=12, cable_mass=0.0005)
    _, T = cartesian.respond(vehicle, vehicle.state(), thrust(1.1005 * 9.81), uj.Environment())
    assert_allclose(T, 9.81 * (0.2 + 0.0005 * np.arange(12, 0, -1) / 12), rtol=1e-5)


@pytest.mark.parametrize(
    ("integrator", "past"), [pytest.param("rkmk4", 1.3, marks=pytest.mark.slow), ("midpoint", 2.0)]
)
def test_the_step_asked_for_is_stable_and_a_longer_one_is_not(integrator, past):
    vehicle = uj.QuadrotorChainPayload(links=5)
    flight = vehicle, uj.ChainController(vehicle), uj.Setpoint([0, 0, 0])
    with pytest.raises(ValueError, match=r"dt of 0.05 s is too large .* 97 rad/s") as refusal:
        uj.Scenario(*flight, dt=0.05, integrator=integrator)
    dt = float(re.search(r"at most (\S+) s", str(refusal.value))[1])
    uj.Scenario(*flight, dt=dt, integrator=integrator)

    start, hover = bent(vehicle, downward=1000.0), thrust(1.12 * 9.81)
    for step, stable in ((dt, True), (past * dt, False)):
        rates = np.abs(coast(vehicle, start, hover, step, 2000, integrator).cable_angular_velocity)
        assert (rates[-100:].max() < 1.5 * rates[:100].max() < 1) == stable


def test_states_from_either_end():
    vehicle = uj.QuadrotorChainPayload(links=3)
    state = vehicle.state(position=[0, 0, 2], cable_attitude=[1, 0, 0])
    assert_allclose(state.payload_position, [1, 0, 2], atol=1e-6)
    with pytest.raises(ValueError, match=r"position .* cannot stretch"):
        vehicle.state(position=[0, 0, 2], payload_position=[0, 0, 0])
    with pytest.raises(ValueError, match=r"cable_attitude must have shape \(3, 3\)"):
        vehicle.state(cable_attitude=[[1, 0, 0], [1, 0, 0]])
    for links in (0, 2.5, 1000):
        with pytest.raises(ValueError, match="links must be"):
            uj.QuadrotorChainPayload(links=links)
