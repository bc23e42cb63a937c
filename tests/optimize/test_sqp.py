import numpy as np
import pytest
import scipy.optimize

from udaan_jax.optimize import sqp


def solve(function, gradient, constraints, jacobian, x, bounds=(-10, 10)):
    calls = []

    def point(x):
        calls.append(x)
        values = np.array(constraints(x), float)
        kinds = np.arange(len(values))
        rows = np.reshape(jacobian(x), (len(values), len(x)))
        return sqp.Point(
            x, function(x), gradient(x), sqp.Constraints(values, rows, kinds, 0 * kinds)
        )

    lower, upper = (np.full(len(x), float(limit)) for limit in bounds)
    return sqp.minimise(point, np.array(x, float), lower, upper, sqp.Model.blank(len(x))), calls


@pytest.mark.parametrize("seed", range(10))
def test_a_quadratic_program_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    root, rows, gradient = rng.normal(size=(6, 6)), rng.normal(size=(15, 6)), 9 * rng.normal(size=6)
    hessian, least = root @ root.T + 0.01 * np.eye(6), rows @ rng.normal(size=6) - rng.random(15)
    x, multipliers = sqp.quadratic_program(hessian, gradient, rows, least)
    assert (rows @ x - least).min() > -1e-7
    assert multipliers.min() >= 0
    np.testing.assert_allclose(hessian @ x + gradient, rows.T @ multipliers, atol=1e-7)
    np.testing.assert_allclose(multipliers * (rows @ x - least), 0, atol=1e-6)


@pytest.mark.parametrize("start", [(0, 0), (3, -2), (1, 0)])
def test_it_follows_a_curved_constraint_from_inside_or_outside(start):
    best, calls = solve(np.sum, np.ones_like, lambda x: [1 - x @ x], lambda x: -2 * x, start)
    np.testing.assert_allclose(best.x, -np.sqrt([0.5, 0.5]), atol=0.03)
    assert len(calls) < 30


def test_it_stays_within_bounds_without_constraints():
    rosen, slope = scipy.optimize.rosen, scipy.optimize.rosen_der
    best, calls = solve(rosen, slope, lambda x: [], lambda x: [], (-1.0, 0.4), bounds=(-2, 0.5))
    np.testing.assert_allclose(best.x, [0.5, 0.25], atol=0.01)
    assert np.max(calls) <= 0.5


def test_constraints_that_conflict_give_the_nearest_miss():
    def apart(x):
        return [x[0] - 2, -x[0]]

    best, _ = solve(lambda x: 0.0, np.zeros_like, apart, lambda x: [1, -1], [5])
    assert best.x == pytest.approx([1], abs=0.03)
