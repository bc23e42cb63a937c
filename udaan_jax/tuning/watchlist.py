"""The few corners nearest to missing a requirement, which stand for all during a descent."""

import dataclasses

import numpy as np

from udaan_jax._core import dotted
from udaan_jax.analysis.family import LoopFamily
from udaan_jax.optimize.parameters import Values
from udaan_jax.tuning.corners import NOMINAL
from udaan_jax.tuning.requirements import Margins
from udaan_jax.tuning.standard import Standard

_NEAR = 0.3  # a margin below this may soon bind
_MOST_WATCHED = 12
_NO_HOVER = -10.0  # the margin of a corner with no equilibrium


@dataclasses.dataclass(frozen=True)
class Watchlist:
    """Requirements, the linear loop at every corner, and which corners are `watched`."""

    standard: Standard
    corners: LoopFamily | None = None  # as of the last review, from which later ones start
    watched: tuple[int, ...] = (NOMINAL,)

    def linearised(self, values: Values) -> LoopFamily:
        """Return the loops of the watched corners, the nominal vehicle's first."""
        if self.corners is None:
            nominal = self.standard.conditions.take((NOMINAL,))
            return nominal.linearised(dotted.put_all(self.standard.scenario, values))
        return self.corners.take(self.watched).retuned(values)

    def margins(self, linear: LoopFamily) -> list[Margins]:
        """Return the margins of every requirement. One that cannot be evaluated is missed."""
        found = [
            x for requirement in self.standard.requirements for x in requirement.margins(linear)
        ]
        return [x._replace(value=np.where(np.isnan(x.value), -1.0, x.value)) for x in found]

    def reviewed(self, values: Values) -> tuple["Watchlist", bool]:
        """Return the list with the corners nearest to failing on it, and whether all hold."""
        if self.corners is None:
            scenario = dotted.put_all(self.standard.scenario, values)
            corners = self.standard.conditions.linearised(scenario)
        else:
            corners = self.corners.retuned(values)
        least = np.where(corners.hovers, np.inf, _NO_HOVER)
        wanted = set(np.flatnonzero(~corners.hovers)[:2].tolist())
        for readings, value, _ in self.margins(corners):
            np.minimum.at(least, readings.flight, value)
            value = np.where(readings.flight == NOMINAL, np.inf, value)
            for loop in np.unique(readings.loop):
                own = np.where(readings.loop == loop, value, np.inf)
                # Each requirement's weakest corner is watched however safe, as the gains will move.
                if own.min() < _NEAR or own.min() == value.min() < np.inf:
                    wanted.add(int(readings.flight[np.argmin(own)]))
        wanted |= {k for k in self.watched if least[k] < _NEAR}
        worst = sorted(wanted - {NOMINAL}, key=lambda k: (least[k], k))[: _MOST_WATCHED - 1]
        watchlist = Watchlist(self.standard, corners, (NOMINAL, *sorted(worst)))
        return watchlist, bool(corners.stable.all() and least.min() >= 0)
