"""What becomes of a value that the logs cannot settle."""

import dataclasses

import numpy as np
import pytest

import udaan_jax as uj
from tests.identification.simulated_logs import TRUTH, fly, scenario, with_noise
from udaan_jax.cli import compilation, main
from udaan_jax.identification.excitation import excitation_path

MASS, INERTIA = "vehicle.mass", "vehicle.inertia"


@pytest.mark.slow
def test_the_guess_is_kept_and_the_flight_that_is_written_settles_it(tmp_path, monkeypatch):
    monkeypatch.setattr(compilation, "prepare", lambda: None)
    calm = with_noise(fly(8, gusts=0.03, twisting=0)).without("rotor_speeds")
    monkeypatch.setattr("udaan_jax.cli.logs.read", lambda *_: [calm])
    known = uj.Uniform([0.003, 0.003, 0.006], [0.01, 0.01, 0.02])
    guess = dataclasses.replace(scenario({MASS: 1.1, INERTIA: 1.4}), uncertainty={INERTIA: known})
    uj.save(guess, tmp_path / "guess.toml")
    (tmp_path / "calm").touch()
    files, fit = [tmp_path / "guess.toml", tmp_path / "calm"], ["--fit", MASS, "--fit", INERTIA]

    assert main(["identify", *map(str, files), *fit, "--out", str(tmp_path / "out")]) == 1
    kept = uj.load(tmp_path / "out/identified.toml")
    assert kept.vehicle.mass == pytest.approx(TRUTH[MASS], rel=0.01)
    np.testing.assert_array_equal(kept.vehicle.inertia, guess.vehicle.inertia)
    np.testing.assert_array_equal(kept.uncertainty[INERTIA].high, known.high)

    path = uj.load_path(tmp_path / "out/excitation.csv")
    real = dataclasses.replace(kept, vehicle=scenario().vehicle, reference=path, duration=16.0)
    flight = uj.rollout(real)
    assert np.abs(flight.usage).max() < 1
    result = uj.identify(kept, with_noise(uj.FlightLog.from_flight(flight)), INERTIA)
    assert result.success
    np.testing.assert_allclose(result.values[INERTIA], TRUTH[INERTIA], rtol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crazyflie", "px4"])
def test_the_doublets_are_flown_and_end_where_they_began(name):
    model = uj.load(name)
    path, flies = excitation_path(model)
    assert flies
    for t in (0.0, path.duration):
        np.testing.assert_allclose(path.position(t), model.reference.position(0.0), atol=1e-3)
