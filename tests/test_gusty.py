"""The built-in scenario that has the air, the sensors and the adaptation all at once."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import udaan_jax as uj
from udaan_jax._core import noise
from udaan_jax.control import Unperturbed
from udaan_jax.simulation import loop


def test_it_survives_a_round_trip_through_a_file(tmp_path):
    scenario = uj.load("gusty")
    assert isinstance(scenario.observer, uj.KalmanFilter)
    assert eqx.tree_equal(scenario.controller.model, scenario.vehicle)
    uj.save(scenario, tmp_path / "copy.toml")
    copy = uj.load(tmp_path / "copy.toml")
    for name in ("vehicle", "controller", "observer", "environment"):
        assert eqx.tree_equal(getattr(copy, name), getattr(scenario, name))


@pytest.mark.slow
def test_with_calm_keys_the_loop_settles_and_is_linearly_stable(x64):
    changes = {"reference": uj.Setpoint([0, 0, 1]), "environment": uj.Environment(wind=[2, 0, 0])}
    scenario = uj.replace(uj.load("gusty"), changes)
    waypoint, cycle = loop.waypoint(scenario, 0), scenario.observer.cycle(scenario.dt)

    def fly(now, steps):
        return jax.lax.fori_loop(0, steps, lambda _, x: loop.advance(scenario, x, waypoint)[0], now)

    steady = jax.jit(lambda: fly(loop.begin(scenario, waypoint, noise.calm()), 2000 * cycle))()
    assert np.abs(steady.state.velocity).max() < 1e-5

    def held(x):
        return isinstance(x, Unperturbed)

    moving, rest = eqx.partition(steady, eqx.is_inexact_array, is_leaf=held)
    point, unravel = ravel_pytree(moving)

    def one_cycle(x):
        after = fly(eqx.combine(unravel(x), rest, is_leaf=held), cycle)
        return ravel_pytree(eqx.filter(after, eqx.is_inexact_array, is_leaf=held))[0]

    radius = np.abs(np.linalg.eigvals(jax.jit(jax.jacfwd(one_cycle))(point))).max()
    # The slowest mode is the one that a hover hides, a turn about the magnetic field with the
    # accelerometer bias that mimics it. It fades as the bias does.
    assert -cycle * scenario.dt / np.log(radius) == pytest.approx(60, rel=1e-3)


@pytest.mark.slow
def test_the_derivative_along_every_new_parameter_matches_a_difference(x64):
    changes = {
        "duration": 0.3,
        "environment.gust.start": 0.05,
        "vehicle.center_of_mass": [0.002, 0, -0.01],
        "vehicle.rotors.hub_drag": 5e-5,
        "vehicle.rotors.rolling_drag": 1e-5,
    }
    batch = uj.sample(uj.replace(uj.load("gusty"), changes), 2)
    values = uj.select(
        batch.scenario,
        *("observer", "environment.gust", "environment.turbulence", "controller.*_bandwidth"),
        *("vehicle.center_of_mass", "vehicle.*drag", "vehicle.rotors.*_drag", "controller.delay"),
    )

    def cost(scale):
        scaled = {path: x * (1 + scale * np.cos(k)) for k, (path, x) in enumerate(values.items())}
        return uj.evaluate(uj.replace(batch, scaled)).rmse.mean()

    both = jax.jit(jax.value_and_grad(cost))
    difference = (both(jnp.array(1e-6))[0] - both(jnp.array(-1e-6))[0]) / 2e-6
    np.testing.assert_allclose(both(jnp.array(0.0))[1], difference, rtol=1e-5)
