"""MuJoCo MJX's physics under our geometric control laws, as it has none of its own.

It is spared whatever it can be: there is no mixer, rotor lag, drag, contact or constraint, the
rod hangs from two hinges, and only positions and velocities pass from one step to the next.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
from mujoco import mjx

import udaan_jax as uj
from benchmarks.throughput.jobs import Job
from benchmarks.throughput.ours import GAINS, scenario_for, targets
from benchmarks.throughput.sharding import as_run, tracking_rmse
from udaan_jax.manif import quaternion
from udaan_jax.vehicles import PayloadState, RigidState

MODEL = """
<mujoco>
  <option timestep="{dt}" iterations="1" ls_iterations="1">
    <flag contact="disable" constraint="disable" actuation="disable" eulerdamp="disable"
          sensor="disable" spring="disable" damper="disable"/>
  </option>
  <worldbody>
    <body><freejoint/><inertial pos="0 0 0" mass="{mass}" diaginertia="{inertia}"/>{rod}</body>
  </worldbody>
</mujoco>"""
ROD = """
<body>
  <joint axis="1 0 0"/><joint axis="0 1 0"/>
  <inertial pos="0 0 -{length}" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>
</body>"""


def model_of(vehicle: Any, dt: float) -> mjx.Model:
    """Return the vehicle as an MJX model."""
    loaded = isinstance(vehicle, uj.QuadrotorPayload)
    rod = ROD.format(length=vehicle.cable_length, mass=vehicle.payload_mass) if loaded else ""
    inertia = " ".join(map(str, np.diagonal(vehicle.inertia)))
    text = MODEL.format(dt=dt, mass=vehicle.mass, inertia=inertia, rod=rod)
    return mjx.put_model(mujoco.MjModel.from_xml_string(text))


def rod_in_body(hinges: jax.Array) -> jax.Array:
    """Return the direction from the quadrotor to the load, in body axes."""
    (sin_x, sin_y), (cos_x, cos_y) = jnp.sin(hinges), jnp.cos(hinges)
    return jnp.stack([-sin_y, sin_x * cos_y, -cos_x * cos_y])


def state_of(vehicle: Any, qpos: jax.Array, qvel: jax.Array) -> Any:
    """Return MuJoCo's coordinates as the state that the control law reads."""
    R, Omega = quaternion.to_matrix(qpos[3:7]), qvel[3:6]
    body = qpos[:3], qvel[:3], uj.SO3(R), Omega
    if not isinstance(vehicle, uj.QuadrotorPayload):
        return RigidState(*body)
    rod, rod_rate = jax.jvp(rod_in_body, (qpos[7:],), (qvel[6:],))
    q, q_dot = R @ rod, R @ (rod_rate + jnp.cross(Omega, rod))
    return PayloadState(
        *body,
        payload_position=qpos[:3] + vehicle.cable_length * q,
        payload_velocity=qvel[:3] + vehicle.cable_length * q_dot,
        cable_attitude=uj.S2(q),
        cable_angular_velocity=jnp.cross(q, q_dot),
    )


def first_coordinates(vehicle: Any, target: Any, offset: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return `qpos` and `qvel` on the path, which starts level with the load straight below."""
    position, velocity = target.path[0] + offset, target.path[1]
    level, Omega = jnp.array([1.0, 0, 0, 0]), target.attitude.angular_velocity
    if not isinstance(vehicle, uj.QuadrotorPayload):
        return jnp.hstack([position, level]), jnp.hstack([velocity, Omega])
    rod, omega = vehicle.cable_length * target.swing.direction, target.swing.angular_velocity
    qpos = jnp.hstack([position - rod, level, jnp.zeros(2)])
    return qpos, jnp.hstack([velocity - jnp.cross(omega, rod), Omega, (omega - Omega)[:2]])


def prepare(job: Job) -> Callable[[], tuple]:
    """Return a function that gives each flight's RMSE, and the parts of the gradient."""
    scenario = scenario_for(job)
    vehicle, model = scenario.vehicle, model_of(scenario.vehicle, scenario.dt)
    blank = mjx.make_data(model)

    def fly(gains: dict, table: Any, offset: jax.Array) -> jax.Array:
        law: Any = uj.replace(scenario, gains).controller

        def step(coordinates: tuple, target: Any) -> tuple[tuple, jax.Array]:
            qpos, qvel = coordinates
            state = state_of(vehicle, qpos, qvel)
            wrench, _ = law.wrench(law.init(state), state, target, scenario.dt)
            force = state.orientation.matrix[:, 2] * wrench.force[2]
            applied = jnp.hstack([force, wrench.moment, jnp.zeros(model.nv - 6)])
            data = mjx.step(model, blank.replace(qpos=qpos, qvel=qvel, qfrc_applied=applied))
            return (data.qpos, data.qvel), vehicle.steered_point(state) - target.path[0]

        first = jax.tree.map(lambda column: column[0], table)
        return tracking_rmse(step, first_coordinates(vehicle, first, offset), table)

    gains, table = uj.select(scenario, *GAINS), jax.jit(targets)(scenario)
    return as_run(job, jax.vmap(fly, in_axes=(None, None, 0)), gains, table)
