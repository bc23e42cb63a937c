"""A smooth flight's tracking error hides a wrong lag or inertia, and `validate` must not."""

import dataclasses
import functools

import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax.simulation.validation import standing

pytestmark = pytest.mark.slow
LAG = "vehicle.rotors.time_constant"


def crazyflie(**changes):
    return dataclasses.replace(uj.load("crazyflie"), uncertainty={}, duration=10.0, **changes)


@functools.cache
def log(every=1):
    return uj.FlightLog.from_flight(uj.rollout(crazyflie(), every=every))


def test_the_true_model_passes_in_full():
    result = uj.validate(crazyflie(), log())
    assert standing(result.scenario).tone == "good"
    assert result.flights[0].response == pytest.approx((1, 1, 0), abs=0.02)


@pytest.mark.parametrize("every", [1, 5])
def test_quick_rotors_cannot_hide_behind_a_large_inertia(every):
    wrong = {LAG: 0.015, "delay": 0.001, "vehicle.inertia": [40e-6, 40e-6, 80e-6]}
    result = uj.validate(uj.replace(crazyflie(), wrong), log(every))
    (failure,) = result.failures
    assert "sooner than the real vehicle" in failure
    omega = 2 * np.pi * 4
    lead = (np.arctan(0.056 * omega) - np.arctan(0.015 * omega)) / omega + 0.0059 - 0.001
    assert result.flights[0].response.lead == pytest.approx(lead, abs=0.003)


def test_a_wrong_inertia_is_named_by_its_axis():
    wrong = {"vehicle.inertia": [20.9e-6, 21.8e-6 / 1.7, 30e-6]}
    result = uj.validate(uj.replace(crazyflie(), wrong), log())
    assert result.flights[0].response[:2] == pytest.approx((1, 1.7), rel=0.05)
    assert "makes it pitch" in result.message
    assert "makes it roll" not in result.message


def test_logs_that_cannot_show_the_response_pass_the_true_model_only_in_part():
    noiseless = crazyflie(observer=None)
    smooth = uj.FlightLog.from_flight(uj.rollout(noiseless))
    for model, flight in ((crazyflie(), log(5)), (noiseless, smooth)):
        result = uj.validate(model, flight)
        assert result.agrees
        assert "does not check the inertia" in result.message
        assert standing(result.scenario).tone == "caution"


def test_thrusts_that_are_not_the_models_rotors_are_left_out():
    six = dataclasses.replace(log(), rotor_thrusts=np.tile(log().rotor_thrusts, 2)[:, :6])
    bare = dataclasses.replace(crazyflie().vehicle, rotors=None, center_of_mass=None)
    ideal = crazyflie(vehicle=bare, controller=uj.CrazyflieLeeController(bare))
    for model, flight in ((crazyflie(), six), (ideal, log())):
        assert uj.validate(model, flight).flights[0].response is None
