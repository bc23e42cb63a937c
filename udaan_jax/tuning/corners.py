"""The corners of the uncertainty, and the nominal vehicle among them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.display import numbers
from udaan_jax._core.quantities import NonNegative
from udaan_jax.analysis import envelope
from udaan_jax.analysis.envelope import Envelope
from udaan_jax.analysis.family import LoopFamily, matters_at_hover
from udaan_jax.optimize.parameters import Values
from udaan_jax.references import Reference
from udaan_jax.simulation import Scenario
from udaan_jax.simulation.uncertainty import spread_shape, value_at

_SAMPLE = 256  # corners that stand for any more, until weaker ones are found
MAX_CORNERS = 2048  # linear loops that are held at once
NOMINAL = 0  # the row of the scenario's own values


class Conditions(NamedTuple):
    """The values at which margins must hold: nominal, in the middle, and at each corner.

    A row is a vehicle at an operating point.
    """

    rows: Values
    size: int
    middle: int  # its row, which is the nominal one if they are the same
    omitted: int  # corners that have no row
    signs: np.ndarray  # of each row, -1 or 1 for each varying component; 0 if it is no corner
    points: np.ndarray  # of each row, an index into the envelope
    envelope: Envelope

    @staticmethod
    def of(scenario: Scenario, others: Sequence[Reference] = ()) -> "Conditions":
        """Return those of the scenario's uncertainty, on its own trajectory and any others."""
        rows, size = corners(scenario)
        nominal = {path: np.asarray(dotted.get(scenario, path), float) for path in rows}
        apart = not all(np.allclose(x[0], nominal[p], rtol=1e-6, atol=0) for p, x in rows.items())
        rows = {p: np.concatenate([nominal[p][None], x[1 - apart :]]) for p, x in rows.items()}
        signs = _first_signs(_varying(scenario, at_hover=True))
        omitted = max(2 ** signs.shape[1] - max(size - 1, 1), 0)
        signs = np.concatenate([signs[: int(apart)], signs])
        within = Envelope.of(scenario, others)
        vehicle, point = within.pairs(size + apart, nominal=1)
        rows = within.rows(rows, vehicle, point)
        return Conditions(rows, len(point), int(apart), omitted, signs[vehicle], point, within)

    @property
    def vehicles(self) -> int:
        """How many different vehicles the rows hold."""
        return int(np.sum(self.points == 0))

    def with_all(self, scenario: Scenario) -> "Conditions":
        """Return these and then every other corner."""
        return self._with(scenario, _all_signs(self.signs.shape[1]))

    def with_neighbours(self, scenario: Scenario, rows: Iterable[int]) -> "Conditions":
        """Return these and then the corners that differ from one of `rows` in one component."""
        flips = 1 - 2 * np.eye(self.signs.shape[1])
        return self._with(scenario, [x for k in sorted(rows) for x in flips * self.signs[k]])

    def _with(self, scenario: Scenario, signs: Iterable[np.ndarray]) -> "Conditions":
        known = set(map(tuple, self.signs))
        new = np.array([x for x in dict.fromkeys(map(tuple, signs)) if x not in known])
        if not len(new):
            return self
        vehicle, point = self.envelope.pairs(len(new), nominal=0)
        more = _rows(scenario, _varying(scenario, at_hover=True), new)
        more = self.envelope.rows(more, vehicle, point)
        rows = {path: np.concatenate([x, more[path]]) for path, x in self.rows.items()}
        size, omitted = self.size + len(point), self.omitted - len(new)
        all_signs, points = np.concatenate([self.signs, new[vehicle]]), np.r_[self.points, point]
        return Conditions(rows, size, self.middle, omitted, all_signs, points, self.envelope)

    def take(self, indices: tuple[int, ...]) -> "Conditions":
        """Return only these rows, of which the first must be the nominal one."""
        rows = {path: x[list(indices)] for path, x in self.rows.items()}
        omitted = self.omitted + self.size - len(indices)
        signs, points = self.signs[list(indices)], self.points[list(indices)]
        return Conditions(rows, len(indices), NOMINAL, omitted, signs, points, self.envelope)

    def linearised(self, scenario: Scenario, *, exact: bool = False) -> LoopFamily:
        """Return the scenario's linear loop at each row."""
        return LoopFamily(scenario, self.rows, self.size, exact=exact)

    def describe(self, row: int) -> str:
        """Say what the values in one row are."""
        return describe_condition(self.rows, row)


