"""The sets of flights that a tuning uses: drawn at random, with a few from the corners."""

import copy
from collections.abc import Sequence

import jax
import numpy as np

from udaan_jax._core import dotted
from udaan_jax.optimize.parameters import Values
from udaan_jax.references import Reference
from udaan_jax.simulation import Batch, Scenario, local
from udaan_jax.tuning.corners import corners
from udaan_jax.tuning.costs import Assessment, Costs, assess, risk_and_gradient
from udaan_jax.tuning.draws import Stream, draw, key_of
from udaan_jax.vehicles import Environment

UNSEEN_FLIGHTS = 1024


class Flights:
    """Random flights with their noise, each flown along every one of the trajectories.

    Margins at hover say nothing of a large upset that saturates the actuators. So a training set
    starts with a few `guards`: flights from the corners of the uncertainty, offsets included.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: Sequence[Reference],
        count: int,
        stream: Stream,
        guards: int = 0,
    ) -> None:
        environment = scenario.environment
        calm = type(environment) is Environment and environment.turbulence is None
        all_alike = not scenario.uncertainty and scenario.observer is None and calm
        self.batch, self.key = draw(scenario, 1 if all_alike else count, stream), key_of(stream)
        self.paths, self.guards = paths, guards if scenario.uncertainty else 0
        if self.guards:
            rows, size = corners(scenario, at_hover=False)
            picks = np.random.default_rng(0).permutation(np.arange(1, max(size, 2)) % size)
            self._put_first({path: x[np.resize(picks, guards)] for path, x in rows.items()})

    def __len__(self) -> int:
        return len(self.batch) * len(self.paths)

    def describe(self, index: int) -> str:
        """Name the flight at this place in an `Assessment`."""
        path, flight = divmod(index, len(self.batch))
        return f"unseen flight {flight}" + f" on trajectory {path}" * (len(self.paths) > 1)

    def along(self, path: Reference, stretch: int = 1) -> Batch:
        """Return the batch on one trajectory, lasting `stretch` times as long."""
        changes = {"reference": path, "duration": self.batch.scenario.duration * stretch}
        spare = {"uncertainty": {}, "tune": None, "name": "", "plan": None}  # no flight reads them
        return dotted.put(
            self.batch, "scenario", dotted.put_all(self.batch.scenario, changes | spare)
        )

    def assess(self, values: Values, costs: Costs, stretch: int = 1) -> Assessment[np.ndarray]:
        """Return an `Assessment` in NumPy, with the first trajectory's flights first."""
        parts = [assess(values, x, self.key, costs) for x in self._batches(values, stretch)]
        return Assessment(*jax.tree.map(lambda *x: np.concatenate(x), *parts))

    def risk_and_gradient(
        self, values: Values, costs: Costs, tension_floor: float
    ) -> tuple[float, int, Values]:
        """Return the mean risk over trajectories, how many flights diverged, and the gradient."""
        parts = [
            risk_and_gradient(values, x, self.key, costs, self.guards, np.float32(tension_floor))
            for x in self._batches(values)
        ]
        (risk, diverged), gradient = jax.tree.map(lambda *x: np.sum(x, axis=0, dtype=float), *parts)
        count = len(parts)
        return float(risk) / count, int(diverged), {p: x / count for p, x in gradient.items()}

    def guarded_by(self, other: "Flights", indices: np.ndarray) -> "Flights":
        """Return a copy in which these flights of `other` replace up to half of the guards."""
        indices = indices[: self.guards // 2] % len(other.batch)
        new, old = (jax.device_get(x.batch.values) for x in (other, self))
        rows = {path: np.concatenate([new[path][indices], old[path]]) for path in old}
        guarded = copy.copy(self)
        guarded._put_first({path: x[: self.guards] for path, x in rows.items()})
        return guarded

    def _batches(self, values: Values, stretch: int = 1) -> list[Batch]:
        """Return the batch on each trajectory, in a form that loses no digit in `jax.jit`."""
        return [local.localised_for(self.along(path, stretch), values) for path in self.paths]

    def _put_first(self, rows: dict[str, np.ndarray]) -> None:
        old = jax.device_get(self.batch.values)
        rows = {path: np.concatenate([x, old[path][len(x) :]]) for path, x in rows.items()}
        self.batch = Batch(self.batch.scenario, rows, len(self.batch))
