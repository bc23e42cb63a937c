"""Peak memory at the largest sizes, and how time grows with flights and with steps.

Run from the repository's root, on a quiet machine:

    python -m benchmarks.memory [--shrink N]

Each row is a fresh process that flies the "throughput" scenario. It exits
with status 1 if a row fails or needs 2 GB.
"""

import argparse
import math
import platform
import sys

from benchmarks.throughput.contenders import STEPS, version
from benchmarks.throughput.jobs import Job, measure, processor
from benchmarks.throughput.report import memory

MAX_BYTES = 2e9
USUAL_FLIGHTS = {"forward": 4096, "gradient": 256}
LARGEST = {"forward": (1_000_000, STEPS), "gradient": (4096, 10 * STEPS)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure peak memory, and how time grows.")
    parser.add_argument("--modes", nargs="+", choices=list(LARGEST), default=list(LARGEST))
    parser.add_argument("--shrink", type=int, default=1, help="divide the flights by this")
    parser.add_argument("--limit", type=float, default=300, help="seconds for one row")
    options = parser.parse_args()
    if options.shrink < 1:
        parser.error(f"--shrink must be 1 or more, got {options.shrink}.")

    rows, sound = [], True
    for mode in options.modes:
        usual, (flights, steps) = math.ceil(USUAL_FLIGHTS[mode] / options.shrink), LARGEST[mode]
        largest = math.ceil(flights / options.shrink), steps
        sizes = [(usual, STEPS), (10 * usual, STEPS), (usual, 10 * STEPS), largest]
        results = [measure(Job("ours", mode, *size, "stock"), options.limit) for size in sizes]
        for result in results:
            row = "| {mode} | {flights:,} | {steps:,} ".format(**result)
            row += f"| {result['flights'] * result['steps'] / (usual * STEPS):.4g} "
            if "error" in result:
                rows.append(f"{row}| | | {result['error']} |")
                sound = False
                continue
            growth = result["seconds"] / results[0].get("seconds", math.nan)
            rows.append(f"{row}| {growth:.1f} | {result['seconds']:.3g} | {memory(result)} |")
            sound &= result["peak_bytes"] < MAX_BYTES

    print(f"{processor()}. Python {platform.python_version()}, jax {version('jax')}.\n")
    print("| Mode | Flights | Steps | Work, ratio | Time, ratio | Time, s | Peak memory, MB |")
    print("|---|--:|--:|--:|--:|--:|--:|", *rows, sep="\n")
    print(
        "\nRatios are to each mode's first row. Memory is the whole process's, compiler included."
    )
    sys.exit(0 if sound else 1)


if __name__ == "__main__":
    main()
