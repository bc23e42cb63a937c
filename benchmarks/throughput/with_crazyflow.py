"""crazyflow's own drone and Mellinger law, with mixer, rotor lag and drag, all at 500 Hz."""

from collections.abc import Callable
from typing import Any

import crazyflow  # before anything that imports SciPy
import crazyflow.sim.functional
import jax
import jax.numpy as jnp
import numpy as np
from crazyflow.control.transform import motor_force2rotor_vel
from crazyflow.dynamics import load_params

from benchmarks.throughput.jobs import Job
from benchmarks.throughput.sharding import as_run, flights_each, tracking_rmse

GAINS = (("state", "kp"), ("state", "kd"), ("attitude", "kR"), ("attitude", "kw"))


def prepare(job: Job) -> Callable[[], tuple]:
    """Return a function that gives each flight's RMSE, and the parts of the gradient."""
    course = np.load(job.course)
    frequency, worlds = round(1 / course["dt"]), flights_each(job)
    sim = crazyflow.Sim(
        n_worlds=worlds,
        dynamics=crazyflow.Dynamics.first_principles,
        control=crazyflow.Control.state,
        freq=frequency,
        state_freq=frequency,
        device=jax.default_backend(),
        fused_mjx_model=True,  # the lighter of its meshes
    )
    drone = load_params(sim.dynamics, sim.drone)
    hover = motor_force2rotor_vel(np.full(4, drone["mass"] * 9.81 / 4), drone["rpm2thrust"])
    path, body_rates = course["path"].reshape(-1, 9), course["body_rates"]
    no_yaw = np.tile(np.float32([0, 0, 0, 1]), (len(path), 1))
    commands = np.hstack([path, no_yaw, body_rates])[: job.steps]

    def step(data: Any, command: jax.Array) -> tuple[Any, jax.Array]:
        error = data.states.pos[:, 0] - command[:3]
        command = jnp.broadcast_to(command, (worlds, 1, len(command)))
        data = crazyflow.sim.functional.state_control(data, command)
        for stage in sim.step_pipeline.values():
            data = stage(data)
        return data, error

    def fly(gains: dict, shared: tuple, offsets: jax.Array) -> jax.Array:
        data, commands = shared
        controls, zeros = data.controls, jnp.zeros((worlds, 1, 1))
        for (loop, name), gain in gains.items():
            law = getattr(controls, loop)
            controls = controls.replace(**{loop: law.replace(params=law.params | {name: gain})})
        states = data.states.replace(
            pos=commands[0, :3] + offsets[:, None],
            vel=commands[0, 3:6] + zeros,
            ang_vel=commands[0, 13:] + zeros,
            rotor_vel=hover + zeros,
        )
        return tracking_rmse(step, data.replace(states=states, controls=controls), commands)

    gains = {(loop, name): getattr(sim.data.controls, loop).params[name] for loop, name in GAINS}
    return as_run(job, fly, gains, (sim.data, commands))
