import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.testing import assert_allclose

from udaan_jax.optimize.interior_point import minimise


class Dense(NamedTuple):
    gradient: np.ndarray
    J: np.ndarray
    hessian: np.ndarray

    def times(self, step):
        return self.J @ step

    def transposed_times(self, weights):
        return weights @ self.J

    def newton(self, weights):
        def solver(damping):
            matrix = self.hessian + self.J.T * weights @ self.J + damping * np.eye(2)
            return functools.partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(matrix))

        return solver


class InDiscs:
    """Rosenbrock's function, within unit discs."""

    def __init__(self, *centres):
        self.centres = np.array(centres, float)

    def values(self, x):
        return scipy.optimize.rosen(x), np.sum((x - self.centres) ** 2, axis=1) - 1

    def derivatives(self, x, multipliers):
        hessian = scipy.optimize.rosen_hess(x) + 2 * multipliers.sum() * np.eye(2)
        return Dense(scipy.optimize.rosen_der(x), 2 * (x - self.centres), hessian)


def solved(problem):
    start = np.array([-2.0, 3.0])
    return minimise(problem, start, (0.1, 1e-9), prices=(1, 1e5), iterations=600, report=len)


def test_it_finds_the_known_optimum_from_outside():
    assert_allclose(solved(InDiscs([0, 0])), [0.78641515, 0.61769831], atol=1e-5)


def test_an_impossible_problem_ends_between_its_constraints():
    x = solved(InDiscs([-2, 0], [2, 0]))
    assert_allclose(x, 0, atol=1e-3)
