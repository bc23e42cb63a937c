"""The corners nearest to missing a requirement, sought also where only a sample is at hand."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.family import LoopFamily
from udaan_jax.simulation import Scenario
from udaan_jax.tuning.corners import MAX_CORNERS, NOMINAL, Conditions, is_nominal
from udaan_jax.tuning.requirements import Margins, Requirement

NEAR = 0.3  # a margin below this may soon bind
_WEAKER = 1e-3  # by less, another operating point only repeats the nominal one
_NO_HOVER = -10.0  # the margin of a corner with no equilibrium


class Survey(NamedTuple):
    """Conditions with their linear loops, and how near each is to failing."""

    conditions: Conditions
    linear: LoopFamily
    least: np.ndarray  # the least margin in each row
    weakest: set[int]  # the rows that bind a requirement, or soon may


def margins(requirements: Sequence[Requirement], linear: LoopFamily) -> list[Margins]:
    """Return the margins of every requirement. One that cannot be evaluated is missed."""
    found = [x for requirement in requirements for x in requirement.margins(linear)]
    return [x._replace(value=np.where(np.isnan(x.value), -1.0, x.value)) for x in found]


def survey(
    scenario: Scenario,
    requirements: Sequence[Requirement],
    conditions: Conditions,
    linear: LoopFamily,
) -> Survey:
    """Find the weakest corners. If all hold, add their neighbours until none of those is weaker."""
    least, weakest = _rank(requirements, linear)
    doubtful = least.min() >= 0  # a corner that fails already gives the search enough to do
    while doubtful and conditions.omitted and conditions.vehicles < MAX_CORNERS:
        conditions = conditions.with_neighbours(scenario, weakest)
        if not (added := conditions.size - linear.size):
            break
        rows = {path: x[-added:] for path, x in conditions.rows.items()}
        linear = linear.extended(rows, added)
        least, weakest = _rank(requirements, linear)
    return Survey(conditions, linear, least, weakest)


def _rank(requirements: Sequence[Requirement], linear: LoopFamily) -> tuple[np.ndarray, set[int]]:
    least = np.where(linear.hovers, np.inf, _NO_HOVER)
    weakest = set(np.flatnonzero(~linear.hovers)[:2].tolist())
    nominal = is_nominal(linear.rows, linear.size)
    for readings, value, _ in margins(requirements, linear):
        np.minimum.at(least, readings.flight, value)
        at_points = np.where(nominal[readings.flight], value, np.inf)
        at_points -= _WEAKER * (readings.flight == NOMINAL)
        value = np.where(nominal[readings.flight], np.inf, value)
        for loop in np.unique(readings.loop):
            own = np.where(readings.loop == loop, value, np.inf)
            # Each requirement's weakest corner counts however safe, as the gains will move.
            if own.min() < NEAR or own.min() == value.min() < np.inf:
                weakest.add(int(readings.flight[np.argmin(own)]))
            if (own := np.where(readings.loop == loop, at_points, np.inf)).min() < NEAR:
                weakest.add(int(readings.flight[np.argmin(own)]))
    return least, weakest
