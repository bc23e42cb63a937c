"""One measurement, and the fresh process that takes it.

The parent must not import JAX: it would hold on to a GPU, and on Linux a child's peak memory
starts from its parent's.
"""

import json
import os
import platform
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
Result = dict[str, Any]  # a job's fields, then its figures, or an "error"


class Job(NamedTuple):
    """What to measure."""

    contender: str
    mode: str
    flights: int
    steps: int
    setting: str
    course: str = ""  # the file that `course` wrote, for the peers that read it


def in_subprocess(module: str, argument: str, limit: float, **environment: str) -> Result:
    """Run a module of this package, with no compilation cache, and return the JSON it prints."""
    command = [sys.executable, "-m", f"{__package__}.{module}", argument]
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false", **environment}
    try:
        done = subprocess.run(
            command, cwd=ROOT, env=environment, timeout=limit, capture_output=True, text=True
        )
    except subprocess.TimeoutExpired:
        return {"error": f"over the time limit of {limit:g} s"}
    if done.returncode != 0:
        print(done.stderr[-2000:], file=sys.stderr)
        return {"error": f"its process ended with status {done.returncode}"}
    return json.loads(done.stdout.splitlines()[-1])


def measure(job: Job, limit: float, **environment: str) -> Result:
    """Take one measurement, and log it."""
    result = job._asdict() | in_subprocess("worker", json.dumps(job), limit, **environment)
    del result["course"]
    outcome = result.get("error") or (
        "{rate:.3g} steps/s, first call {first_call:.1f} s, RMSE {rmse:.3f} m".format(**result)
    )
    print(f"{describe(result)}: {outcome}", file=sys.stderr, flush=True)
    return result


def describe(result: Result) -> str:
    """Name the job that a result came from."""
    return "{contender}, {mode}, {flights:,} × {steps:,} steps, {setting}".format(**result)


def processor() -> str:
    """Return the CPU's name, and how many of its cores this process may use."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{names[0] if names else platform.machine()}, {cores} cores"
