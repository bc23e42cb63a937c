"""The flatness map's commands, played with no feedback at all, fly each path."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from udaan_jax import references as paths
from udaan_jax.control import Controller
from udaan_jax.integrators import rkmk4
from udaan_jax.simulation import Scenario, rollout
from udaan_jax.vehicles import Environment, Quadrotor, QuadrotorPayload, RigidBody, Vehicle

STEPS = 2000
A, B = [0.2, -0.1, 1.0], [1.0, 0.5, 2.0]
POINTS = [A, B, [2.0, 0.0, 1.5], [1.0, -1.0, 1.0]]


def move(heading=0.0):
    return paths.PointToPoint(A, B, 2.0, order=7, heading=heading, turn=1.0)


def samples():
    t = np.arange(301) / 100
    return paths.fit_samples(t, np.sin(np.outer(t, [1, 2, 0.5])).round(4), headings=t / 2)


CASES = {
    "lissajous": (QuadrotorPayload, lambda: paths.Lissajous(B, [0.2, 0.4, 0.1], heading_rate=1)),
    "helix": (Quadrotor, lambda: paths.Helix(1, 0.3, heading_rate=2, climb_rate=0.2)),
    "function": (Quadrotor, lambda: paths.FunctionPath(lambda t: [jnp.cos(t), t, 1], jnp.sin)),
    "line": (Quadrotor, lambda: paths.Line(A, B, 2.0, heading=1.0)),
    "snap": (Quadrotor, lambda: paths.MinimumSnap(POINTS, heading=[0, 1, 0.5, 2])),
    "spline": (QuadrotorPayload, lambda: paths.MinimumSnap(POINTS, [0, 2, 3, 5], order=6)),
    "samples": (QuadrotorPayload, samples),
    "flip": (Quadrotor, lambda: paths.Flip(A, heading=0.5)),
    "roll": (Quadrotor, lambda: paths.Flip(A, direction="left")),
    "loop": (Quadrotor, lambda: paths.VerticalLoop(A, heading=-1.0)),
    "sequence": (
        Quadrotor,
        lambda: paths.PathSequence(
            [paths.Shifted(move(), A), paths.TimeScaled(move(1.0), 2)], None, "relative"
        ),
    ),
    "turning": (RigidBody, lambda: paths.Turning(move(), [1, 1, 0], 0.2, rate=[0, 0, 1])),
    "facing": (Quadrotor, lambda: paths.FacingForward(paths.Circle(1, 0.3))),
}


@jax.jit
def fly(vehicle, start, commands, dt):
    """Integrate under commands given at each step's start, middle and end."""
    calm = Environment().steady()

    def step(state, three):
        def command(elapsed):
            return jax.tree.map(lambda x: x[jnp.round(2 * elapsed / dt).astype(int)], three)

        state = vehicle.advance(state, command, calm, dt, rkmk4)
        return state, vehicle.steered_point(state)

    return jax.lax.scan(step, start, commands)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_replay(name, x64):
    vehicle, path = (build() for build in CASES[name])
    dt = (float(getattr(path, "duration", None) or 4.0) - 1e-12) / STEPS
    times = np.arange(2 * STEPS + 1) * dt / 2
    states, commands = jax.jit(jax.vmap(lambda t: vehicle.trim(path, t)))(times)
    stages = 2 * np.arange(STEPS)[:, None] + np.arange(3)
    start = jax.tree.map(lambda x: x[0], states)
    flown = fly(vehicle, start, jax.tree.map(lambda x: x[stages], commands), dt)
    np.testing.assert_allclose(flown, vehicle.steered_point(states)[2::2], rtol=0, atol=1e-4)


class FeedForward(Controller):
    model: Vehicle

    def target(self, reference, t):
        return self.model.trim(reference, t + 0.0005).command  # the middle of the step it is held

    def __call__(self, memory, state, target, dt):
        return target, memory


@pytest.mark.slow
def test_the_simulator_flies_a_flip_open_loop(x64):
    vehicle = Quadrotor()
    flight = rollout(Scenario(vehicle, FeedForward(vehicle), paths.Flip(A), duration=2.5, dt=0.001))
    assert np.abs(flight.error).max() < 2e-3
    assert flight.states.orientation.matrix[:, 2, 2].min() < -0.999
