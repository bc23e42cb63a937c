"""How a minimum-snap spline's cost and float32 error grow with the number of waypoints.

Run with `python benchmarks/spline_growth.py`. It fails if a waypoint costs three times more in
the longest spline than in the one before, where a quadratic method would cost ten times more.
"""

import argparse
import sys
import timeit

import jax
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import make_interp_spline

from udaan_jax.references import MinimumSnap


@jax.jit
def tabulate(path, times):
    return jax.vmap(lambda t: path.derivatives(t, 6))(times)


gradient = jax.jit(jax.grad(lambda path, times: jnp.sum(tabulate(path, times)[:, 2] ** 2)))


def seconds(function, *arguments):
    def run():
        jax.block_until_ready(function(*arguments))

    run()
    return min(timeit.repeat(run, number=5, repeat=7)) / 5


def worst_error(path, probes):
    """Return the worst derivative's error against SciPy, as a share of its largest value."""
    rest = [(k, np.zeros(3)) for k in range(1, path.order)]
    times, points = np.asarray(path.times, float), np.asarray(path.waypoints, float)
    exact = make_interp_spline(times, points, 2 * path.order - 1, bc_type=(rest, rest))
    expected = np.stack([exact(np.asarray(probes, float), k) for k in range(7)], axis=1)
    error = np.abs(np.asarray(tabulate(path, probes)) - expected)
    return np.max(error.max(axis=(0, 2)) / np.abs(expected).max(axis=(0, 2)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", type=int, default=4, choices=range(4, 8))
    order = parser.parse_args().order

    print("waypoints  solve and read once a segment  gradient   float32 error")
    each = []
    for count in (10, 100, 1000):
        rng = np.random.default_rng(0)
        times = np.cumsum(10 ** rng.uniform(-0.5, 0.5, count))  # durations differ up to tenfold
        path = MinimumSnap(np.cumsum(rng.normal(size=(count, 3)), axis=0), times, order)
        probes = jnp.asarray(times[:-1] + 0.4 * np.diff(times))
        forward, backward = seconds(tabulate, path, probes), seconds(gradient, path, probes)
        each.append(np.array([forward, backward]) / count)
        print(
            f"{count:9d}  {1e3 * forward:26.3f} ms  {1e3 * backward:5.2f} ms"
            f"   {worst_error(path, probes):.1e}"
        )
    growth = each[-1] / each[-2]
    print(f"cost a waypoint, 1,000 over 100: {growth[0]:.2f} forward, {growth[1]:.2f} gradient")
    return int(growth.max() > 3)


if __name__ == "__main__":
    sys.exit(main())
