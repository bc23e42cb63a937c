"""A planning problem as a nonlinear program, with its limits imposed at sample times.

The variables are the spline's free control points, then the logarithm of the duration, then the
spline's clock at each point to be passed. The objective is the logarithm of the cost.
"""

import dataclasses
import functools

import numpy as np
import scipy

from udaan_jax.optimize.interior_point import Derivatives
from udaan_jax.planning.demands import Demands
from udaan_jax.planning.flat import Course, Limit
from udaan_jax.planning.spline import Spline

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

    def derivatives(self, x: np.ndarray, multipliers: np.ndarray) -> Derivatives:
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
        local, places = slopes @ chain, self._places(self._basis[0], self._timing)

        gradient = self._summed(shares[:, None] * local[:, 0], places)
        gradient[self._timing] += timed
        jacobian = self._rows(local[:, self._columns] * self._factors[:, None], places)
        metric = self._assembled(chain.mT @ (chain * scale[:, None] ** 2) / samples, places)
        floor = np.full(len(x), 1e-6 / course.length**2)
        floor[self._timing :] = 1.0, *[10 / self.spline.spans**2] * len(self.course.radii)
        gates, curving = self._gate_derivatives(x, multipliers[count:])
        return Derivatives(
            gradient,
            scipy.sparse.vstack([jacobian, gates], format="csr"),
            self._assembled(blocks, places) + curving,
            metric + np.diag(floor),
        )

    def _gate_derivatives(
        self, x: np.ndarray, multipliers: np.ndarray
    ) -> tuple["scipy.sparse.csr_array", np.ndarray]:
        count = len(self.course.radii)
        if not count:
            return scipy.sparse.csr_array((0, len(x))), np.zeros((len(x), len(x)))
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
        order = np.zeros((count + 1, len(x)))
        order[:, -count:] = np.eye(count + 1, count, -1) - np.eye(count + 1, count)
        rows = [self._rows(slopes, places), scipy.sparse.csr_array(order / self.spline.spans)]
        pulls = multipliers[:count] / self._gate_scales
        return scipy.sparse.vstack(rows), self._assembled(pulls[:, None, None] * blocks, places)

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

    def _summed(self, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.bincount(places.ravel(), rows.ravel(), self._size + 1)[:-1]

    def _assembled(self, blocks: np.ndarray, places: np.ndarray) -> np.ndarray:
        n = self._size + 1
        cells = places[:, :, None] * n + places[:, None, :]
        return np.bincount(cells.ravel(), blocks.ravel(), n * n).reshape(n, n)[:-1, :-1]

    def _rows(self, slopes: np.ndarray, places: np.ndarray) -> "scipy.sparse.csr_array":
        columns, width = np.broadcast_to(places[:, None], slopes.shape).ravel(), places.shape[1]
        fixed, starts = columns == self._size, np.arange(0, slopes.size + 1, width)
        entries = np.where(fixed, 0, slopes.ravel()), np.where(fixed, 0, columns), starts
        return scipy.sparse.csr_array(entries, shape=(len(starts) - 1, self._size))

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
        return self.course.length * np.maximum(self.course.radii, 0.1 * self.course.length)

    @functools.cached_property
    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        return self.spline.basis(self.clock, self.demands.order + 1)

    @functools.cached_property
    def _columns(self) -> np.ndarray:
        return np.array([column for column, _ in self.limits], int)

    @functools.cached_property
    def _factors(self) -> np.ndarray:
        return np.array([(1 if x.at_most else -1) / x.scale for _, x in self.limits])
