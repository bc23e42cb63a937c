"""Symmetric matrices that are a narrow band with a few full rows at the end.

A control point meets only its neighbours, the duration, and the clock at some points passed. So
the work of a Newton step grows with the number of spans, and not with its cube.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy


class Arrow(NamedTuple):
    """The shape of such a matrix, whose lower triangle is kept as one vector of entries."""

    banded: int  # rows
    width: int  # of the band, from its diagonal down
    size: int

    def cells(self, places: np.ndarray) -> np.ndarray:
        """Return where the entries of blocks on these rows go. A row of `size` is dropped."""
        i, j = places[:, :, None], places[:, None, :]
        in_border = self.width * self.banded + (i - self.banded) * self.size + j
        cells = np.where(i < self.banded, (i - j) * self.banded + j, in_border)
        return np.where((j <= i) & (i < self.size), cells, self._count).ravel()

    def summed(self, blocks: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the entries of the sum of some symmetric blocks."""
        return np.bincount(cells, blocks.ravel(), self._count + 1)[:-1]

    def diagonal(self, values: np.ndarray) -> np.ndarray:
        """Return the entries of a diagonal matrix."""
        return self.summed(values, self.cells(np.arange(self.size)[:, None]))

    def solver(self, entries: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Factorise by Schur's complement. Raises `LinAlgError` unless it is positive definite."""
        n, linalg = self.banded, scipy.linalg
        band, border = np.split(entries, [self.width * n])
        B, C = np.split(border.reshape(-1, self.size), [n], axis=1)
        A = linalg.cholesky_banded(band.reshape(-1, n), lower=True, check_finite=False), True
        W = linalg.cho_solve_banded(A, B.T, check_finite=False)
        S = linalg.cho_factor(C - B @ W, lower=True, check_finite=False)

        def solve(right: np.ndarray) -> np.ndarray:
            last = linalg.cho_solve(S, right[n:] - right[:n] @ W, check_finite=False)
            first = linalg.cho_solve_banded(A, right[:n], check_finite=False) - W @ last
            return np.concatenate([first, last])

        return solve

    @property
    def _count(self) -> int:
        return self.width * self.banded + (self.size - self.banded) * self.size


class Rows(NamedTuple):
    """Constraints in groups, each of which acts on a few variables."""

    slopes: np.ndarray  # by group, constraint and variable of the group
    places: np.ndarray  # of those variables. One past the last stands for any that is fixed
    cells: np.ndarray  # of the groups' blocks in the arrow
    curvature: np.ndarray  # each group's block of the Lagrangian's Hessian


class ArrowDerivatives(NamedTuple):
    """The `Derivatives` of the interior-point method, for constraints in such groups."""

    arrow: Arrow
    gradient: np.ndarray
    groups: list[Rows]
    metric: np.ndarray

    def times(self, step: np.ndarray) -> np.ndarray:
        step = np.append(step, 0.0)
        return np.concatenate([(x.slopes @ step[x.places, None]).ravel() for x in self.groups])

    def transposed_times(self, weights: np.ndarray) -> np.ndarray:
        total = np.zeros(self.arrow.size + 1)
        for rows, own in self._with(weights):
            total += np.bincount(rows.places.ravel(), (own.mT @ rows.slopes).ravel(), len(total))
        return total[:-1]

    def newton(self, weights: np.ndarray) -> Callable[[float], Callable[[np.ndarray], np.ndarray]]:
        entries = sum(
            self.arrow.summed(x.curvature + x.slopes.mT @ (own * x.slopes), x.cells)
            for x, own in self._with(weights)
        )
        return lambda damping: self.arrow.solver(entries + damping * self.metric)

    def _with(self, weights: np.ndarray) -> list[tuple[Rows, np.ndarray]]:
        ends = np.cumsum([x.slopes[..., 0].size for x in self.groups])
        shares = zip(self.groups, np.split(weights, ends[:-1]), strict=True)
        return [(x, own.reshape(*x.slopes.shape[:2], 1)) for x, own in shares]
