import dataclasses

import jax
import pytest

import udaan_jax as uj
from udaan_jax.simulation import ValidationRecord
from udaan_jax.simulation.validation import fingerprint, standing


def checked(**changes):
    scenario = uj.load("quadrotor")
    found = {"logs": ["a", "b"], "error_ratio": 0.9, "wrong_verdicts": 0, "agrees": True}
    found |= {"turning_checked": True} | changes
    record = ValidationRecord(fingerprint=fingerprint(scenario), **found)
    return dataclasses.replace(scenario, validation=record)


def test_a_report_says_what_was_checked():
    assert "never been checked" in standing(uj.load("quadrotor")).text
    assert standing(checked()).lead == "Checked against 2 logged flights."
    assert "same flights" in standing(checked(fitted=True)).text
    assert standing(checked(agrees=False)).tone == "bad"
    partly = standing(checked(turning_checked=False))
    assert (partly.tone, "does not check the inertia" in partly.text) == ("caution", True)


def test_an_edit_does_not_erase_a_failed_check():
    assert standing(uj.replace(checked(agrees=False), {"vehicle.mass": 0.9001})).tone == "bad"


@pytest.mark.parametrize(
    "change",
    [
        {"vehicle.mass": 0.9001},
        {"vehicle.rotors.time_constant": 0.0},
        {"vehicle.rotors.layout": "quad_plus"},
        {"vehicle.rotors.hub_drag": 1e-5},
        {"delay": 0.0123},
        {"observer": uj.Noise(position=0.123)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_the_record_lapses_when_the_model_changes(change):
    assert standing(uj.replace(checked(), change)).lead == "Changed since it was checked."


def test_it_outlives_new_gains_a_new_path_and_a_file_in_either_precision(tmp_path):
    changes = {"controller.position.kp": 3.0, "reference": uj.Setpoint([1, 2, 3]), "duration": 9}
    uj.save(uj.replace(checked(), changes), tmp_path / "checked.toml")
    assert uj.load(tmp_path / "checked.toml").validation == checked().validation
    with jax.enable_x64(True):
        assert standing(uj.load(tmp_path / "checked.toml")).tone == "good"
