"""What `benchmarks.release` times. It uses released names only, so that it runs on both sides.

    python benchmarks/release_cases.py forward

prints the seconds of each figure of one case as JSON. Imports are not timed.
"""

import dataclasses
import json
import sys
import time
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import udaan_jax as uj

GAINS = "controller.*.kp", "controller.*.kd"


def once(run: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(run())
    return time.perf_counter() - start


def quickest(run: Callable[[], object], seconds: float = 2.0) -> float:
    times = [once(run), once(run)]
    while sum(times) < seconds:
        times.append(once(run))
    return min(times)


def scored(batch: uj.Batch | uj.Scenario, worst: float) -> None:
    """Refuse a time that was bought by flying wrongly."""
    scores = uj.evaluate(batch)
    assert not np.any(scores.diverged)
    assert np.max(scores.rmse) < worst


def forward() -> dict[str, float]:
    batch = uj.sample(uj.load("throughput"), 4096)
    figures = {"first call": once(lambda: uj.evaluate(batch))}
    scored(batch, 0.2)
    return figures | {"forward, 4,096 flights": quickest(lambda: uj.evaluate(batch))}


def gradient() -> dict[str, float]:
    @jax.jit
    @jax.grad
    def slopes(gains: dict, batch: uj.Batch) -> jax.Array:
        return uj.evaluate(uj.replace(batch, gains)).rmse.mean()

    scenario = uj.load("throughput")
    gains, batch = uj.select(scenario, *GAINS), uj.sample(scenario, 256)
    wider = uj.sample(scenario, 384)
    longer = uj.sample(dataclasses.replace(scenario, duration=3.0), 256)
    figures = {
        "first gradient": once(lambda: slopes(gains, batch)),
        "gradient, new batch size": once(lambda: slopes(gains, wider)),
        "gradient, new duration": once(lambda: slopes(gains, longer)),
        "gradient, 256 flights": quickest(lambda: slopes(gains, batch)),
    }
    assert all(np.isfinite(x).all() and x.any() for x in slopes(gains, batch).values())
    return figures


def one_flight() -> dict[str, float]:
    scenario = uj.load("throughput")
    scored(scenario, 0.2)
    return {"one flight": quickest(lambda: uj.evaluate(scenario))}


class Network(uj.Controller):
    """Two layers of 64 units, from 24 observations to thrust and body rates."""

    layers: eqx.nn.MLP

    def __call__(self, memory: None, state: Any, target: Any, dt: float) -> tuple:
        seen = (
            state.payload_position - target.position,
            state.payload_velocity - target.velocity,
            target.acceleration,
            jnp.asarray(state.orientation).ravel(),
            state.angular_velocity,
            jnp.asarray(state.cable_attitude),
        )
        action = self.layers(jnp.concatenate(seen))
        moment = 0.04 * (0.1 * action[1:] - state.angular_velocity)
        return uj.Wrench(jnp.array([0, 0, 10.8 + action[0]]), moment), memory


def network() -> dict[str, float]:
    """Each of 64 flights of 2 s has its own path, load and mass."""
    rotors = uj.Rotors(max_thrust=10.0, time_constant=0.03)
    layers = eqx.nn.MLP(24, 4, 64, 2, jnp.tanh, key=jax.random.key(0))
    path = uj.Lissajous([1, 1, 0.3], 0.1)
    vehicle = uj.QuadrotorPayload(rotors=rotors)
    scenario = uj.Scenario(vehicle, Network(layers), path, duration=2.0, dt=0.01)
    draw = np.random.default_rng(0).uniform
    rows = {
        "reference.amplitude": draw(0, [1, 1, 0.3], (64, 3)),
        "reference.frequency": draw(0.05, 0.3, (64, 3)),
        "vehicle.payload_mass": draw(0.1, 0.3, 64),
        "vehicle.mass": draw(0.8, 1.0, 64),
        "offset.position": draw(-0.1, 0.1, (64, 3)),
    }
    batch = uj.Batch(scenario, rows)
    weights = uj.select(batch, "controller.layers")

    @eqx.filter_jit
    @jax.grad
    def slopes(weights: dict, batch: uj.Batch) -> jax.Array:
        return uj.evaluate(uj.replace(batch, weights)).rmse.mean()

    figures = {"first gradient, network": once(lambda: slopes(weights, batch))}
    assert all(np.isfinite(x).all() and x.any() for x in slopes(weights, batch).values())
    return figures | {"gradient, network": quickest(lambda: slopes(weights, batch))}


def spline() -> dict[str, float]:
    vehicle = uj.QuadrotorPayload()
    points = np.random.default_rng(0).uniform(-2, 2, (7, 3))
    path = uj.MinimumSnap(points, order=6)
    scenario = uj.Scenario(vehicle, uj.PayloadController(vehicle), path, duration=5.0)
    return {"first rollout, seven-point spline": once(lambda: uj.rollout(scenario))}


CASES = {f.__name__: f for f in (forward, gradient, one_flight, network, spline)}

if __name__ == "__main__":
    uj.use_all_cores()  # which the release needs to be at its best
    jax.devices()
    print(json.dumps(CASES[sys.argv[1]]()))
