"""Time one job in this process, check its flights, and print the figures as JSON."""

import importlib
import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.throughput.contenders import CONTENDERS
from benchmarks.throughput.jobs import Job, Result

MAX_RMSE = 0.2  # m, of the worst flight. They start up to 0.17 m off, and hovering scores 0.8 m.
FEWEST_RUNS, MOST_RUNS, ENOUGH_SECONDS = 2, 200, 2.0


def timed(run: Callable[[], Any]) -> float:
    """Return the seconds that a run takes."""
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def fault(rmse: np.ndarray, gradient: list[np.ndarray]) -> str | None:
    """Say why the flights do not count, if they do not."""
    if not rmse.max() < MAX_RMSE:
        return f"a flight left the path, with an RMSE of {rmse.max():.3g} m"
    if not all(np.isfinite(part).all() for part in gradient):
        return "the gradient is not finite"
    if not all(part.any() for part in gradient):
        return "the gradient is zero for one of the gains"
    return None


def take(job: Job) -> Result:
    """Return the job's figures. Imports and the start of JAX's runtime are not timed."""
    module = importlib.import_module(f"{__package__}.{CONTENDERS[job.contender].module}")
    devices = sys.modules["jax"].devices() if "jax" in sys.modules else []

    start = time.perf_counter()
    run = module.prepare(job)
    rmse, gradient = run()
    first = time.perf_counter() - start
    rmse, gradient = np.asarray(rmse), [np.asarray(part) for part in gradient]
    if error := fault(rmse, gradient):
        return {"error": error, "wrong": True}

    times = []
    while len(times) < FEWEST_RUNS or (len(times) < MOST_RUNS and sum(times) < ENOUGH_SECONDS):
        times.append(timed(run))
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "seconds": min(times),
        "runs": len(times),
        "rate": job.flights * job.steps / min(times),
        "first_call": max(first - min(times), 0.0),
        "rmse": float(rmse.mean()),
        "worst_rmse": float(rmse.max()),
        "gradient_norm": float(np.sqrt(sum(np.sum(part**2) for part in gradient))),
        "peak_bytes": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
        "device_bytes": sum((d.memory_stats() or {}).get("peak_bytes_in_use", 0) for d in devices),
        "cpu_seconds": usage.ru_utime + usage.ru_stime,
    }


if __name__ == "__main__":
    print(json.dumps(take(Job(*json.loads(sys.argv[1])))))
