"""Measure closed-loop throughput beside crazyflow, MuJoCo MJX and udaan.

Run from the repository's root, on a quiet machine, with the `benchmarks` extra installed:

    python -m benchmarks.throughput
    python -m benchmarks.throughput --only ours crazyflow --modes forward --batches 64 4096
    python -m benchmarks.throughput --redraw

It exits with status 1 if a contender leaves the path, has a useless gradient, or gives no result.
"""

import argparse
import json
import math
import platform
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.throughput import report
from benchmarks.throughput.contenders import CONTENDERS, MODES, SETTINGS, Grid, version
from benchmarks.throughput.jobs import ROOT, Job, Result, in_subprocess, measure, processor


def batch_size(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 2**20:
        raise argparse.ArgumentTypeError(f"a batch has 1 to {2**20} flights, got {text!r}")
    return int(text)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.throughput",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    names = list(CONTENDERS)
    add("--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names))
    add("--modes", nargs="+", choices=MODES, default=MODES)
    add("--batches", nargs="+", type=batch_size, help="in place of each contender's own sizes")
    add("--settings", nargs="+", choices=list(SETTINGS), help="try these at every batch size")
    add("--repeats", type=int, default=2, help="further runs of what is compared (default: 2)")
    add("--limit", type=float, default=120, help="seconds for one measurement (default: 120)")
    add("--out", type=Path, default=ROOT / "out", help="folder for throughput.json (default: out)")
    add("--plot", type=Path, default=ROOT / "docs/images/throughput.png", help="picture to write")
    add("--redraw", action="store_true", help="report and plot the saved run, measuring nothing")
    options = parser.parse_args()
    if options.redraw and not (options.out / "throughput.json").is_file():
        parser.error(f"{options.out} holds no throughput.json. Run without --redraw first.")
    return options


def grid_for(name: str, mode: str, options: argparse.Namespace) -> Grid:
    """Return the batch sizes to measure, with those that choose a setting for the rest first."""
    contender = CONTENDERS[name]
    grid: Grid = getattr(contender, mode)
    if options.batches and name != "udaan":  # which has no batches and no gradient
        grid = dict.fromkeys(options.batches, contender.settings)
    if allowed := tuple(s for s in options.settings or () if s in contender.settings):
        grid = dict.fromkeys(grid, allowed)
    return dict(sorted(grid.items(), key=lambda entry: not entry[1]))


def winning_setting(results: list[Result], name: str, mode: str, flights: int) -> str:
    """Return the setting that won at the nearest batch size, in this mode or else forward."""
    known = report.curve(results, name, mode) or report.curve(results, name, "forward")
    nearest = min(known, key=lambda r: abs(math.log(r["flights"] / flights)), default=None)
    return nearest["setting"] if nearest else CONTENDERS[name].settings[0]


def measure_all(options: argparse.Namespace, course: str) -> Iterator[dict[str, Any]]:
    """Yield the run so far, after each measurement."""
    machine = in_subprocess("course", json.dumps([course, max(options.batches or [2**16])]), 300)
    if "error" in machine:
        sys.exit(f"Could not lay out the path: {machine['error']}.")
    sharded = {"JAX_NUM_CPU_DEVICES": str(machine["cores"])}
    settings = {"sharded": sharded}
    names = [name for name in CONTENDERS if name in options.only]
    installed = {name: version(CONTENDERS[name].distribution) for name in names}
    versions = {CONTENDERS[name].distribution: v for name, v in installed.items() if v}
    results: list[Result] = []
    run = {
        "hardware": processor() + ("" if machine["device"] == "cpu" else f", {machine['device']}"),
        "versions": {"Python": platform.python_version(), "jax": version("jax"), **versions},
        "skipped": [name for name in names if not installed[name]],
        "results": results,
    }

    def take(job: Job) -> dict[str, Any]:
        results.append(measure(job, options.limit, **settings.get(job.setting, {})))
        return run

    for name, mode in ((n, m) for n in names if installed[n] for m in MODES if m in options.modes):
        for flights, tried in grid_for(name, mode, options).items():
            steps = CONTENDERS[name].steps(mode, flights)
            for setting in tried or [winning_setting(results, name, mode, flights)]:
                yield take(Job(name, mode, flights, steps, setting, course))
    # A shared host slows down for seconds at a time, so both sides of each ratio go again in turn.
    for result in report.compared(results) * options.repeats:
        yield take(Job(*(result[field] for field in Job._fields[:-1]), course))


def is_sound(results: list[Result]) -> bool:
    """A setting may crash or run out of time if another works, but none may fly wrongly."""
    return all(
        not r.get("wrong") and report.fastest(results, r["contender"], r["mode"], r["flights"])
        for r in results
    )


def main() -> None:
    options = parse()
    saved = options.out / "throughput.json"
    run = json.loads(saved.read_text()) if options.redraw else None
    if not options.redraw:
        options.out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            for run in measure_all(options, f"{folder}/course.npz"):
                saved.with_suffix(".part").write_text(json.dumps(run, indent=1))
                saved.with_suffix(".part").replace(saved)
    if run is None:
        sys.exit("Nothing to measure. Choose more, or install the `benchmarks` extra.")
    print(report.markdown(run))
    if report.matching(run["results"]):
        from benchmarks.throughput.plot import draw  # late, to keep this process small

        draw(run, options.plot)
    sys.exit(0 if is_sound(run["results"]) else 1)


if __name__ == "__main__":
    main()
