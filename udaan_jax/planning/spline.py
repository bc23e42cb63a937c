"""A uniform B-spline. Its clock counts spans, so its shape has no duration."""

import dataclasses
import functools
import math

import numpy as np
import scipy


@dataclasses.dataclass(frozen=True)
class Spline:
    """The start fixes the first `degree` control points, and the goal as many at the end."""

    spans: int
    degree: int

    @property
    def free(self) -> slice:
        """The control points that may move."""
        return slice(self.degree, self.spans)

    def basis(self, clock: np.ndarray, orders: int) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each time, the control points that act, and their weights by derivative."""
        span = np.clip(np.floor(clock).astype(int), 0, self.spans - 1)
        powers = (clock - span)[:, None] ** np.arange(self.degree + 1)
        rows = _derivative_tables(self.degree, orders)
        return span[:, None] + np.arange(self.degree + 1), np.einsum("sp,dpk->sdk", powers, rows)

    def at(self, points: np.ndarray, clock: np.ndarray, orders: int) -> np.ndarray:
        """Return, for each time, the value and its derivatives in the clock as rows."""
        acting, weights = self.basis(clock, orders)
        return weights @ points[acting]

    def matrix(self, clock: np.ndarray, order: int) -> np.ndarray:
        """Return the matrix from all control points to one derivative at these times."""
        acting, weights = self.basis(clock, order + 1)
        matrix = np.zeros((len(clock), self.spans + self.degree))
        np.put_along_axis(matrix, acting, weights[:, order], axis=1)
        return matrix

    def pieces(
        self, points: np.ndarray, duration: float, wait: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return its polynomials' durations and coefficients, after a `wait` at the start."""
        h, orders = duration / self.spans, np.arange(self.degree + 1)
        acting, weights = self.basis(np.arange(self.spans, dtype=float), self.degree + 1)
        scale = h**-orders / scipy.special.factorial(orders)
        terms, durations = (weights @ points[acting]).mT * scale, np.full(self.spans, h)
        if wait > 0:
            terms = np.concatenate([terms[:1] * (orders == 0), terms])
            durations = np.concatenate([[wait], durations])
        return durations, terms


@functools.cache
def _derivative_tables(degree: int, orders: int) -> np.ndarray:
    """Return, by derivative, the coefficient of each power for each control point of a span."""
    spline = scipy.interpolate.BSpline(np.arange(-degree, degree + 2), np.eye(degree + 1), degree)
    at_start = [spline(0.0, nu) for nu in range(degree + 1)] + [np.zeros(degree + 1)] * orders
    return np.array(
        [[at_start[d + p] / math.factorial(p) for p in range(degree + 1)] for d in range(orders)]
    )
