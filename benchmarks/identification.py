"""Accuracy, error bars, time and memory of `identify` on simulated logs.

    python benchmarks/identification.py coverage [TRIALS]
    python benchmarks/identification.py time SECONDS

The logs come from the tests' NumPy simulator, and every guess is off by a factor of two.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

import udaan_jax as uj

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.identification.simulated_logs import TRUTH, fly, scenario, with_noise

FIT = [path for path in TRUTH if "coefficient" not in path]


def fitted(log: uj.FlightLog, seed: int):
    rng = np.random.default_rng(seed)
    factors = {path: rng.choice([0.5, 2.0], np.shape(TRUTH[path])) for path in FIT}
    return uj.identify(scenario(factors), with_noise(log, seed).without("rotor_speeds"), FIT)


def coverage(trials: int = 20) -> None:
    truth = np.concatenate([np.ravel(TRUTH[path]) for path in FIT])
    results = [fitted(fly(30, seed), seed).estimates for seed in range(trials)]
    misses = np.array([[x.value for x in estimates] for estimates in results]) - truth
    errors = np.array([[x.error for x in estimates] for estimates in results])
    for k, estimate in enumerate(results[0]):
        worst, scores = np.abs(misses[:, k]).max() / truth[k], misses[:, k] / errors[:, k]
        print(f"{estimate.name:30} worst {worst:.2%}, z {scores.mean():+.1f} ± {scores.std():.1f}")
    for width, claimed in ((1, 0.683), (2, 0.954)):
        covered = np.mean(np.abs(misses) < width * errors)
        print(f"Within {width} errors: {covered:.1%} of {misses.size} (claimed {claimed:.1%})")


def timing(seconds: int = 30) -> None:
    log = fly(seconds)
    for run in ("first call, with compilation", "second call"):
        wall, cpu = time.perf_counter(), time.process_time()
        fitted(log, 0)
        print(
            f"{run}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU"
        )
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in ("coverage", "time"):
        sys.exit(__doc__)
    (coverage if sys.argv[1] == "coverage" else timing)(*map(int, sys.argv[2:]))
