"""udaan's NumPy quadrotor and geometric laws, with an ideal wrench and one Euler step a period."""

from collections.abc import Callable

import numpy as np
from udaan.models.quadrotor import QuadrotorBase

from benchmarks.throughput.jobs import Job


def prepare(job: Job) -> Callable[[], tuple]:
    """Return a function that gives each flight's RMSE. It flies them one after another."""
    course = np.load(job.course)
    dt, path = float(course["dt"]), course["path"][: job.steps].astype(float)
    offsets = course["offsets"][: job.flights]
    model = QuadrotorBase(dt=dt, inner_loop_steps=1)
    law = model.position_controller
    law.setpoint = lambda t: path[round(t / dt)]

    def fly(offset: np.ndarray) -> float:
        model.reset(position=path[0, 0] + offset, velocity=path[0, 1].copy())
        state, positions = model.state, np.empty((job.steps, 3))
        for k in range(job.steps):
            positions[k] = state.position
            model.step(law.compute(model.t, (state.position, state.velocity)))
        return np.sqrt(np.sum((positions - path[:, 0]) ** 2) / job.steps)

    return lambda: ([fly(offset) for offset in offsets], [])
