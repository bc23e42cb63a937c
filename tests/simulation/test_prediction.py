import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj


def live():
    vehicle = uj.Quadrotor(rotors=uj.Rotors(time_constant=0.03))
    path = uj.Lissajous([1, 0.5, 0], 0.3)
    timing = {"dt": 0.01, "control_period": 0.02, "delay": 0.015}
    scenario = uj.Scenario(vehicle, uj.SE3Controller(vehicle), path, **timing)
    simulation = uj.start(scenario)
    for _ in range(7):
        simulation, _ = uj.step(scenario, simulation)
    return scenario, simulation


def stepped(scenario, simulation, newtons):
    costs = []
    for row in np.repeat(newtons, 2, axis=0):
        simulation, sample = uj.step(scenario, simulation, uj.RotorThrusts(row))
        costs.append(sample.error @ sample.error)
    return np.mean(costs), simulation.state.position


def test_it_is_what_stepping_gives_and_so_is_its_gradient(x64):
    scenario, simulation = live()
    newtons, nudge = np.random.default_rng(0).normal(size=(2, 3, 8, 4)) * 0.2
    newtons += 2.2

    def predicted(newtons):
        return uj.predict(scenario, simulation, uj.RotorThrusts(newtons))

    result = predicted(newtons)
    for k in range(3):
        cost, position = stepped(scenario, simulation, newtons[k])
        assert_allclose(result.cost[k], cost, rtol=1e-9)
        assert_allclose(result.state.position[k], position, rtol=1e-9)
    slopes = jax.grad(lambda x: predicted(x).cost[1])(newtons)
    up, down = (stepped(scenario, simulation, (newtons + h * nudge)[1])[0] for h in (1e-5, -1e-5))
    assert_allclose(np.sum(slopes * nudge), (up - down) / 2e-5, rtol=1e-5)


def test_commands_need_their_two_leading_axes():
    with pytest.raises(ValueError, match="two leading axes"):
        uj.predict(*live(), jnp.ones(4))
