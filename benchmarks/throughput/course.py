"""Write the path and the offsets to a file, and describe the machine as JSON."""

import json
import os
import sys

import jax
import numpy as np

import udaan_jax as uj
from benchmarks.throughput.ours import targets


def write(file: str, flights: int) -> None:
    """Save a row for each step, and an offset for each flight. A smaller batch has the first."""
    scenario = uj.load("throughput")
    table = jax.jit(targets)(scenario)
    np.savez(
        file,
        dt=scenario.dt,
        path=table.path[:, :3],  # position, velocity and acceleration
        body_rates=table.attitude.angular_velocity,
        offsets=uj.sample(scenario, flights).values["offset.position"],
    )


if __name__ == "__main__":
    write(*json.loads(sys.argv[1]))
    machine = {
        "device": jax.devices()[0].device_kind,
        "cores": os.cpu_count(),
    }
    print(json.dumps(machine))
