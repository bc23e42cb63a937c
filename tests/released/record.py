"""Record what a release does, for the tests in this folder. Later versions never record it again.

cd CHECKOUT_OF_THE_RELEASE && python -m pip install . && python PATH/TO/record.py
"""

import inspect
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import udaan_jax as uj

HERE = Path(__file__).parent
SHORT = """duration = 0.05
dt = 0.005
delay = 0.01
[vehicle]
type = "QuadrotorPayload"
rotors = { time_constant = 0.03 }
[controller]
type = "PayloadController"
[reference]
type = "Circle"
radius = 1.0
frequency = 0.2
center = [0, 0, 1]
[offset]
position = [0.1, 0, 0]
"""
POINT_MASS = """duration = 1.0
dt = 0.01
delay = 0.02
[vehicle]
type = "PointMass"
[controller]
type = "PointMassController"
[reference]
type = "Setpoint"
point = [0, 0, 1]
[offset]
position = [0.5, 0, 0]
"""


def flown(file):
    """Return five samples of each of two uncertain flights, and their scores."""
    scenario = uj.load(file)
    if file.stem == "payload":  # its first gains are unstable, so rounding grows without bound
        scenario = uj.replace(scenario, {"duration": 1.0})
    flight = uj.rollout(uj.sample(scenario, 2), every=scenario.steps // 4)
    names = "states", "reference", "error", "actuation", "tension", "rmse", "min_tension"
    leaves = jax.tree.leaves_with_path({name: getattr(flight, name) for name in names})
    return {jax.tree_util.keystr(k, simple=True, separator="."): np.asarray(x) for k, x in leaves}


def classes():
    """Return the public bases of each public class, and what its subclasses must write."""
    public = {name: x for name in uj.__all__ if inspect.isclass(x := getattr(uj, name))}
    return {
        name: {
            "bases": [other for other, base in public.items() if base in kind.__mro__[1:]],
            "abstract": sorted(getattr(kind, "__abstractmethods__", ())),
        }
        for name, kind in public.items()
    }


def record_manual(checkout):
    for page in [checkout / "README.md", *(checkout / "docs").glob("*.md")]:
        if blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
            (HERE / "manual" / f"{page.stem}.txt").write_text("\n".join(blocks), "utf-8")


def record_files(folder):
    for command, text in ("run", SHORT), ("tune", POINT_MASS):
        (source := folder / f"{command}.toml").write_text(text, "utf-8")
        out = folder / command
        subprocess.run(
            [sys.executable, "-m", "udaan_jax", command, source, "--out", out], check=True
        )
        shutil.copy(out / "summary.json", HERE / "written" / f"{command}-summary.json")
    shutil.copy(folder / "tune" / "tuned.toml", HERE / "written")
    scenario = uj.load(folder / "run.toml")
    uj.save(scenario, HERE / "written" / "scenario.toml")
    for name in "flight.csv", "flight.npz":
        uj.rollout(scenario).save(HERE / "written" / name)


if __name__ == "__main__":
    record_manual(Path.cwd())
    rows = (f"{json.dumps(name)}: {json.dumps(x)}" for name, x in classes().items())
    (HERE / "classes.json").write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        record_files(Path(scratch))
    files = sorted((HERE / "scenarios").glob("*.toml"))
    numbers = {f"{file.stem}/{name}": x for file in files for name, x in flown(file).items()}
    np.savez_compressed(HERE / "flights.npz", **numbers)
