"""What is reported of flights that diverged."""

import dataclasses

import jax
import numpy as np
import pytest

import udaan_jax as uj
from tests.simulation.parts import point
from udaan_jax.tuning import costs


def test_a_flights_table_leaves_out_the_samples_that_repeat_after_a_divergence():
    flight = uj.rollout(point())
    usage = np.where(np.arange(21) < 6, 0.0, 1.0)[:, None]
    assert "71.4%" in str(dataclasses.replace(flight, usage=usage))
    ended = {"diverged": np.array(True), "valid_until": flight.time[8]}
    assert "25.0%" in str(dataclasses.replace(flight, usage=usage, **ended))


@pytest.mark.slow
def test_a_tuning_does_not_dilute_it_with_the_time_after_a_divergence():
    vehicle = uj.Quadrotor(rotors=uj.Rotors())
    flat_out = uj.OpenLoop(uj.RotorThrusts(np.full(4, 100.0)))
    scenario = uj.Scenario(vehicle, flat_out, uj.Setpoint(0), duration=2.0, max_error=0.5)
    tracking = costs.Costs((("tracking", 1.0),), None, 1.0)
    flights = costs.assess({}, uj.sample(scenario, 2), jax.random.key(0), tracking)
    assert flights.diverged.all()
    np.testing.assert_allclose(flights.saturated, 1.0, rtol=1e-5)


def test_a_table_ranks_a_flight_that_diverged_at_once_as_the_worst():
    rmse, diverged = np.array([0.1, 0.2, 0.0]), np.array([False, False, True])
    rows = dict(uj.Scores(rmse, diverged, None, None)._table().rows)
    assert (rows["median RMSE"], rows["worst RMSE"]) == ("0.2 m", "diverged")
