"""Flying a plan in closed loop, over the scenario's uncertainty, and counting collisions."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from udaan_jax._core import dotted, origin
from udaan_jax._core.arrays import Scalar
from udaan_jax.references import Obstacle
from udaan_jax.simulation import Sample, Scenario, evaluate, local, sample
from udaan_jax.vehicles.clearance import clearances

FLIGHTS = 1024
SETTLING = 2.0  # s flown after the arrival, in which an overshoot may still hit something
_SAFETY = 0.2  # of the clearance asked for, which the automatic reserve leaves unused


class Proof(NamedTuple):
    """One entry for each flight."""

    rmse: np.ndarray
    diverged: np.ndarray
    collided: np.ndarray
    grazed: np.ndarray  # it came within a fifth of the clearance
    min_tension: np.ndarray | None


@dataclasses.dataclass(eq=False)  # as a measure, it is known by its identity
class Prover:
    """Flies plans of one scenario, through one compiled program."""

    seed: int
    obstacles: tuple[Obstacle, ...] = ()
    near: float = 0.0
    translation_invariant = True

    def __call__(self, scenario: Scenario, seen: Sample) -> tuple[Scalar, Scalar]:
        least = clearances(scenario.vehicle, seen.state, self.obstacles).min(initial=jnp.inf)
        return (least < 0).astype(float), (least < self.near).astype(float)

    def fly(self, planned: Scenario, attempt: int) -> Proof:
        """Return the proof on flights of their own for each attempt."""
        flown = dotted.put(planned, "duration", planned.duration + SETTLING)
        task = dotted.get(local.localised(flown), "plan")
        self.obstacles, self.near = origin.rounded(task.avoid), _SAFETY * float(task.clearance)
        draws, noise = jax.random.split(jax.random.fold_in(jax.random.key(self.seed), attempt))
        batch = sample(flown, FLIGHTS if is_random(planned) else 1, key=draws)
        scores = jax.device_get(evaluate(batch, key=noise, measure=self))
        collided, grazed = (share > 0 for share in scores.measured)
        return Proof(scores.rmse, scores.diverged, collided, grazed, scores.min_tension)


def is_random(scenario: Scenario) -> bool:
    """Tell whether a scenario's flights differ from each other."""
    gusts = getattr(scenario.environment, "turbulence", None)
    return bool(scenario.uncertainty) or scenario.observer is not None or gusts is not None
