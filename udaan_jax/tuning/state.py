"""All that changes during a search."""

import dataclasses
import time
from typing import NamedTuple

import numpy as np

from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.flights import Flights
from udaan_jax.tuning.watchlist import Watchlist


class Evaluation(NamedTuple):
    """The objective at one point."""

    x: np.ndarray
    value: float
    gradient: np.ndarray
    cost: float  # NaN where the loop was unstable, and so was not flown
    diverged: int
    holds: bool  # its requirements, at the watched corners
    seconds: float  # since the tuning began
    flights: int  # simulated so far


@dataclasses.dataclass(frozen=True, order=True)
class Candidate:
    """A point that was tried on every corner and validation flight. The lesser is the better."""

    diverged: int
    misses_margins: bool
    cost: float
    x: np.ndarray = dataclasses.field(compare=False)

    @property
    def sound(self) -> bool:
        """Whether it passed every check."""
        return not self.diverged and not self.misses_margins


@dataclasses.dataclass
class SearchState:
    """It holds the best point so far at every moment, so that a search can be interrupted."""

    watchlist: Watchlist  # its requirements are eased where no start holds those asked for
    training: Flights
    checkpoint: Checkpoint
    best: np.ndarray | None = None  # on the watched corners and training flights
    checked: Candidate | None = None  # the best on all of them
    flies_unstable: bool = False  # a last resort, where the linear loop shows no way
    history: list[Evaluation] = dataclasses.field(default_factory=list)
    known: dict[str, Evaluation] = dataclasses.field(default_factory=dict)  # by their inputs
    flights: int = 0  # simulated so far
    began: float = dataclasses.field(default_factory=time.monotonic)
