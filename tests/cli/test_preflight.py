"""What would spoil a command's result is told before the work."""

import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax import cli
from udaan_jax.cli import preflight
from udaan_jax.tuning.verdict import Verdict

POINT = 'vehicle.type = "PointMass"\ncontroller.type = "PointMassController"\n'


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(cli.compilation, "prepare", lambda: None)
    monkeypatch.chdir(tmp_path)


def test_a_path_that_could_not_be_saved_is_refused_before_the_tuning(tmp_path, monkeypatch, capsys):
    coefficients = np.random.default_rng(0).normal(size=(4000, 3, 8)) * 1e-4
    uj.save_path(uj.PiecewisePolynomial(np.ones(4000), coefficients), "long.csv")
    (tmp_path / "mine.toml").write_text(POINT + 'reference.file = "long.csv"')
    preflight.refuse_if_too_long_to_save(uj.load("mine.toml"))
    assert 1 < (tmp_path / "long.csv").stat().st_size / 2**20 < 2
    monkeypatch.setattr(preflight, "MAX_MEGABYTES", 1)
    assert cli.main(["tune", "mine.toml"]) == 2
    assert "reference would take about 2 MB" in capsys.readouterr().err


@pytest.mark.parametrize(("duration", "speed", "warns"), [(6.0, 20.0, True), (30.0, 5.0, False)])
def test_a_verdict_on_less_than_the_mission_says_so(monkeypatch, capsys, duration, speed, warns):
    route = uj.Route([[0, 0, 5], [100, 0, 5]], max_speed=speed)
    uj.save(uj.replace(uj.load("px4"), {"reference": route, "duration": duration}), "mine.toml")
    monkeypatch.setattr(cli.export_verdicts, "judge", lambda _: Verdict(()))
    cli.main(["export", "mine.toml", "--to", "px4"])
    said = capsys.readouterr().err
    assert ("s are flown and judged" in said, "MPC_XY_VEL_MAX is 12" in said) == (warns, warns)
