"""This version beside an earlier one, in one run and with no cache.

    git archive cfb63f9 --prefix earlier/ | tar -x -C /tmp
    python -m benchmarks.release /tmp/earlier [--cases NAME ...]

Each figure is from a fresh process, and the two sides take turns.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.throughput.contenders import version
from benchmarks.throughput.jobs import ROOT, processor

CASES = "forward", "gradient", "one_flight", "network", "spline"
TUNINGS = "payload", "gusty", "team-rigid"


def figures(package: Path, case: str) -> dict[str, float]:
    """Return the seconds that the package in this folder takes."""
    environment = os.environ | {"PYTHONPATH": str(package), "JAX_COMPILATION_CACHE_DIR": ""}
    script = [str(ROOT / "benchmarks" / "release_cases.py"), case]
    arguments = ["-m", "udaan_jax", "tune", case] if case in TUNINGS else script
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True
        )
        seconds = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{case} failed in {package}: {done.stderr.decode()[-1000:]}")
    return {f"udaan-jax tune {case}": seconds} if case in TUNINGS else json.loads(done.stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="the folder of the earlier version")
    parser.add_argument("--cases", nargs="+", choices=CASES + TUNINGS, default=CASES + TUNINGS)
    options = parser.parse_args()
    if not (options.earlier / "udaan_jax").is_dir():
        parser.error(f"{options.earlier} holds no udaan_jax.")
    print(f"{processor()}. Python {platform.python_version()}, jax {version('jax')}.\n")
    print("| Figure | Earlier, s | Now, s | Times quicker |\n|---|--:|--:|--:|")
    for case in options.cases:
        old, new = figures(options.earlier.resolve(), case), figures(ROOT, case)
        for name in old:
            ratio = old[name] / new[name]
            print(f"| {name} | {old[name]:.3g} | {new[name]:.3g} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()
