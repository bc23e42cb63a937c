"""A planning problem as a nonlinear program, with its limits imposed at sample times.

The variables are the spline's free control points, then the logarithm of the duration, then the
spline's clock at each point to be passed. The objective is the logarithm of the cost.
"""

import dataclasses
import functools

import numpy as np

from udaan_jax.planning.arrow import Arrow, ArrowDerivatives, Rows
from udaan_jax.planning.demands import Demands
from udaan_jax.planning.flat import Course, Limit
from udaan_jax.planning.spline import Spline

_MANY_POINTS = 16
_WITHIN = 0.996  # of a point's radius, so that a flight which tracks well passes inside it too


@dataclasses.dataclass(frozen=True)
class Transcription:
    """Its constraints are each limit at each sample, each point's radius, and the points' order."""

    course: Course
    spline: Spline
    demands: Demands
    limits: list[tuple[int, Limit]]
    clock: np.ndarray  # of the samples
    quadrature: np.ndarray  # each sample's weight in the cost
    margin: float  # by which the limits are tightened, as a share of their scale

    def packed(self, points: np.ndarray, duration: float, passing: np.ndarray) -> np.ndarray:
        """Return the variables."""
        return np.concatenate([points[self.spline.free].ravel(), [np.log(duration)], passing])

    def unpacked(self, x: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """Return every control point, the duration, and the clock at each point passed."""
        first, last = self.course.end_points(self.spline)
        points = np.concatenate([first, x[: self._timing].reshape(-1, self._axes), last])
        duration = self.course.duration or float(np.exp(np.clip(x[self._timing], -9, 12)))
        return points, duration, x[self._timing + 1 :]

    def times(self, x: np.ndarray, clock: np.ndarray) -> np.ndarray:
        """Return when the flight reaches these readings of the spline's clock."""
        return self.demands.flat.times(self.spline, *self.unpacked(x)[:2], clock)

    def limited(self, x: np.ndarray) -> np.ndarray:
        """Return, for each sample and limit, the quantity that is limited."""
        return self.demands.values(self._jets(x)[0])[:, self._columns]

    def excess(self, limited: np.ndarray) -> np.ndarray:
        """Return by how much such quantities are past their limits, as shares of their scales."""
        return (limited - [limit.value for _, limit in self.limits]) * self._factors

    def misses(self, x: np.ndarray) -> np.ndarray:
        """Return the distance from each point at which it is passed."""
        places = self.demands.flat.located(self._passes(x)[0][:, 0])
        return np.linalg.norm(places - self.course.through, axis=1)

    def values(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        (_, duration, passing), rows = self.unpacked(x), self.demands.values(self._jets(x)[0])
        radii = self.course.radii
        gates = (self.misses(x) ** 2 - (_WITHIN * radii) ** 2) / (2 * self._gate_scales)
        order = (
            -np.diff([0, *passing, self.spline.spans])[: len(radii) and None] / self.spline.spans
        )
        limits = self.excess(rows[:, self._columns]) + self.margin
        cost = duration * (self.quadrature @ rows[:, 0])
        return float(np.log(cost)), np.concatenate([limits.ravel(), gates, order])

    def derivatives(self, x: np.ndarray, multipliers: np.ndarray) -> ArrowDerivatives:
        jets, weights = self._jets(x)
        (samples, orders, axes), course = jets.shape, self.course
        count, order = samples * len(self.limits), np.arange(orders).repeat(axes)
        scale = course.quickest ** order.astype(float) / course.length
        rows, slopes, curvature_of = self.demands.expanded(jets, 1 / scale)
        shares = self.quadrature / (self.quadrature @ rows[:, 0])
        pulls = np.zeros_like(rows)  # the Lagrangian's weight on each value
        of_limits = multipliers[:count].reshape(samples, -1) * self._factors
        np.add.at(pulls.T, self._columns, of_limits.T)
        pulls[:, 0] = shares
        pull, curvature = np.einsum("sv,svz->sz", pulls, slopes), curvature_of(pulls)

        # The chain rule, to a sample's own variables: its control points and then the duration.
        flat, timed = jets.reshape(samples, -1), course.duration is None
        by_points = np.einsum("sdk,ab->sdakb", weights, np.eye(axes))
        by_points = by_points.reshape(samples, axes * orders, -1)
        chain = np.concatenate([by_points, -timed * (order * flat)[..., None]], axis=2)
        blocks = chain.mT @ curvature @ chain
        bend = -timed * np.einsum("sz,szk->sk", order * pull, chain)
        blocks[:, -1] += bend
        blocks[:, :-1, -1] += bend[:, :-1]
        local, (places, cells) = slopes @ chain, self._layout

        pushes = (shares[:, None] * local[:, 0]).ravel()
        gradient = np.bincount(places.ravel(), pushes, self._size + 1)[:-1]
        gradient[self._timing] += timed
        groups = [Rows(local[:, self._columns] * self._factors[:, None], places, cells, blocks)]
        if len(course.radii):
            groups += [self._gate_rows(x, multipliers[count:]), self._order_rows]
        metric = self._arrow.summed(chain.mT @ (chain * (scale[:, None] ** 2 / samples)), cells)
        floor = np.full(len(x), 1e-6 / course.length**2)
        floor[self._timing :] = 1.0, *[10 / self.spline.spans**2] * len(course.radii)
        return ArrowDerivatives(self._arrow, gradient, groups, metric + self._arrow.diagonal(floor))

    def _gate_rows(self, x: np.ndarray, multipliers: np.ndarray) -> Rows:
        count = len(self.course.radii)
        table, acting, weights = self._passes(x)
        (flat, velocity, acceleration), axes = table.swapaxes(0, 1), self._axes
        # Of half the squared miss, in the flat output.
        pull, curvature = self.demands.flat.miss_derivatives(flat, self.course.through)
        by_points = np.einsum("gk,ab->gakb", weights[:, 0], np.eye(axes)).reshape(count, axes, -1)
        chain = np.concatenate([by_points, velocity[..., None]], axis=2)
        blocks = chain.mT @ curvature @ chain
        cross = np.einsum("gk,ga->gka", weights[:, 1], pull).reshape(count, -1)
        blocks[:, -1, :-1] += cross
        blocks[:, :-1, -1] += cross
        blocks[:, -1, -1] += np.sum(pull * acceleration, axis=1)
        places = self._places(acting, self._timing + 1 + np.arange(count))
        slopes = pull[:, None] @ chain / self._gate_scales[:, None, None]
        pulls = (multipliers[:count] / self._gate_scales)[:, None, None]
        return Rows(slopes, places, self._arrow.cells(places), pulls * blocks)

    @functools.cached_property
    def _order_rows(self) -> Rows:
        """Each point's clock less that of the next."""
        clocks = [self._size, *range(self._timing + 1, self._size), self._size]
        places = np.column_stack([clocks[:-1], clocks[1:]])
        slopes = np.tile([1.0, -1.0], (len(places), 1, 1)) / self.spline.spans
        return Rows(slopes, places, self._arrow.cells(places), np.zeros(()))

    def _jets(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the jet at each sample, and its weights on the control points that act there."""
        (points, duration, _), (acting, weights) = self.unpacked(x), self._basis
        weights = weights * (self.spline.spans / duration) ** np.arange(weights.shape[1])[:, None]
        jets = weights @ (points[acting] - points[acting[:, :1]])  # differences keep the digits
        jets[:, 0] += points[acting[:, 0]]
        return jets, weights

    def _passes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the spline at each point with two derivatives in the clock, and its basis."""
        points, _, passing = self.unpacked(x)
        acting, weights = self.spline.basis(passing, 3)
        return weights @ points[acting], acting, weights

    def _places(self, acting: np.ndarray, last: int | np.ndarray) -> np.ndarray:
        """Return the variable of each local one. Those that are fixed get one past the end."""
        free = acting - self.spline.degree
        places = (self._axes * free[..., None] + np.arange(self._axes)).reshape(len(acting), -1)
        places = np.where((places < 0) | (places >= self._timing), self._size, places)
        return np.column_stack([places, np.broadcast_to(last, len(acting))])

    @functools.cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables of each sample, and the cells of its block."""
        places = self._places(self._basis[0], self._timing)
        return places, self._arrow.cells(places)

    @property
    def _arrow(self) -> Arrow:
        return Arrow(self._timing, self._axes * (self.spline.degree + 1), self._size)

    @property
    def _axes(self) -> int:
        return self.course.stops.shape[1]

    @property
    def _timing(self) -> int:
        return self._axes * (self.spline.spans - self.spline.degree)

    @property
    def _size(self) -> int:
        return self._timing + 1 + len(self.course.radii)

    @property
    def _gate_scales(self) -> np.ndarray:
        """Where the points are few, each bears more of the cost, and so is held more firmly."""
        radii, length = self.course.radii, self.course.length
        return length * np.maximum(radii, 0.1 * length) * min(len(radii) / _MANY_POINTS, 1)

    @functools.cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        return self.spline.basis(self.clock, self.demands.order + 1)

    @functools.cached_property
    def _columns(self) -> np.ndarray:
        return np.array([column for column, _ in self.limits], int)

    @functools.cached_property
    def _factors(self) -> np.ndarray:
        return np.array([(1 if x.at_most else -1) / x.scale for _, x in self.limits])
