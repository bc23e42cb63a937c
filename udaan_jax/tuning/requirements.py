"""What is required of a set of gains. A new requirement is one class, listed in `standard.py`."""

from typing import NamedTuple, Protocol

import numpy as np

from udaan_jax.analysis.family import LoopFamily, Readings
from udaan_jax.tuning.evidence import Examination
from udaan_jax.tuning.verdict import Check


class Margins(NamedTuple):
    """By how much each of some readings meets a requirement: smooth, and free of units."""

    readings: Readings
    value: np.ndarray  # zero or more where it is met, and infinite where it does not apply
    slope: np.ndarray  # its derivative by the reading


class Requirement(Protocol):
    """Something that gains must hold. The search follows `margins`, and the verdict `checks`."""

    def margins(self, linear: LoopFamily) -> list[Margins]:
        """Return constraints on linear loops, of which the first is the nominal vehicle's.

        The search makes its penalty from them. What only flights can show has none.
        """
        return []

    def checks(self, examination: Examination) -> list[Check]:
        """Evaluate the requirement exactly, and describe what binds it."""
        ...