def is_nominal(rows: Values, size: int) -> np.ndarray:
    """Mark the rows that hold the nominal vehicle, at whichever operating point."""
    same = [(x == x[NOMINAL]).reshape(size, -1) for x in envelope.of_vehicle(rows).values()]
    return np.hstack([np.ones((size, 1), bool), *same]).all(axis=1)


def describe_condition(rows: Values, row: int) -> str:
    """Say which vehicle a row holds, and at which operating point unless that is nominal."""
    values = envelope.of_vehicle(rows)
    is_own = all(np.array_equal(x[row], x[NOMINAL]) for x in values.values())
    vehicle = "the nominal vehicle" if is_own else describe_row(values, row)
    return ", ".join(filter(None, [vehicle, envelope.describe(rows, row)]))


def describe_row(rows: Values, row: int) -> str:
    """Write one row's values, with an inertia as its diagonal."""
    values = {p: np.diag(x[row]) if x.shape[1:] == (3, 3) else x[row] for p, x in rows.items()}
    return "; ".join(f"{path} = {numbers(x)}" for path, x in values.items())


def corners(scenario: Scenario, *, at_hover: bool = True) -> tuple[Values, int]:
    """Return rows, and their count, for the middle and then the corners of the uncertainty.

    With `at_hover`, only what affects a hover varies. Of over 256 corners, 256 are sampled.
    """
    varying = _varying(scenario, at_hover=at_hover)
    signs = _first_signs(varying)
    return _rows(scenario, varying, signs), len(signs)


def _rows(scenario: Scenario, varying: Values, signs: np.ndarray) -> Values:
    rows, used = {}, 0
    for path, components in varying.items():
        spread = np.zeros((len(signs), *components.shape))
        columns = signs[:, used : (used := used + int(components.sum()))]
        spread.reshape(len(signs), -1)[:, components.ravel()] = columns
        rows[path] = value_at(scenario, path, scenario.uncertainty[path], spread)
        if isinstance(dotted.quantity_at(scenario, path), NonNegative):  # a Normal may cross zero
            least = 0.05 * np.asarray(dotted.get(scenario, path))
            rows[path] = np.where(rows[path] < 0, least, rows[path])
    return rows


def _varying(scenario: Scenario, *, at_hover: bool) -> Values:
    """Mark the components of each uncertain value whose range has some width."""
    marks = {}
    for path, distribution in scenario.uncertainty.items():
        if matters_at_hover(path) or not at_hover:
            shape = spread_shape(scenario, path)
            each = np.eye(math.prod(shape)).reshape(-1, *shape)
            low, high = (value_at(scenario, path, distribution, sign * each) for sign in (-1, 1))
            marks[path] = (low != high).reshape(len(each), -1).any(axis=1).reshape(shape)
    return marks


def _first_signs(varying: Values) -> np.ndarray:
    """Return the signs of the middle, and then of all the corners or a sample of them."""
    width = sum(int(x.sum()) for x in varying.values())
    middle = np.zeros((1, width))
    if 2**width <= _SAMPLE:
        return np.concatenate([middle, _all_signs(width)]) if width else middle
    drawn = np.random.default_rng(0).choice([-1.0, 1.0], (4 * _SAMPLE, width))
    distinct = np.sort(np.unique(drawn, axis=0, return_index=True)[1])
    return np.concatenate([middle, drawn[distinct[:_SAMPLE]]])


def _all_signs(width: int) -> np.ndarray:
    return np.array(list(itertools.product([-1.0, 1.0], repeat=width)))
