"""An arm with seven joints and a quadruped on the ground, beside MuJoCo MJX.

    python -m benchmarks.articulated

Both read the same URDF, and hold a swaying pose by the same PD law at 500 Hz, in float32. We take
midpoint steps, which work out the dynamics twice. MJX takes Euler steps, with the one solver
iteration that lets it be differentiated, and has a device for each core. The gradient is in the
two gains. Each figure is from a process of its own.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import udaan_jax as uj
from tests.vehicles import robots

DT, STEPS, FLIGHTS, SWAY = 0.002, 250, 256, 0.1
GAINS = {"arm": (400.0, 8.0), "quadruped": (60.0, 1.5)}
ARMATURE = 0.05


def body_of(robot: str) -> uj.ArticulatedBody:
    if robot == "arm":
        body = robots.load(robots.SEVEN_JOINTS, home=[0, -0.8, 0, 1.6, 0, -0.8, 0])
    else:
        body = robots.load(robots.QUADRUPED, True, contacts=robots.FEET, home=robots.STANCE)
    moving = [name for name, link in body.links.items() if link.joint]
    return uj.replace(body, {f"links.{name}.joint.armature": ARMATURE for name in moving})


class JointPD(uj.Controller):
    gains: jax.Array
    home: jax.Array

    def target(self, reference, t):
        return self.home + SWAY * jnp.sin(6 * t)

    def __call__(self, memory, state, target, dt):
        return self.gains[0] * (target - state.coordinates) - self.gains[1] * state.velocities, None


def ours(robot: str, body: uj.ArticulatedBody, starts: np.ndarray) -> Callable:
    """Return the function from the gains to each flight's mean squared distance from home."""
    legs = {"position": [0, 0, 0.31]} if body.floating else {}
    ground = uj.Ground(stiffness=20000, damping=100) if legs else None
    scenario = uj.Scenario(
        body,
        JointPD(jnp.array(GAINS[robot]), body.home),
        uj.Setpoint([0, 0, 0.31]),
        initial=legs,
        environment=uj.Environment(ground=ground),
        dt=DT,
        duration=STEPS * DT,
    )

    def distance(scenario, sample):
        return jnp.sum((sample.state.coordinates - scenario.vehicle.home) ** 2)

    def fly(gains):
        batch = uj.Batch(
            uj.replace(scenario, {"controller.gains": gains}), {"initial.coordinates": starts}
        )
        return uj.evaluate(batch, measure=distance).measured

    return fly


def theirs(robot: str, body: uj.ArticulatedBody, starts: np.ndarray) -> Callable:
    import mujoco
    from mujoco import mjx

    spec = robots.mujoco_spec(
        robots.QUADRUPED if body.floating else robots.SEVEN_JOINTS, body.floating
    )
    spec.option.timestep, spec.option.iterations, spec.option.ls_iterations = DT, 1, 4
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_EULERDAMP
    for joint in body.joints:
        spec.joint(joint).armature = ARMATURE
    if body.floating:
        shapes = mujoco.mjtGeom
        spec.worldbody.add_geom(
            type=shapes.mjGEOM_PLANE, size=[1, 1, 1], contype=0, pos=[0, 0, -0.01]
        )
        for foot in robots.FEET:
            spec.body(foot).add_geom(size=[0.01, 0, 0], conaffinity=0, density=0)
    model, n = mjx.put_model(spec.compile()), len(body.joints)
    blank, home = mjx.make_data(model), np.asarray(body.home)
    base = np.array([0, 0, 0.31, 1, 0, 0, 0] * body.floating, np.float32)

    def one(gains, start):
        def step(carry, t):
            q, v, warm = carry
            efforts = gains[0] * (home + SWAY * jnp.sin(6 * t) - q[-n:]) - gains[1] * v[-n:]
            applied = blank.qfrc_applied.at[-n:].set(efforts)
            data = mjx.step(
                model, blank.replace(qpos=q, qvel=v, qacc_warmstart=warm, qfrc_applied=applied)
            )
            return (data.qpos, data.qvel, data.qacc_warmstart), jnp.sum((q[-n:] - home) ** 2)

        first = jnp.concatenate([base, start]), blank.qvel, blank.qvel
        return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), first, DT * jnp.arange(STEPS))[
            1
        ].mean()

    mesh, spec_of = (
        jax.sharding.Mesh(np.array(jax.devices()), ("flights",)),
        jax.sharding.PartitionSpec,
    )
    specs = {"in_specs": (spec_of(), spec_of("flights")), "out_specs": spec_of("flights")}
    sharded = jax.shard_map(jax.vmap(one, (None, 0)), mesh=mesh, check_vma=False, **specs)
    return lambda gains: sharded(gains, starts)


def measure(side: str, robot: str, mode: str) -> dict[str, float]:
    if side == "MJX":
        jax.config.update("jax_num_cpu_devices", os.cpu_count())
    body, gains = body_of(robot), jnp.array(GAINS[robot])
    scatter = np.random.default_rng(0).normal(0, 0.01, (FLIGHTS, len(body.joints)))
    fly = (theirs if side == "MJX" else ours)(robot, body, np.float32(body.home + scatter))

    def cost(gains):
        return jnp.sqrt(fly(gains)).mean()

    run, seconds = jax.jit(jax.value_and_grad(cost) if mode == "gradient" else cost), []
    while len(seconds) < 4 or sum(seconds[1:]) < 2:
        start = time.perf_counter()
        result = jax.block_until_ready(run(gains))
        seconds.append(time.perf_counter() - start)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(result))
    rate = FLIGHTS * STEPS / min(seconds[1:]) / 1e6
    return {"rate": rate, "first": seconds[0], "cost": float(jax.tree.leaves(result)[0])}


def main() -> None:
    print(
        "| Robot | Mode | Million steps a second: ours | MJX | Ratio | First call, s | Cost, rad |"
    )
    print("|---|---|--:|--:|--:|--:|--:|")
    for robot in GAINS:
        for mode in ("forward", "gradient"):
            command = [sys.executable, "-m", "benchmarks.articulated"]
            outputs = (subprocess.check_output([*command, x, robot, mode]) for x in ("ours", "MJX"))
            a, b = (json.loads(output.splitlines()[-1]) for output in outputs)
            rates = f"{a['rate']:.3g} | {b['rate']:.3g} | {a['rate'] / b['rate']:.3g}"
            firsts = f"{a['first']:.0f} and {b['first']:.0f}"
            print(
                f"| {robot} | {mode} | {rates} | {firsts} | {a['cost']:.3f} and {b['cost']:.3f} |"
            )


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:]))) if sys.argv[1:] else main()
