"""udaan_jax, called as a user would call it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import udaan_jax as uj
from benchmarks.throughput.jobs import Job

GAINS = ("controller.*.kp", "controller.*.kd")


def scenario_for(job: Job) -> uj.Scenario:
    """Return the "throughput" scenario, changed as the contender's name says."""
    scenario = uj.load("throughput")
    changes: dict[str, Any] = {}
    if job.steps != scenario.steps:
        changes["duration"] = job.steps * scenario.dt
    if job.contender.endswith("-noisy"):
        changes |= {"delay": 0.010, "observer": uj.Noise(velocity=0.02, angular_velocity=0.02)}
    if job.contender.endswith("-load"):
        airframe = uj.select(scenario.vehicle, "mass", "inertia", "drag")
        rotors = scenario.vehicle.rotors  # pyright: ignore[reportAttributeAccessIssue]
        vehicle = uj.QuadrotorPayload(**airframe, rotors=rotors, payload_mass=0.2, cable_length=1.0)
        changes |= {"vehicle": vehicle, "controller": uj.PayloadController(vehicle)}
    return dataclasses.replace(scenario, **changes) if changes else scenario


def targets(scenario: uj.Scenario) -> Any:
    """Return the controller's target at every step."""
    times = scenario.dt * jnp.arange(scenario.steps)
    return jax.vmap(lambda t: scenario.controller.target(scenario.reference, t))(times)


def prepare(job: Job) -> Callable[[], tuple]:
    """Return a function that gives each flight's RMSE, and the parts of the gradient."""
    batch = uj.sample(scenario_for(job), job.flights)
    fast = not job.contender.endswith("-plain")
    if job.mode == "forward":
        return lambda: (jax.block_until_ready(uj.evaluate(batch, fast=fast)).rmse, [])

    def cost(gains: dict, batch: uj.Batch) -> tuple[jax.Array, jax.Array]:
        rmse = uj.evaluate(uj.replace(batch, gains), fast=fast).rmse
        return rmse.mean(), rmse

    gains, differentiate = uj.select(batch, *GAINS), jax.jit(jax.grad(cost, has_aux=True))

    def run() -> tuple:
        gradient, rmse = jax.block_until_ready(differentiate(gains, batch))
        return rmse, list(gradient.values())

    return run
