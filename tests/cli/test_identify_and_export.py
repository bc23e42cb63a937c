import numpy as np
import pytest

import udaan_jax as uj
from tests.identification.simulated_logs import fly, scenario, with_noise
from udaan_jax.cli import compilation, main


@pytest.fixture(autouse=True)
def _leave_jax_alone(monkeypatch):
    monkeypatch.setattr(compilation, "prepare", lambda: None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crazyflie", "px4"])
def test_built_in_scenarios_export_and_read_back(name, capsys, tmp_path):
    assert main(["export", name, "--to", name]) == 0
    (tmp_path / "gains").write_text(capsys.readouterr().out)
    built_in = uj.load(name)
    again = uj.load_parameters(tmp_path / "gains", built_in.vehicle)
    assert again.parameters() == built_in.controller.parameters()
    assert main(["export", "payload", "--to", name]) == 2
    assert type(built_in.controller).__name__ in capsys.readouterr().err


@pytest.mark.slow
def test_unstable_gains_are_exported_with_a_warning(capsys, tmp_path):
    uj.save(uj.replace(uj.load("crazyflie"), {"controller.KR_x": 0.09}), tmp_path / "wild.toml")
    assert main(["export", str(tmp_path / "wild.toml"), "--to", "crazyflie"]) == 1
    printed = capsys.readouterr()
    assert "KR_x: 0.09" in printed.out
    assert "Do not fly these gains" in printed.err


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
