"""What a tuning is asked to do. Nothing here changes while it runs."""

import dataclasses
import functools

import numpy as np

from udaan_jax.optimize.parameters import ParameterVector, Values
from udaan_jax.simulation import Scenario
from udaan_jax.tuning import selection, starts
from udaan_jax.tuning.flights import UNSEEN_FLIGHTS, Flights
from udaan_jax.tuning.standard import Standard


@dataclasses.dataclass(frozen=True)
class Problem:
    """The numbers to tune, the standard that they must meet, and the flights to learn from."""

    standard: Standard
    given: Values  # the tuned arrays as the scenario has them
    computed: Values  # those of them that the controller can compute from its model
    parameters: ParameterVector
    hint: Values | None = None  # a further start, such as the gains for a neighbouring margin

    @staticmethod
    def of(standard: Standard) -> "Problem":
        """Pose the problem in the settings of the standard's scenario."""
        scenario, given = standard.scenario, selection.tuned_values(standard.scenario)
        computed = {p: x for p, x in starts.computed_gains(scenario).items() if p in given}
        parameters = selection.parameter_vector(scenario, given, computed)
        return Problem(standard, given, computed, parameters)

    @functools.cached_property
    def training(self) -> Flights:
        """The flights whose cost is minimised, before any has been made a guard."""
        count = self.scenario.tune.flights
        return self.standard.draw("training", count, guards=count // 4)

    @functools.cached_property
    def validation(self) -> Flights:
        """The many flights on which the search checks itself."""
        return self.standard.draw("validation", UNSEEN_FLIGHTS)

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was given."""
        return self.standard.scenario

    @functools.cached_property
    def anchor(self) -> np.ndarray:
        """The point towards which gains that the path does not excite are drawn."""
        return self.parameters.vector(self.computed)
