import importlib
import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

import udaan_jax as uj
from udaan_jax import cli, examples

run_command = importlib.import_module("udaan_jax.cli.run")
stability = importlib.import_module("udaan_jax.cli.stability")
QUADROTOR = examples.files()["quadrotor"].read_text()
POINT = """name = "<script>"
duration = 1
dt = 0.01
delay = 0.02
vehicle = { type = "PointMass" }
controller = { type = "PointMassController", position = { kp = 4, kd = 2 } }
reference = { type = "Setpoint", point = [0, 0, 1] }
offset = { position = [0.5, 0, 0] }
"""


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run a command line in this process, whose JAX has started, and in an empty folder."""
    monkeypatch.setattr(cli.compilation, "prepare", lambda: None)
    monkeypatch.chdir(tmp_path)

    def command(line):
        try:
            code = cli.main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return command


def strict_json(file):
    return json.loads(Path(file).read_text(), parse_constant=pytest.fail)


def test_examples_are_listed_and_printed(command):
    code, out, _ = command("examples")
    assert (code, [line.split()[0] for line in out.splitlines()]) == (0, list(examples.files()))
    assert tomllib.loads(command("examples Quadrotor")[1]) == tomllib.loads(QUADROTOR)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("examples paylod", "payload"),
        ("run missing.toml", "missing.toml"),
        ("tune negative.toml", "vehicle.mass"),
        ("tune quadrotor --seed x", "--seed"),
        ("tune quadrotor --seed -1", "seed"),
        ("fly quadrotor", "fly"),
        ("run quadrotor --out negative.toml", "it is a file"),
        ("tune quadrotor --out negative.toml/below", "Cannot write"),
    ],
)
def test_bad_input_gets_one_line(command, line, cause):
    Path("negative.toml").write_text(QUADROTOR.replace("mass = 0.9", "mass = -0.9"))
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(command, link):
    Path("results").mkdir()
    source = Path("mine.toml" if link else "results/tuned.toml")
    source.write_text(QUADROTOR)
    if link:
        link(source.resolve(), "results/tuned.toml")
    code, _, err = command(f"tune {source} --out results")
    assert (code, source.read_text()) == (2, QUADROTOR)
    assert "would be overwritten. Name another folder with --out." in err


def test_run_writes_the_flight_of_the_library(command):
    Path("point.toml").write_text(POINT)
    code, out, err = command("run point.toml")
    assert (code, err) == (0, "")
    assert "RMSE" in out
    table = np.genfromtxt("out/run-point/flight.csv", delimiter=",", names=True)
    summary = strict_json("out/run-point/summary.json")
    assert summary["rmse"] == pytest.approx(np.sqrt(np.mean(table["position_x"] ** 2)), rel=1e-5)
    assert (len(table), summary["diverged"], summary["stable"]) == (101, False, True)
    assert "<h1>&lt;script&gt;</h1>" in Path("out/run-point/report.html").read_text("utf-8")


def test_run_warns_of_an_unstable_loop_and_of_divergence(command):
    Path("point.toml").write_text(POINT.replace("kd = 2", "kd = 400"))
    code, _, err = command("run point.toml --out .")
    unstable, diverged = err.splitlines()
    assert unstable.startswith("warning: The loop is unstable")
    assert diverged.startswith("warning: The flight diverged")
    assert (code, strict_json("summary.json")["diverged"]) == (0, True)


def test_a_crash_is_not_taken_for_a_result(command, monkeypatch):
    monkeypatch.setattr(run_command, "load", lambda _: 1 / 0)
    code, _, err = command("run payload")
    assert code == 3
    assert "ZeroDivisionError" in err


def test_run_flies_even_if_the_analysis_fails(command, monkeypatch):
    monkeypatch.setattr(stability, "analyze", lambda _: 1 / 0)
    Path("point.toml").write_text(POINT)
    code, _, err = command("run point.toml --out .")
    assert (code, strict_json("summary.json")["stable"]) == (0, None)
    assert "could not be analysed" in err


def test_the_cache_follows_xdg_and_stays_within_its_size(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cli.compilation, "CACHE_BYTES", 25)
    folder = cli.compilation.cache_folder()
    assert folder == tmp_path / "udaan-jax"
    for used, name in enumerate("bca"):
        (folder / f"{name}-cache").write_bytes(bytes(10))
        os.utime(folder / f"{name}-cache", (used, 0))
    assert {x.name for x in cli.compilation.cache_folder().iterdir()} == {"a-cache", "c-cache"}
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "a-cache"))
    assert cli.compilation.cache_folder() is None


@pytest.mark.parametrize("chosen", [False, True])
def test_a_cache_folder_that_the_user_gave_to_jax_is_left_alone(monkeypatch, tmp_path, chosen):
    settings = {}
    monkeypatch.setattr("jax.config.update", settings.__setitem__)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    if not chosen:
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    cli.compilation.prepare()
    expected = None if chosen else str(tmp_path / "udaan-jax")
    assert settings.get("jax_compilation_cache_dir") == expected


@pytest.mark.slow
def test_a_terminated_tune_keeps_its_best_gains_and_resumes(tmp_path):
    (tmp_path / "point.toml").write_text(POINT)
    line = [sys.executable, "-m", "udaan_jax", "tune", "point.toml", "--out", "."]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    options = {"cwd": tmp_path, "env": environment, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, **options) as first:
        while first.poll() is None and not (tmp_path / "checkpoint.npz").exists():
            time.sleep(0.02)
        first.send_signal(signal.SIGTERM)
        complaints = first.communicate()[1]
    assert first.returncode == 130, complaints
    assert strict_json(tmp_path / "summary.json")["interrupted"]
    assert uj.load(tmp_path / "tuned.toml").name == "<script>"

    second = subprocess.run(line, check=True, **options)
    said = [x for x in second.stderr.splitlines() if x.strip() and not x.startswith("tuning")]
    assert [x.split()[0] for x in said] == ["Resuming"]
    summary = strict_json(tmp_path / "summary.json")
    assert summary["after"]["rmse_median"] < summary["before"]["rmse_median"]
    assert not (tmp_path / "checkpoint.npz").exists()
