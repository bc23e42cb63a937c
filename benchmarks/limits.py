"""Time and peak memory for the largest inputs that the manual allows.

    python -m benchmarks.limits [CASE ...]

Each case is a fresh process with no cache. Its time includes making the input and compiling.
"""

import contextlib
import multiprocessing
import resource
import sys
import tempfile
import time

from tests.largest import CASES


def row(name: str) -> str:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        start = time.perf_counter()
        CASES[name]()
        seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return f"| {CASES[name].__doc__} | {seconds:.0f} | {megabytes:,.0f} |"


def main() -> None:
    if unknown := set(sys.argv[1:]) - CASES.keys():
        sys.exit(f"There is no case {unknown.pop()}. Choose among {', '.join(CASES)}.")
    print("| Input | Time, s | Peak memory, MB |\n|---|--:|--:|")
    for name in sys.argv[1:] or CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(row, (name,)), flush=True)


if __name__ == "__main__":
    main()
