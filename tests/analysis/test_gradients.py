"""The gradients of poles, margins and noise, and the noise itself."""

import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.analysis import gradients
from udaan_jax.analysis.family import LoopFamily, Stress
from udaan_jax.vehicles import Force


class Stiffening(uj.Controller):
    """A PID law with a cubic spring, so that its loop depends on where a steady force holds it."""

    gains: uj.Gains

    def init(self, state):
        return jnp.zeros(3)

    def __call__(self, memory, state, target, dt):
        error = state.position - target.position
        force = self.gains.feedback(error + error**3, state.velocity, memory)
        return Force(force + jnp.array([0, 0, 9.81])), 0.99 * memory + dt * error


@pytest.fixture(scope="module")
def scenario():
    return uj.Scenario(
        uj.PointMass(mass=1.0),
        Stiffening(uj.Gains([9, 8, 7], [3, 4, 2], [1, 2, 3])),
        uj.Setpoint([0, 0, 0]),
        dt=0.01,
        delay=0.055,
        control_period=0.02,
        observer=uj.Noise(position=0.01, velocity=0.03),
        environment=uj.Environment(force=[2, 3, 1]),
    )


def figures(family):
    """Return one number for each kind of reading, and the weights that give its gradient."""
    poles = family.poles(Stress(delay=0.05, gain=1.2))
    kinds = family.disk_margins(), family.phase_margins(), family.gain_margins(), family.noise()
    terms = [(x, 1.0 + x.flight + x.loop / 10) for x in kinds]
    values = [readings.value @ weights for readings, weights in terms]
    slopes = np.where(poles.value.real > -10, np.exp(poles.value), 0)
    return np.array([*values, slopes.real.sum()]), [*terms, (poles, slopes)]


@pytest.mark.parametrize("few", [0, 64], ids=["autodiff", "differences"])
def test_every_gradient_matches_finite_differences(scenario, monkeypatch, few):
    monkeypatch.setattr(gradients, "_FEW_NUMBERS", few)
    family = LoopFamily(scenario, {"vehicle.mass": [1.0, 1.2]}, 2)
    gains = {path: np.asarray(x, float) for path, x in uj.select(scenario, "controller").items()}
    _, terms = figures(family)
    jacobian, total = family.jacobian(gains, terms), family.gradient(gains, terms)
    for path, value in gains.items():
        step = np.array([1e-3, -2e-3, 3e-3])
        above, below = (figures(family.retuned({path: value + x}))[0] for x in (step, -step))
        np.testing.assert_allclose(jacobian[path] @ step, (above - below) / 2, rtol=1e-3)
        np.testing.assert_allclose(total[path], jacobian[path].sum(axis=0), rtol=1e-6)


def test_a_repeated_pole_has_the_gradient_of_its_copies_together(scenario):
    alike = {"controller.gains": uj.Gains(9, 3, 1), "environment.force": 0.0}
    family = LoopFamily(uj.replace(scenario, alike), {}, 1)
    path, kp = "controller.gains.kp", np.full(3, 9.0)
    poles = family.poles()
    found = family.gradient({path: kp}, [(poles, np.exp(poles.value))])[path]
    above, below = (
        np.exp(family.retuned({path: kp + [x, 0, 0]}).poles().value).real.sum()  # noqa: RUF005
        for x in (1e-3, -1e-3)
    )
    np.testing.assert_allclose(found, (above - below) / 2e-3, rtol=1e-3)


def test_the_motor_noise_is_that_of_a_long_flight(scenario):
    commands = uj.rollout(uj.replace(scenario, {"duration": 400.0})).commands.newtons[1000:]
    expected = np.std(np.asarray(commands), axis=0).max() / 9.81
    assert uj.analyze(scenario).motor_noise == pytest.approx(expected, rel=0.02)


def test_a_flight_keeps_only_the_states_of_its_own_feedback():
    vehicle = uj.PointMass(mass=1.0)
    controller = uj.PointMassController(vehicle, uj.Gains(9, 3, 1))
    scenario = uj.Scenario(vehicle, controller, uj.Setpoint([0, 0, 0]), dt=0.01)
    rows = {"controller.position.ki": [[1, 1, 1], [1, 1, 0]], "vehicle.mass": [1.2, 1.2]}
    family = LoopFamily(scenario, rows, 2)
    assert family.stable.all()
    assert [len(loop.poles()) for loop in family.loops] == [9, 8]
