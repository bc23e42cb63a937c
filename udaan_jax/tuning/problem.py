"""What a tuning is asked to do. Nothing here changes while it runs."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from udaan_jax.optimize.parameters import ParameterVector, Values
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario
from udaan_jax.tuning import selection, starts
from udaan_jax.tuning.costs import Cost, Costs
from udaan_jax.tuning.flights import Flights, corners
from udaan_jax.tuning.requirements import required_delay_margin, requirements
from udaan_jax.tuning.watchlist import Watchlist

UNSEEN_FLIGHTS = 1024
_STREAM = 0x74756E65  # keeps the tuner's flights apart from any that a user draws with this seed


@dataclasses.dataclass(frozen=True)
class Problem:
    """The numbers to tune, what they cost, what they must hold, and the flights that tell."""

    scenario: Scenario
    given: Values  # the tuned arrays as the scenario has them
    computed: Values  # those of them that the controller can compute from its model
    parameters: ParameterVector
    costs: Costs
    delay_margin: float  # s
    watchlist: Watchlist  # with the requirements as asked, before any corner is watched
    training: Flights
    validation: Flights
    unseen: Flights

    @staticmethod
    def of(
        scenario: Scenario, paths: Sequence[Reference], cost: Cost | None, seed: int
    ) -> "Problem":
        """Pose the problem in the scenario's own settings, along each of `paths`."""
        settings, given = scenario.tune, selection.tuned_values(scenario)
        computed = {p: x for p, x in starts.computed_gains(scenario).items() if p in given}
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed % 2**31), _STREAM), 3)
        delay_margin = required_delay_margin(scenario)
        asked = requirements(scenario.duration, delay_margin, settings.gain_margin)
        return Problem(
            scenario=scenario,
            given=given,
            computed=computed,
            parameters=selection.parameter_vector(scenario, given, computed),
            costs=Costs.of(settings, cost),
            delay_margin=delay_margin,
            watchlist=Watchlist(scenario, *corners(scenario), asked),
            training=Flights(scenario, paths, settings.flights, keys[0], settings.flights // 4),
            validation=Flights(scenario, paths, UNSEEN_FLIGHTS, keys[1]),
            unseen=Flights(scenario, paths, UNSEEN_FLIGHTS, keys[2]),
        )

    @property
    def anchor(self) -> np.ndarray:
        """The point towards which gains that the path does not excite are drawn."""
        return self.parameters.vector(self.computed)
