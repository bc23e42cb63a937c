"""The responses that a Crazyflie's log shows directly, and what a fit does with vague values."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.identification.closed_loop import estimate, turning
from udaan_jax.identification.conclusion import Fit
from udaan_jax.identification.unknowns import choose

LAG, INERTIA = "vehicle.rotors.time_constant", "vehicle.inertia"


class Gusts(uj.Environment):
    """A random moment, which is what makes a plain regression under feedback go wrong."""

    def __call__(self, memory, state, t, dt, key):
        calm, memory = super().__call__(memory, state, t, dt, key)
        moment = 3e-4 * jax.random.normal(key, (3,)) * jnp.array([1, 1, 0])
        return calm._replace(moment=moment), memory


@functools.cache
def truth():
    quiet = {"observer.noise": uj.Noise(angular_velocity=0.03), "duration": 20.0}
    gains = {f"controller.Kw_{axis}": 0.0011 for axis in "xy"} | {"controller.KR_x": 0.008}
    known = {LAG: 0.0629, INERTIA: [19.9e-6, 21.1e-6, 50e-6], "delay": 0.0047}
    known |= {"vehicle.rotors.hub_drag": 1.41e-6, "vehicle.center_of_mass": [0, 0, -0.042]}
    known |= {"controller.model.inertia": known[INERTIA]}
    scenario = uj.replace(uj.load("crazyflie"), quiet | gains | known)
    return dataclasses.replace(scenario, environment=Gusts())


@functools.cache
def onboard(gusty=True):
    """Return what the SD card would hold: the estimate and the commanded wrench, at 250 Hz."""
    scenario = truth() if gusty else dataclasses.replace(truth(), environment=uj.Environment())

    @eqx.filter_jit
    def fly(scenario):
        def step(now, _):
            now, sample = uj.step(scenario, now)
            return now, (sample.time, sample.measured, sample.command.newtons, sample.reference)

        return jax.lax.scan(step, uj.start(scenario), length=10_000)[1]

    time, seen, thrusts, reference = jax.tree.map(
        lambda x: np.asarray(x, float)[::2], fly(scenario)
    )
    wrench = thrusts @ scenario.vehicle.rotors.allocation(np).T
    signals = {name: getattr(seen, name) for name in ("position", "velocity", "angular_velocity")}
    signals |= {"thrust": wrench[:, 2], "moment": wrench[:, 3:], "reference_position": reference}
    return uj.FlightLog(time, orientation=seen.orientation.matrix, **signals)


@pytest.mark.slow
def test_a_calm_flight_shows_inertia_lag_and_delay_despite_the_estimates_errors():
    found = turning.measure(truth(), onboard(gusty=False))
    np.testing.assert_allclose(found.inertia, [19.9e-6, 21.1e-6], rtol=0.05)
    assert found.lag == pytest.approx(0.0629, rel=0.05)
    assert found.delay == pytest.approx(0.0047 + 0.001 + 0.0026, abs=0.001)  # the hold, the filter


@pytest.mark.slow
def test_gusts_under_feedback_leave_the_truth_within_the_stated_errors():
    found = turning.measure(truth(), onboard())
    right, *wrong = np.linalg.norm(
        found.misfit(truth(), {LAG: np.array([0.0629, 0.05, 0.08])}), axis=1
    )
    assert right < 2 < 4 < min(wrong)
    right, late = np.linalg.norm(found.misfit(truth(), {"delay": np.array([0.0047, 0.01])}), axis=1)
    assert right < 2 < 4 < late


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "wrong"), [("latency", 0.015), ("velocity_lag", 0.015), ("marker_height", -0.03)]
)
def test_the_estimate_follows_the_gyro_as_its_equations_say(name, wrong):
    found, true = estimate.measure(truth(), onboard()), float(getattr(truth().observer, name))
    misses = np.abs(found.misfit(truth(), {f"observer.{name}": np.array([true, wrong])}))
    assert misses[0].max() < 2 < 3 < misses[1].max()


@pytest.mark.slow
def test_logs_that_cannot_show_a_response_give_none():
    log = onboard()
    for poor in (log.rows(np.arange(0, 5000, 5)), log.between(0, 2), log.without("velocity")):
        assert turning.measure(truth(), poor) is None
        assert estimate.measure(truth(), poor) is None
    assert turning.measure(truth(), dataclasses.replace(log, moment=200 * log.moment)) is None
    assert estimate.measure(truth(), uj.FlightLog.from_flight(uj.rollout(truth()))) is None


@pytest.mark.slow
def test_a_fit_tells_the_motors_lag_from_the_estimators():
    guess = uj.replace(truth(), {LAG: 0.045, "observer.latency": 0.018})
    guess = dataclasses.replace(guess, environment=uj.Environment())
    result = uj.identify(guess, uj.LoggedFlight(onboard()), [LAG, "observer.latency"])
    assert result.values[LAG] == pytest.approx(0.0629, rel=0.06)
    assert result.values["observer.latency"] == pytest.approx(0.009, abs=0.001)


def test_of_two_values_whose_sum_is_known_only_one_keeps_its_guess():
    _, unknowns = choose(uj.load("crazyflie"), [LAG, f"{INERTIA}.x", "vehicle.rotors.radius"])
    tied = np.array([[1, -0.999, 0], [-0.999, 1, 0], [0, 0, 1]]) * np.outer(*[[0.3, 0.4, 1]] * 2)
    fit = Fit(unknowns, np.zeros(3), tied, converged=True)
    assert fit.vague.all()
    assert fit.to_hold(np.zeros(3, bool)).tolist() == [False, True, True]
    assert fit.to_hold(np.array([True, False, False])).tolist() == [True, False, True]
