"""Tuned margins and verdicts on point masses, against transfer functions worked out by hand."""

import dataclasses
import json
import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.tuning import Check, Verdict, judge, tradeoff
from udaan_jax.tuning.corners import Conditions
from udaan_jax.tuning.loop_requirements import damping
from udaan_jax.tuning.standard import with_settings

DT, DELAY, GAINS = 0.01, 0.02, "controller.position"
OMEGA = np.geomspace(0.05, 150, 20_000)


def point_mass(kp=1.0, kd=1.0, masses=(0.7, 1.3), **changes):
    vehicle = uj.PointMass(mass=1.0)
    scenario = uj.Scenario(
        vehicle,
        uj.PointMassController(vehicle, uj.Gains(kp, kd)),
        uj.Lissajous(amplitude=[1, 0, 0.5], frequency=0.4),
        duration=2.0,
        dt=DT,
        delay=DELAY,
        uncertainty={
            "vehicle.mass": uj.Uniform(*masses),
            "environment.force": uj.Normal([0.05, 0, 0]),
        },
    )
    return dataclasses.replace(scenario, **changes)


def loop_gains(scenario, mass=1.0):
    """L of each axis: a PD law on a sampled double integrator, behind two steps of delay."""
    kp, kd = (np.asarray(x)[:, None] for x in uj.select(scenario, GAINS).values())
    z = np.exp(1j * OMEGA * DT)
    return (kp * DT**2 * (z + 1) / (2 * (z - 1) ** 2) + kd * DT / (z - 1)) / mass / z**2


def disk_margins(scenario, mass=1.0):
    return 1 / np.abs(1 / (1 + loop_gains(scenario, mass)) - 0.5).max(axis=1)


def failed(verdict):
    return {check.name: check for check in verdict.failures}


@pytest.fixture(scope="module")
def result():
    return uj.tune(point_mass(), delay_margin=0.005, progress=False)


def test_the_default_disk_margin_is_held_and_not_wasted(result):
    nominal = disk_margins(result.scenario)
    corner = min(disk_margins(result.scenario, mass).min() for mass in (0.7, 1.3))
    assert result.success
    assert min(nominal.min() / 0.5, corner / 0.25) == pytest.approx(1.03, abs=0.03)
    after = json.loads(json.dumps(result.summary()))["after"]
    assert after["disk_margin"] == pytest.approx(nominal.min(), rel=1e-3)
    assert after["corner_disk_margin"] == pytest.approx(corner, rel=1e-3)


def test_the_search_stops_when_it_is_done(result):
    cost = np.where(result.history.holds_margins, result.history.cost, np.inf)
    assert result.evaluations - np.argmax(cost < 1.01 * cost.min()) < 20


def test_judge_gives_the_verdict_that_tune_gave(result):
    assert judge(result.scenario).checks == result.verdict.checks
    assert "Far from the starting gains" in result.message


def test_half_the_margin_binds_at_a_far_corner():
    tuned = uj.tune(point_mass(masses=(0.3, 1.1)), delay_margin=0, progress=False)
    assert tuned.success
    assert 0.25 <= disk_margins(tuned.scenario, 0.3).min() < 0.27
    check = next(x for x in tuned.verdict.checks if x.name == "disk margin at the corners")
    assert "vehicle.mass = 0.3" in check.where


def test_the_nominal_vehicle_is_the_scenario_s_own_and_not_the_middle_of_its_range():
    scenario = point_mass(100, 20, masses=(1.0, 3.0))
    check = next(x for x in judge(scenario).checks if x.name == "disk margin")
    assert check.value == pytest.approx(disk_margins(scenario).min(), rel=1e-3)


def test_a_loop_that_the_path_does_not_excite_gets_its_margin():
    scenario = point_mass([30, 200, 30], [10, 8, 10])
    assert disk_margins(scenario)[1] < 0.3
    tuned = uj.tune(scenario, progress=False)
    assert tuned.success
    assert disk_margins(tuned.scenario)[1] >= 0.5


