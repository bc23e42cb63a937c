"""What a verdict says beyond the margins, on a point mass whose poles have a closed form."""

import dataclasses
import re

import numpy as np
import pytest

import udaan_jax as uj
from tests.tuning.test_tuner import point_mass, tune
from udaan_jax.simulation.validation import fingerprint


@pytest.mark.parametrize("kp", [0.5, 4.0])
def test_a_position_loop_slower_than_the_flight_is_told(kp):
    message = uj.judge(point_mass(kp, kd=4.0)).message
    told = [float(x) for x in re.findall(r"time constant of ([\d.]+) s", message)]
    slowest = -1 / np.roots([1, 4.0, kp]).real.max()
    assert told == pytest.approx([slowest] * int(slowest > 2.0), rel=0.02)


def test_error_that_is_given_up_for_margin_is_told():
    result = tune(point_mass(kp=150.0, kd=20.0))
    assert result.success
    assert result.after.rmse_median > 1.1 * result.before.rmse_median
    assert f"rises from {result.before.rmse_median:.3g} m" in result.message


@pytest.mark.parametrize("agrees", [True, False])
def test_no_gains_pass_on_a_model_that_failed_its_check(agrees):
    scenario = point_mass(kp=4.0, kd=4.0)
    found = {"logs": ["a"], "error_ratio": 0.9, "wrong_verdicts": 0, "agrees": agrees}
    record = uj.ValidationRecord(fingerprint=fingerprint(scenario), **found)
    verdict = uj.judge(dataclasses.replace(scenario, validation=record))
    assert verdict.passed == agrees
    assert ("failed its last check against logged flights" in verdict.message) != agrees
