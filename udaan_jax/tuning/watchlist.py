"""The few corners nearest to missing a requirement, which stand for all during a descent."""

import dataclasses

from udaan_jax._core import dotted
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.optimize.parameters import Values
from udaan_jax.tuning import weakest
from udaan_jax.tuning.corners import NOMINAL, Conditions
from udaan_jax.tuning.requirements import Margins
from udaan_jax.tuning.standard import Standard

_MOST_WATCHED = 12


@dataclasses.dataclass(frozen=True)
class Watchlist:
    """Requirements, the linear loop at every corner, and which corners are `watched`."""

    standard: Standard
    conditions: Conditions  # the standard's, and then any that a review has added
    corners: LoopFamily | None = None  # as of the last review, from which later ones start
    watched: tuple[int, ...] = (NOMINAL,)

    def linearised(self, values: Values) -> LoopFamily:
        """Return the loops of the watched corners, the nominal vehicle's first."""
        if self.corners is None:
            nominal = self.conditions.take((NOMINAL,))
            return nominal.linearised(dotted.put_all(self.standard.scenario, values))
        return self.corners.take(self.watched).retuned(values)

    def margins(self, linear: LoopFamily) -> list[Margins]:
        """Return the margins of every requirement."""
        return weakest.margins(self.standard.requirements, linear)

    def reviewed(self, values: Values) -> tuple["Watchlist", bool]:
        """Return the list with the corners nearest to failing on it, and whether all hold."""
        standard = self.standard
        if self.corners is None:
            corners = self.conditions.linearised(dotted.put_all(standard.scenario, values))
        else:
            corners = self.corners.retuned(values)
        conditions, corners, least, wanted = weakest.survey(
            standard.scenario, standard.requirements, self.conditions, corners
        )
        wanted |= {k for k in self.watched if least[k] < weakest.NEAR}
        worst = sorted(wanted - {NOMINAL}, key=lambda k: (least[k], k))[: _MOST_WATCHED - 1]
        watchlist = Watchlist(standard, conditions, corners, (NOMINAL, *sorted(worst)))
        return watchlist, bool(corners.stable.all() and least.min() >= 0)
