"""Flies one batch on whatever devices it is given, and prints the results as JSON lines.

python -m tests.simulation.worker JOB DEVICES [PORT PROCESS]
"""

import functools
import json
import os
import sys

import jax
import numpy as np

import udaan_jax as uj
from tests.simulation.parts import gain_gradient, point

LOOPBACK = "127.0.0.1"


def join(port, process):
    # Gloo would listen wherever the host's name points, and JAX has no public setting for that.
    from jaxlib import _jax

    _jax.make_gloo_tcp_collectives = functools.partial(
        _jax.make_gloo_tcp_collectives, hostname=LOOPBACK
    )
    jax.distributed.initialize(
        f"{LOOPBACK}:{port}",
        num_processes=2,
        process_id=int(process),
        coordinator_bind_address=f"{LOOPBACK}:{port}",
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=30,
        shutdown_timeout_seconds=30,
    )


def scenario():
    vehicle = uj.PointMass()
    return point(
        vehicle=vehicle,
        controller=uj.PointMassController(vehicle, uj.Gains(4, 3)),
        observer=uj.Noise(velocity=0.5),
        delay=0.015,
        uncertainty={"vehicle.mass": uj.Uniform(0.7, 1.1)},
    )


def fly():
    batch = uj.sample(scenario(), 53)
    flights, gradient = gain_gradient(batch, uj.rollout)
    results = {"rmse": uj.evaluate(batch).rmse, "end": flights.states.position[:, -1]}
    return results | gradient | {"scores": gain_gradient(batch)[1]["controller.position.kp"]}


def tune():
    result = uj.tune(scenario(), flights=32, evaluations=4, progress=False)
    return uj.select(result.scenario, "controller.position")


if __name__ == "__main__":
    job, devices, *cluster = sys.argv[1:]
    jax.config.update("jax_num_cpu_devices", int(devices))
    uj.use_all_cores()  # for its flags: it keeps the count
    if cluster:
        join(*cluster)
    results = {"fly": fly, "tune": tune}[job]() | {"devices": jax.device_count()}
    print(json.dumps({name: np.asarray(x).tolist() for name, x in results.items()}), flush=True)
    if cluster and job == "fly":  # then the second is lost, and the first tries to go on
        if jax.process_index() == 1:
            os._exit(0)
        print(np.asarray(uj.evaluate(uj.sample(scenario(), 53)).rmse).size, "flown alone")
