"""All that changes during a search."""

import dataclasses
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from udaan_jax.optimize.sqp import Point
from udaan_jax.tuning.checkpoint import Checkpoint
from udaan_jax.tuning.flights import Flights
from udaan_jax.tuning.watchlist import Watchlist


class Evaluation(NamedTuple):
    """The objective at one point."""

    point: Point
    holds: bool  # its requirements, at the watched corners
    cost: float  # NaN where it was not flown
    diverged: int
    seconds: float  # since the tuning began
    flights: int  # simulated so far


@dataclasses.dataclass(frozen=True, order=True)
class Candidate:
    """A point that was tried on every corner and validation flight. The lesser is the better."""

    diverged: int
    misses_margins: bool
    pushes: bool  # a cable is in compression
    cost: float
    x: np.ndarray = dataclasses.field(compare=False)

    @property
    def sound(self) -> bool:
        """Whether it passed every check."""
        return not (self.diverged or self.misses_margins or self.pushes)


@dataclasses.dataclass
class SearchState:
    """It holds the best point so far at every moment, so that a search can be interrupted."""

    watchlist: Watchlist
    training: Flights
    checkpoint: Checkpoint
    report: Callable[[str, int], None]  # told the stage, and the evaluations so far
    best: np.ndarray | None = None  # on the watched corners and training flights
    checked: Candidate | None = None  # the best on all of them
    tension_floor: float = 0.0  # N, below which tension costs; set once a cable nears compression
    flies_unstable: bool = False  # a last resort, where the linear loop shows no way
    history: list[Evaluation] = dataclasses.field(default_factory=list)
    known: dict[str, Evaluation] = dataclasses.field(default_factory=dict)  # by their inputs
    flights: int = 0  # simulated so far
    began: float = dataclasses.field(default_factory=time.monotonic)

    def announce(self, stage: str) -> None:
        """Say what the search is doing."""
        self.report(stage, len(self.history))
