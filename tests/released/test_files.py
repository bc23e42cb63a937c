"""Files that the release wrote open whole, and today's hold all that those did."""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import udaan_jax as uj
from tests.released.record import POINT_MASS
from udaan_jax import cli

WRITTEN = Path(__file__).parent / "written"


def flattened(table, prefix=""):
    flat = {}
    for key, x in table.items():
        flat |= flattened(x, f"{prefix}{key}.") if isinstance(x, dict) else {prefix + key: x}
    return flat


def columns(file):
    header, *rows = csv.reader(file.read_text("utf-8").splitlines())
    return dict(zip(header, np.array(rows, float).T, strict=True))


@pytest.mark.parametrize("name", ["scenario.toml", "tuned.toml"])
def test_a_scenario_keeps_every_value(name, tmp_path):
    uj.save(uj.load(WRITTEN / name), tmp_path / name)
    old, new = (
        flattened(tomllib.loads((x / name).read_text("utf-8"))) for x in (WRITTEN, tmp_path)
    )
    assert {key: new.get(key) for key in old} == old


def test_a_flight_opens_as_a_log():
    log, table = uj.load_log(WRITTEN / "flight.csv"), columns(WRITTEN / "flight.csv")
    np.testing.assert_allclose(log.time, table["time"], atol=1e-9)
    for name in "position", "velocity", "angular_velocity", "payload_position":
        expected = np.stack([table[f"{name}_{axis}"] for axis in "xyz"], axis=1)
        np.testing.assert_allclose(getattr(log, name), expected, atol=1e-6)


def test_a_flight_is_saved_with_all_that_it_had(tmp_path):
    flight = uj.rollout(uj.load(WRITTEN / "scenario.toml"))
    flight.save(tmp_path / "flight.csv")
    flight.save(tmp_path / "flight.npz")
    old, new = columns(WRITTEN / "flight.csv"), columns(tmp_path / "flight.csv")
    assert list(new)[: len(old)] == list(old)
    with np.load(WRITTEN / "flight.npz") as was, np.load(tmp_path / "flight.npz") as now:
        old, new = old | dict(was), new | dict(now)
    for name, x in old.items():
        np.testing.assert_allclose(new[name], x, atol=1e-4, err_msg=name, strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "tune"])
def test_a_summary_keeps_every_key_and_its_type(command, tmp_path):
    (point_mass := tmp_path / "point-mass.toml").write_text(POINT_MASS, "utf-8")
    source = point_mass if command == "tune" else WRITTEN / "scenario.toml"
    assert cli.main([command, str(source), "--out", str(tmp_path / "out")]) == 0
    files = WRITTEN / f"{command}-summary.json", tmp_path / "out" / "summary.json"
    old, new = (flattened(json.loads(file.read_text("utf-8"))) for file in files)
    assert old.keys() <= new.keys()
    assert [key for key, x in old.items() if x is not None and type(new[key]) is not type(x)] == []