def test_six_decibels_and_45_degrees_are_one_line():
    tuned = uj.tune(point_mass(), gain_margin="6 dB", phase_margin="45°", progress=False)
    L = loop_gains(tuned.scenario)
    crossing = L[np.arange(3), np.abs(np.abs(L) - 1).argmin(axis=1)]
    assert tuned.success
    assert 45 <= np.degrees(np.angle(-crossing)).min() < 48
    assert np.abs(L[np.imag(L) > 0]).max() < 10 ** (-6 / 20)


@pytest.mark.slow
def test_noise_at_the_actuators_is_limited():
    scenario = point_mass(observer=uj.Noise(velocity=0.05))
    tuned = uj.tune(scenario, motor_noise=0.03, progress=False)
    still = uj.replace(tuned.scenario, {"reference": uj.Setpoint([0, 0, 0]), "duration": 60.0})
    flown = np.std(uj.rollout(still).commands.newtons, axis=0).max() / 9.81
    assert tuned.success
    assert flown == pytest.approx(0.03, rel=0.08)
    assert "motor noise" in failed(judge(tuned.scenario, motor_noise=0.02))


def test_the_price_of_margin_rises_with_it():
    curve = tradeoff(point_mass(), [0.8, 0.3], delay_margin=0, progress=False)
    low, high = curve.results
    assert curve.margins.tolist() == [0.3, 0.8]
    assert [x["success"] for x in curve.summary()] == [True, True]
    assert disk_margins(high.scenario).min() >= 0.8 > disk_margins(low.scenario).min() >= 0.3
    assert low.after.rmse_median < high.after.rmse_median
    assert (
        curve.summary()[1]["gains"][f"{GAINS}.kp"] == high.scenario.controller.position.kp.tolist()
    )


def test_gains_that_are_unstable_at_one_corner_fail_there():
    failures = failed(judge(point_mass(30, 20, masses=(0.2, 1.2)), disk_margin=0, delay_margin=0))
    assert "vehicle.mass = 0.2" in failures["unstable corners"].where
    assert "Hz" in failures["unstable corners"].loop


@pytest.mark.slow
def test_a_cable_in_compression_is_no_success():
    vehicle, dive = uj.PointMassPayload(), uj.Lissajous(amplitude=[0, 0, 0.5], frequency=1.0)
    scenario = uj.Scenario(vehicle, uj.PointMassPayloadController(vehicle), dive, duration=2, dt=DT)
    tuned = uj.tune(scenario, evaluations=3, progress=False)
    assert not tuned.success
    assert failed(tuned.verdict)["cable tension"].value < 0
    assert "margins are met" not in tuned.message


class Fading(uj.Controller):
    """Lets go of the x axis after three seconds, as a flat battery or a lost fix would."""

    law: uj.PointMassController

    def target(self, reference, t):
        return self.law.target(reference, t), jnp.asarray(t)

    def __call__(self, memory, state, target, dt):
        force, memory = self.law(memory, state, target[0], dt)
        newtons = force.newtons.at[0].set(jnp.where(target[1] < 3, force.newtons[0], 0))
        return eqx.tree_at(lambda x: x.newtons, force, newtons), memory


def test_a_flight_that_drifts_off_when_flown_longer_is_no_success():
    scenario = point_mass(30, 10)
    assert judge(scenario).passed
    verdict = judge(dataclasses.replace(scenario, controller=Fading(scenario.controller)))
    assert list(failed(verdict)) == ["flights that drift off in 3 times as long"]


def test_a_search_stopped_before_it_began_is_no_success():
    def interrupt(scenario, sample):
        raise KeyboardInterrupt

    stopped = uj.tune(point_mass(30, 10), cost=interrupt, progress=False)
    assert (stopped.success, stopped.interrupted, stopped.evaluations) == (False, True, 0)
    assert stopped.summary()["after"]["disk_margin"] is None
    assert "Interrupted" in repr(stopped)


