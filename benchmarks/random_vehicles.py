"""Tune random vehicles, from 30 g to 25 kg, with no setting but the vehicle and its path.

python -m benchmarks.random_vehicles [--count 20] [--seed 0]
"""

import argparse
import time

import numpy as np

import udaan_jax as uj

STARTS = {"missing": None, "sluggish": 0.05, "unstable": 6.0}  # speeds of the computed gains


def random_scenario(size: float, start: str, rng: np.random.Generator) -> uj.Scenario:
    """Draw a vehicle with a load. `size` runs from 0 (30 g, 0.3 m) to 1 (25 kg, 5 m)."""

    def about(value: float, factor: float) -> float:
        return value * factor ** rng.uniform(-1, 1)

    mass = 0.03 * (25 / 0.03) ** size
    length = float(np.clip(about(0.3 * (5 / 0.3) ** size, 1 + 2 * size * (1 - size)), 0.3, 5))
    arm, load = about(0.2 * mass**0.42, 1.2), mass * rng.uniform(0.1, 0.35)
    weight = 9.81 * (mass + load)
    rotors = uj.Rotors(
        arm_length=arm,
        torque_ratio=about(0.1 * arm, 1.4),
        max_thrust=weight * rng.uniform(1.8, 3.5) / 4,
        time_constant=rng.uniform(0.02, 0.08),
    )
    inertia = about(0.15, 1.6) * mass * arm**2 * np.array([1, about(1, 1.15), 1.8])
    vehicle = uj.QuadrotorPayload(
        mass=mass, inertia=inertia, payload_mass=load, cable_length=length, rotors=rotors
    )
    controller = uj.PayloadController(vehicle)
    if (speed := STARTS[start]) is not None:
        gains = uj.select(controller, "*.kp", "*.kd")
        scaled = {path: x * speed ** (2 if path.endswith("kp") else 1) for path, x in gains.items()}
        controller = uj.replace(controller, scaled)
    reach, frequency = length**0.5, 0.15 / length**0.25
    return uj.Scenario(
        vehicle,
        controller,
        uj.Lissajous(amplitude=[reach, reach / 2, 0], frequency=[frequency, 2 * frequency, 0]),
        delay=rng.uniform(0.004, 0.016),
        max_delay=0.016,  # the same for all, so that they share one compiled program
        observer=uj.Noise(payload_velocity=0.02, angular_velocity=0.02),
        uncertainty={
            "vehicle.payload_mass": uj.Uniform(0.75 * load, 1.25 * load),
            "vehicle.cable_length": uj.Uniform(0.9 * length, 1.1 * length),
            "environment.force": uj.Normal([0.02 * weight, 0.02 * weight, 0]),
            "offset.position": uj.Normal(0.05 * reach),
        },
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng, successes = np.random.default_rng(arguments.seed), 0
    print(
        "| kg | cable, m | start | median before, m | median, m | worst, m "
        "| disk margin | at the corners | met | CPU s |"
    )
    print("|---" * 10 + "|")
    for index, size in enumerate(np.linspace(0, 1, arguments.count)):
        start = list(STARTS)[index % len(STARTS)]
        scenario, began = random_scenario(float(size), start, rng), time.process_time()
        result = uj.tune(scenario, progress=False)
        after, vehicle = result.after, uj.select(scenario.vehicle, "mass", "cable_length")
        successes += result.success
        print(
            f"| {vehicle['mass']:.3g} | {vehicle['cable_length']:.2g} | {start} "
            f"| {result.before.rmse_median:.3f} | {after.rmse_median:.3f} | {after.rmse_worst:.3f} "
            f"| {after.disk_margin:.2f} | {after.corner_disk_margin:.2f} "
            f"| {'yes' if result.success else 'no'} "
            f"| {time.process_time() - began:.0f} |",
            flush=True,
        )
    print(f"\n{successes} of {arguments.count} met every requirement.")


if __name__ == "__main__":
    main()
