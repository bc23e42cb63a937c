import json
import signal
from pathlib import Path

import pytest

import udaan_jax as uj
from udaan_jax import cli
from udaan_jax.tuning import Tradeoff, TuneResult, judge
from udaan_jax.tuning.checkpoint import Checkpoint

POINT = """duration = 2.0
dt = 0.01
delay = 0.02
vehicle = { type = "PointMass" }
controller = { type = "PointMassController" }
reference = { type = "Lissajous", amplitude = [1, 0, 0.5], frequency = 0.4 }
[uncertainty]
"vehicle.mass" = { uniform = [0.7, 1.3] }
"environment.force" = { normal = [0.05, 0, 0] }
"""


@pytest.fixture
def tune(monkeypatch, tmp_path):
    """Run the command in this process and an empty folder. Reports have tests of their own."""
    monkeypatch.setattr(cli.compilation, "prepare", lambda: None)
    for kind in (TuneResult, Tradeoff):
        monkeypatch.setattr(kind, "report", lambda _, file, title: file.write_text(title))
    monkeypatch.chdir(tmp_path)
    Path("point.toml").write_text(POINT)
    return lambda flags="": cli.main(f"tune point.toml --out out {flags}".split())


def contents():
    return {x.name: x.read_bytes() for x in Path("out").glob("[!.]*") if x.is_file()}


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.slow
def test_an_interrupted_run_leaves_a_finished_result_as_it_was(tune, monkeypatch):
    assert tune() == 0
    finished = contents()
    assert finished.keys() == {"tuned.toml", "summary.json", "report.html"}
    assert summary()["after"]["disk_margin"] >= 0.5
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save_if_due", lambda _: signal.raise_signal(signal.SIGINT))
        assert tune("--seed 1") == 130
    assert contents().items() > finished.items()
    assert summary("out/unfinished")["success"] is False
    assert tune("--seed 1") == 0
    assert (summary()["seed"], contents().keys()) == (1, finished.keys())


def test_a_miss_exits_with_1_and_a_damaged_checkpoint_is_set_aside(tune, capsys):
    Path("point.toml").write_text(
        POINT
        + '[tune.bounds]\n"controller.position.kd" = [0.1, 0.2]\n"controller.position.kp" = [9, 10]'
    )
    Path("out").mkdir()
    Path("out/checkpoint.npz").write_bytes(b"PK\3\4 and no more")
    assert tune() == 1
    out, err = capsys.readouterr()
    assert "FAIL" in out
    assert "set aside as checkpoint.npz.damaged" in err
    assert not summary()["verdict"]["passed"]


@pytest.mark.slow
def test_a_trade_off_writes_the_gains_of_each_point_and_a_later_run_clears_them(tune):
    assert tune("--tradeoff 0.8") == 0
    assert [x["required_disk_margin"] for x in summary()["tradeoff"]] == [0.5, 0.8]
    assert contents()["tuned.toml"] == contents()["tradeoff-0.5.toml"]
    assert judge(uj.load("out/tradeoff-0.8.toml"), disk_margin=0.8).passed
    assert tune() == 0
    assert not list(Path("out").glob("tradeoff*"))