@pytest.mark.parametrize("at_most", [False, True])
def test_what_could_not_be_evaluated_never_passes(at_most):
    assert not Verdict((Check("margin", math.nan, 0.5, at_most=at_most),)).passed
    assert not Verdict().passed


def test_corners_leave_out_ranges_of_no_width_and_say_how_many_were_skipped():
    assert Conditions.of(point_mass())[1:4] == (5 + 1, 0, 0)  # and the fastest point
    wide = {f"environment.{x}": uj.Normal(0.1) for x in ("force", "wind", "moment")}
    assert Conditions.of(point_mass(uncertainty=wide))[1:4] == (257 + 1, 0, 256)


class Geared(uj.PointMassController):
    """Feedback passes through a row of uncertain factors, and is strongest at one corner only."""

    factors: jnp.ndarray

    def __init__(self, model, position, count):
        super().__init__(model, position)
        self.factors = jnp.ones(count)

    def __call__(self, memory, state, target, dt):
        errors = state.position - target.position, state.velocity - target.velocity
        lift = self.model.mass * (target.acceleration + jnp.array([0, 0, self.model.gravity]))
        return uj.Force(self.factors.prod() * self.position.feedback(*errors) + lift), memory


def geared(count, kp, kd):
    """Return a scenario with 2**count corners, and the mass that acts like its weakest."""
    scenario, high = point_mass(kp, kd), 3 ** (1 / count)
    law = Geared(scenario.vehicle, scenario.controller.position, count)
    spread = {"controller.factors": uj.Uniform(np.full(count, 0.95), np.full(count, high))}
    scenario = dataclasses.replace(scenario, controller=law, uncertainty=spread)
    assert Conditions.of(scenario).signs.sum(axis=1).max() < count  # the sample misses it
    return scenario, 1 / 3


@pytest.mark.parametrize("count", [11, 16])
def test_gains_that_fail_at_one_corner_among_thousands_do_not_pass(count):
    scenario, mass = geared(count, 20.0, 15.5)
    expected = disk_margins(scenario, mass).min()
    assert 0.2 < expected < 0.25
    verdict = judge(scenario, delay_margin=0)
    assert list(failed(verdict)) == ["disk margin at the corners"]
    assert verdict.failures[0].value == pytest.approx(expected, rel=1e-2)
    assert ("not checked" in verdict.message) == (count > 11)


@pytest.mark.slow
def test_tuned_gains_hold_their_margin_at_the_weakest_of_many_corners():
    scenario, mass = geared(16, 1.0, 1.0)
    tuned = uj.tune(scenario, parameters=[GAINS], delay_margin=0, progress=False)
    assert tuned.success
    assert 0.25 <= disk_margins(tuned.scenario, mass).min() < 0.27


def test_the_slope_of_a_damping_ratio_matches_differences():
    poles, h = np.array([-2 + 3j, 0.1 - 0.2j, -40 + 0j]), 1e-6
    real, imaginary = (
        (damping(poles + d, 5)[0] - damping(poles - d, 5)[0]) / (2 * h) for d in (h, 1j * h)
    )
    np.testing.assert_allclose(damping(poles, 5)[1], real - 1j * imaginary, atol=1e-8)


@pytest.mark.parametrize(
    ("delay", "settings", "expected"),
    [
        (0.0, {}, 0.5),
        (DELAY, {"delay_margin": 0}, 0.5),
        (0.0, {"delay_margin": 0}, 0.0),
        (0.0, {"delay_margin": 0, "disk_margin": 0.5}, 0.5),
    ],
)
def test_only_an_ideal_loop_waives_the_disk_margin_with_the_delay_margin(delay, settings, expected):
    assert with_settings(point_mass(delay=delay), settings).tune.disk_margin == expected
