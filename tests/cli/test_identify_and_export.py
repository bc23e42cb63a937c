import numpy as np
import pytest

import udaan_jax as uj
from tests.identification.simulated_logs import fly, scenario, with_noise
from udaan_jax.cli import _parser, compilation, main


@pytest.fixture(autouse=True)
def _leave_jax_alone(monkeypatch):
    monkeypatch.setattr(compilation, "prepare", lambda: None)


def test_the_released_short_form_of_columns_still_works():
    command = ["identify", "quadrotor", "log.csv", "--fit", "vehicle.mass"]
    arguments = _parser().parse_args([*command, "--c", "time=t", "--columns", "position=a,b,c"])
    assert arguments.columns == [("time", "t"), ("position", "a,b,c")]


@pytest.mark.slow
def test_identify_asks_for_a_unit_and_then_fits(capsys, tmp_path):
    log, file = with_noise(fly(5)), tmp_path / "<i>.csv"
    rows = np.column_stack([log.time, log.specific_force, 1000 + 1000 * log.motor_commands])
    header = "t,acc_x,acc_y,acc_z,pwm1,pwm2,pwm3,pwm4"
    np.savetxt(file, rows, delimiter=",", header=header, comments="")
    uj.save(scenario({"vehicle.mass": 2}), tmp_path / "guess.toml")
    command = ["identify", str(tmp_path / "guess.toml"), str(file), "--out", str(tmp_path)]
    command += ["--fit", "vehicle.mass", "--fit", "vehicle.rotors.time_constant"]

    assert main(command) == 2
    assert "--unit" in capsys.readouterr().err
    assert main([*command, "--unit", "motor_commands=1000..2000"]) == 0
    assert uj.load(tmp_path / "identified.toml").vehicle.mass == pytest.approx(0.9, rel=0.02)
    report = (tmp_path / "report.html").read_text()
    assert "&lt;i&gt;.csv" in report
    assert report.count("<img") == 2
