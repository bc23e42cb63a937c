from types import SimpleNamespace

import pytest

import udaan_jax as uj
from tests.files.firmware.samples import params, rows
from udaan_jax.cli import compilation, export_verdicts, main
from udaan_jax.tuning.verdict import Check, Verdict

OWN = {"MC_ROLLRATE_P": 0.08, "MPC_XY_VEL_MAX": 6.0, "IMU_GYRO_RATEMAX": 400}


@pytest.fixture(autouse=True)
def _leave_jax_alone(monkeypatch):
    monkeypatch.setattr(compilation, "prepare", lambda: None)


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Export a gain raised from 0.08 to 0.27, to a judge that fails any under 0.15."""

    def judge(scenario, disk_margin=0.15, **_):
        return Verdict((Check("gain", float(scenario.controller.MC_ROLLRATE_P), disk_margin),))

    def evaluate(batch):
        return SimpleNamespace(rmse=batch.scenario.controller.MC_ROLLRATE_P, diverged=False)

    monkeypatch.setattr(export_verdicts, "judge", judge)
    monkeypatch.setattr(export_verdicts, "evaluate", evaluate)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.params").write_text(params(**OWN))
    built_in = uj.load("px4")
    start = uj.replace(built_in, {"controller": uj.load_parameters("own.params", built_in.vehicle)})
    uj.save(uj.replace(start, {"controller.MC_ROLLRATE_P": 0.27}), "tuned.toml")
    return lambda *flags: main(["export", "tuned.toml", "--to", "px4", *flags])


def test_each_file_is_judged_by_its_own_gains(command, tmp_path):
    assert command("--against", "own.params", "--out", "upload") == 0
    for name, gain in {"undo": 0.08, "step-1": 0.12, "step-2": 0.18, "tuned": 0.27}.items():
        text = (tmp_path / f"upload/{name}.params").read_text()
        assert rows(text) == pytest.approx({"MC_ROLLRATE_P": gain})
        assert ("This step misses requirements" in text) == (name == "step-1")
    heading = " ".join(line[2:] for line in text.splitlines() if line.startswith("# "))
    assert "rises from 0.08 m to 0.27 m" in heading
    assert "MC_ROLLRATE_P × 3.3" in heading
    assert "never been checked" in heading
    assert (command("--fraction", "0.3"), command("--fraction", "0.7")) == (1, 0)
    assert command("--undo") == 0


@pytest.mark.parametrize(
    ("margins", "unstable_in_a_sample", "unstable_elsewhere"),
    [
        pytest.param((0.1, 0.05, 1), 0, 0, id="worse than today"),
        pytest.param((0.1, float("nan"), 1), 0, 0, id="unknown"),
        pytest.param((0.1, 0.2, 0.3), 0, 0, id="towards gains that fail"),
        pytest.param((0.1, 0.2, 1), 1, 1, id="unstable"),
        pytest.param((0.1, 0.2, 1), 0, 1, id="unstable at a corner outside the sample"),
    ],
)
def test_a_step_is_not_to_be_flown(
    command, tmp_path, monkeypatch, margins, unstable_in_a_sample, unstable_elsewhere
):
    def judge(scenario, disk_margin=0.5, **_):
        k = {8: 0, 12: 1}.get(round(100 * float(scenario.controller.MC_ROLLRATE_P)), 2)
        unstable = 9, unstable_in_a_sample if disk_margin else unstable_elsewhere, 0
        stability = Check("unstable corners", unstable[k], 0, at_most=True)
        return Verdict((stability, Check("margin", margins[k], disk_margin)))

    monkeypatch.setattr(export_verdicts, "judge", judge)
    command("--against", "own.params", "--out", "upload")
    assert "Do not fly" in (tmp_path / "upload/step-1.params").read_text()


def test_a_later_export_keeps_the_way_back_to_the_first_gains(command, tmp_path):
    for now in (0.08, 0.08, 0.12, 0.18):  # the vehicle is taken there step by step
        (tmp_path / "now.params").write_text(params(**OWN | {"MC_ROLLRATE_P": now}))
        assert command("--against", "now.params", "--out", "upload") == 0
    back = {x.stem: rows(x.read_text())["MC_ROLLRATE_P"] for x in tmp_path.glob("upload/undo*")}
    assert back == {"undo-earlier-1": 0.08, "undo-earlier-2": 0.12, "undo": 0.18}


def test_differences_are_shown_and_a_broken_assumption_is_refused(command, capsys, tmp_path):
    assert command() == 0
    printed = capsys.readouterr()
    assert rows(printed.out) == {"MC_ROLLRATE_P": 0.27}
    assert "0.08 -> 0.27" in printed.err
    assert command("--all") == 0
    assert rows(capsys.readouterr().out)["MPC_XY_VEL_MAX"] == 6

    (tmp_path / "now.params").write_text(params(**OWN, IMU_GYRO_CUTOFF=20.0))
    assert command("--against", "now.params") == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "IMU_GYRO_CUTOFF is 20.0 there and 40.0 here" in printed.err


def test_the_vehicles_own_file_is_never_overwritten(command, tmp_path):
    (tmp_path / "undo.params").write_text(params(**OWN))
    assert command("--against", "undo.params", "--out", ".") == 2
    assert (tmp_path / "undo.params").read_text() == params(**OWN)


def test_a_law_that_no_firmware_has_is_refused(capsys):
    assert main(["export", "payload", "--to", "px4"]) == 2
    assert "Use PX4Controller" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name", ["crazyflie", "crazyflie-pid", "crazyflie-mellinger", "px4", "x500"]
)
@pytest.mark.filterwarnings("ignore:.*spline strays")
def test_built_in_scenarios_export_and_read_back(name, tmp_path):
    built_in, to = uj.load(name), name.split("-")[0].replace("x500", "px4")
    (tmp_path / "gains").write_text(uj.export(built_in, to, all=True))
    again = uj.load_parameters(tmp_path / "gains", built_in.vehicle)
    assert again.parameters() == built_in.controller.parameters()


@pytest.mark.slow
def test_gains_that_are_unstable_only_at_a_corner_fail(capsys, tmp_path):
    vehicle = uj.presets.crazyflie(inertia=[17e-6, 17e-6, 29e-6])
    scenario = uj.Scenario(
        vehicle,
        uj.CrazyflieLeeController(vehicle, KR_x=0.003, KR_y=0.003, KI_x=0, KI_y=0),
        uj.Setpoint([0, 0, 1]),
        duration=0.5,
        delay=0.002,
        tune={"disk_margin": 0, "delay_margin": 0},
    )
    for longest, code in [(0.003, 0), (0.04, 1)]:
        varied = uj.replace(scenario, {"uncertainty": {"delay": uj.Uniform(0.001, longest)}})
        uj.save(varied, tmp_path / "mine.toml")
        assert main(["export", str(tmp_path / "mine.toml"), "--to", "crazyflie"]) == code
        printed = capsys.readouterr()
        assert "KR_x: 0.003" in printed.out
        assert ("Unstable corners" in printed.err) == bool(code)
