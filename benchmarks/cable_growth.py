"""Print the cost of a step against the numbers of links and vehicles, and a team beside MJX.

Run from the repository's root, with the `benchmarks` extra installed:

    python -m benchmarks.cable_growth [chain] [team] [mjx] [--gradient]

Times are CPU seconds on one device, so other load on the machine hardly changes them.
"""

import argparse
import time

import jax
import numpy as np

import udaan_jax as uj

FLIGHTS, STEPS = 256, 1000


def measure(function, *arguments) -> tuple[float, float, object]:
    """Return the seconds to trace and compile, the best of three runs, and the result."""
    start = time.process_time()
    compiled = jax.jit(function).lower(*arguments).compile()
    compiling, runs, result = time.process_time() - start, [], None
    for _ in range(3):
        start = time.process_time()
        result = jax.block_until_ready(compiled(*arguments))
        runs.append(time.process_time() - start)
    return compiling, min(runs), result


def closed_loop(vehicle, controller, dt=0.002, gradient=False) -> tuple[float, float]:
    """Return the seconds to compile, and the microseconds for one step of one flight."""
    path = uj.Lissajous([1, 0.5, 0], [0.2, 0.4, 0])
    scenario = uj.Scenario(vehicle, controller(vehicle), path, dt=dt, duration=STEPS * dt)
    offsets = 0.05 * np.random.default_rng(0).normal(size=(FLIGHTS, 3))
    batch = uj.Batch(scenario, {"offset.position": offsets})

    def cost(gains, batch):
        scores = uj.evaluate(uj.replace(batch, gains))
        return scores.rmse.mean(), scores.diverged

    function = jax.grad(cost, has_aux=True) if gradient else cost
    gains = uj.select(scenario, "controller.*.kp", "controller.*.kd")
    compiling, running, (_, diverged) = measure(function, gains, batch)
    if diverged.any():
        raise RuntimeError("A flight diverged, so its time means nothing.")
    return compiling, 1e6 * running / (FLIGHTS * STEPS)


def growth(name: str, sizes, build, controller, dt: float, gradient: bool) -> None:
    print(f"\n| {name} | Compile, s | Step, µs | Step for each, µs |\n|---|---|---|---|")
    for size in sizes:
        compiling, step = closed_loop(build(size), controller, dt, gradient)
        print(f"| {size} | {compiling:.1f} | {step:.3f} | {step / size:.3f} |", flush=True)


def quadrotor() -> uj.Quadrotor:
    return uj.Quadrotor(rotors=uj.Rotors(time_constant=0.02))


def chain(links: int) -> uj.QuadrotorChainPayload:
    return uj.QuadrotorChainPayload(links=links, rotors=quadrotor().rotors)


def team(count: int) -> uj.TeamPointPayload:
    return uj.TeamPointPayload(quadrotor(), count=count, payload_mass=0.3 * count)


def mjx_hover(box: uj.TeamRigidPayload) -> tuple[float, float]:
    """Time the same box in MJX at its cheapest: constant thrusts, one solver pass, no contacts."""
    import mujoco
    from mujoco import mjx

    def numbers(x) -> str:
        return " ".join(map(str, np.ravel(x)))

    def body(position, mass, inertia, sites: str) -> str:
        inertial = (
            f'<inertial pos="0 0 0" mass="{mass}" diaginertia="{numbers(np.diag(inertia))}"/>'
        )
        return f'<body pos="{numbers(position)}"><freejoint/>{inertial}{sites}</body>'

    plan = jax.jit(lambda: box.plan(uj.Setpoint([0, 0, 0]), 0.0))()
    positions, bodies, cables, motors, sites = box.state().position, "", "", "", ""
    for i, member in enumerate(box.quadrotors):
        bodies += body(positions[i], member.mass, member.inertia, f'<site name="q{i}"/>')
        sites += f'<site name="p{i}" pos="{numbers(box.attachments[i])}"/>'
        cables += f'<spatial range="0 1"><site site="q{i}"/><site site="p{i}"/></spatial>'
        motors += f'<motor site="q{i}" gear="{numbers(plan.forces[i])} 0 0 0"/>'
    bodies += body(np.zeros(3), box.payload_mass, box.payload_inertia, sites)
    model = mjx.put_model(
        mujoco.MjModel.from_xml_string(
            '<mujoco><option timestep="0.002" iterations="1" ls_iterations="4">'
            f'<flag contact="disable" eulerdamp="disable"/></option><worldbody>{bodies}'
            f"</worldbody><tendon>{cables}</tendon><actuator>{motors}</actuator></mujoco>"
        )
    )
    steps = STEPS // 10

    def fly(throttle):
        data = mjx.make_data(model).replace(ctrl=throttle)
        return jax.lax.scan(lambda d, _: (mjx.step(model, d), None), data, length=steps)[0].qpos

    throttles = 1 + 0.01 * np.random.default_rng(0).normal(size=(FLIGHTS, 3))
    compiling, running, poses = measure(jax.vmap(fly), throttles)
    if not np.abs(poses[:, -7:-4]).max() < 0.05:
        raise RuntimeError("MJX dropped the box, so its time means nothing.")
    return compiling, 1e6 * running / (FLIGHTS * steps)


def beside_mjx() -> None:
    box = uj.TeamRigidPayload(quadrotor())
    ours, theirs = closed_loop(box, uj.CooperativeController), mjx_hover(box)
    print("\n| Three quadrotors and a box | Compile, s | Step, µs |\n|---|---|---|")
    print("| udaan_jax: controller, rotors, midpoint rule | {:.1f} | {:.3f} |".format(*ours))
    print("| MJX: constant thrusts, Euler | {:.1f} | {:.3f} |".format(*theirs))
    print(f"\nudaan_jax is {theirs[1] / ours[1]:.0f} times as fast.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time chains and teams as they grow.")
    parser.add_argument("tables", nargs="*", help="chain, team or mjx; by default, all")
    parser.add_argument("--gradient", action="store_true", help="time the gains' gradient")
    arguments = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", 1)
    tables = arguments.tables or ["chain", "team", "mjx"]
    print(f"JAX {jax.__version__}, {jax.default_backend()}, {FLIGHTS} flights, float32")
    if "chain" in tables:
        growth("Links", (2, 8, 16, 32), chain, uj.ChainController, 1e-4, arguments.gradient)
    if "team" in tables:
        growth("Vehicles", (2, 4, 8), team, uj.CooperativeController, 2e-3, arguments.gradient)
    if "mjx" in tables:
        beside_mjx()


if __name__ == "__main__":
    main()
