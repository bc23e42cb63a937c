import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from tests.simulation.parts import point

KEY = jax.random.key(5)


def build(**settings):
    vehicle = uj.Quadrotor(drag=0.2, rotors=uj.Rotors(time_constant=0.03))
    defaults = {
        "duration": 0.4,
        "dt": 0.004,
        "delay": 0.01,
        "control_period": 0.012,
        "integrator": "lie_euler",
        "observer": uj.Noise(velocity=0.05),
        "environment": uj.Environment(turbulence=uj.Turbulence(1.0)),
    }
    path = uj.Lissajous(amplitude=[1, 0.5, 0], frequency=[0.2, 0.4, 0])
    return uj.Scenario(vehicle, uj.SE3Controller(vehicle), path, **(defaults | settings))


@pytest.fixture(scope="module")
def flight():
    return uj.rollout(build(), key=KEY, fast=False)


def test_stepping_gives_the_flight_of_rollout(flight):
    scenario = build()
    simulation, samples = uj.start(scenario, key=KEY), []
    for _ in range(scenario.steps + 1):
        simulation, sample = uj.step(scenario, simulation)
        samples.append((sample.state, sample.command))
    stacked = jax.tree.map(lambda *rows: np.stack(rows), *samples)
    chex.assert_trees_all_close(stacked, (flight.states, flight.commands), atol=1e-4)


def test_a_slower_controller_holds_its_command(flight):
    changes = np.diff(flight.commands.newtons, axis=0).any(axis=1)
    np.testing.assert_array_equal(np.flatnonzero(changes) + 1, np.arange(3, 101, 3))


def test_replaying_the_commands_gives_the_flight_again(flight):
    replayed = uj.replay(build(), flight.commands, key=KEY)
    chex.assert_trees_all_close(replayed.states, flight.states, atol=1e-4)
    with pytest.raises(ValueError, match="one row for each of the 100 steps"):
        uj.replay(build(), uj.RotorThrusts(np.ones((7, 4))))


@pytest.mark.slow
def test_a_replay_flies_every_row_even_if_the_controller_is_slower():
    forces = np.outer(np.arange(20), [1.0, 0, 0])
    replayed = uj.replay(point(control_period=0.05), uj.Force(forces))
    np.testing.assert_array_equal(replayed.commands.newtons[:20], forces)


def test_the_gradient_through_given_commands_is_that_of_free_flight():
    vehicle, dt, steps = uj.Quadrotor(), 0.01, 20
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint([0, 0, 0]), dt=dt)

    def height(thrusts):
        def step(simulation, thrust):
            command = uj.Wrench(jnp.array([0, 0, thrust]), jnp.zeros(3))
            return uj.step(scenario, simulation, command)[0], None

        return jax.lax.scan(step, uj.start(scenario), thrusts)[0].state.position[2]

    slopes = jax.jit(jax.grad(height))(jnp.full(steps, 9.0))
    np.testing.assert_allclose(slopes, dt**2 * (steps - 0.5 - np.arange(steps)) / 0.9, rtol=1e-4)


def test_a_bare_array_is_the_thrust_of_each_rotor():
    vehicle = uj.Quadrotor(rotors=uj.Rotors())
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0))
    now, thrusts = uj.start(scenario), [2, 3, 2, 1]
    for command in (thrusts, np.array(thrusts, float)):
        after, _ = uj.step(scenario, now, command)
        np.testing.assert_allclose(after.actuation.newtons, thrusts, atol=1e-5)
    with pytest.raises(
        uj.InputError, match=r"shape \(4,\): the thrust of each .* got shape \(3,\)"
    ):
        uj.step(scenario, now, np.zeros(3))


def test_a_bare_array_is_refused_where_it_could_mean_several_things():
    vehicle = uj.Quadrotor()
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0))
    with pytest.raises(uj.InputError, match=r"must be uj.Wrench\(force=..., moment=...\)") as error:
        uj.step(scenario, uj.start(scenario), np.zeros(4))
    assert error.value.path == "command"


@pytest.fixture(scope="module")
def hover():
    vehicle = uj.Quadrotor(rotors=uj.Rotors())
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), uj.Setpoint(0), duration=0.02)
    return scenario, uj.start(scenario)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (uj.RotorThrusts(np.ones(3)), r"newtons .* \(4,\), got shape \(3,\). Give one thrust for"),
        (uj.RotorThrusts(np.ones(1)), r"newtons .* \(4,\), got shape \(1,\)"),
        (uj.RotorThrusts(np.ones((2, 4))), r"newtons .* use uj.replay"),
        (uj.Wrench(np.ones((2, 3)), np.ones(3)), r"force .* \(3,\), got shape \(2, 3\)"),
        (uj.BodyRates(np.ones(2), np.ones(3)), r"thrust .* \(\), got shape \(2,\)"),
    ],
)
def test_a_command_of_the_wrong_shape_is_refused_by_name(hover, command, message):
    with pytest.raises(uj.InputError, match=rf"^command\.{message}"):
        uj.step(*hover, command)


def test_a_replay_says_what_shape_it_takes(hover):
    scenario, _ = hover
    with pytest.raises(uj.InputError, match=r"^commands .* \(10, 4\): the thrust .* \(10, 3\)"):
        uj.replay(scenario, np.ones((10, 3)))
    with pytest.raises(uj.InputError, match=r"^commands.newtons .* \(10, 4\), got shape \(10, 1\)"):
        uj.replay(scenario, uj.RotorThrusts(np.ones((10, 1))))


def test_a_replay_takes_a_bare_array_or_a_list():
    forces = np.outer(np.arange(20.0), [1, 0, 0])
    for commands in (forces, forces.tolist(), [uj.Force(row) for row in forces]):
        np.testing.assert_array_equal(uj.replay(point(), commands).commands.newtons[:20], forces)


def test_a_loop_in_the_wrong_place_or_form_is_refused():
    vehicle = uj.PointMass()
    scenario = uj.Scenario(vehicle, uj.PointMassController(vehicle), uj.Setpoint([0, 0, 1]))
    now = uj.start(scenario)
    with pytest.raises(uj.InputError, match="scenario comes first"):
        uj.step(now, scenario)
    for wrong in (now.state, (now, None)):
        with pytest.raises(uj.InputError, match=r"what uj\.start returns"):
            uj.step(scenario, wrong)
