"""The planner's derivatives and linear algebra, against closed forms and a dense solve."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from udaan_jax.planning.arrow import Arrow
from udaan_jax.planning.differences import expand, expand_by_gradient


def test_an_arrow_solves_as_the_dense_matrix_does():
    random, arrow = np.random.default_rng(0), Arrow(banded=9, width=3, size=11)
    places = np.array([[k, k + 1, k + 2, 9 + k % 2] for k in range(7)] + [[11, 0, 1, 10]])
    roots = random.normal(size=(8, 4, 4))
    blocks, dense, right = roots @ roots.mT, np.eye(12), random.normal(size=11)
    for rows, block in zip(places, blocks, strict=True):
        dense[np.ix_(rows, rows)] += block
    entries = arrow.summed(blocks, arrow.cells(places)) + arrow.diagonal(np.ones(11))
    assert_allclose(arrow.solver(entries)(right), np.linalg.solve(dense[:11, :11], right))
    with pytest.raises(np.linalg.LinAlgError):
        arrow.solver(entries - arrow.diagonal(np.eye(11)[10] * 1e3))


@pytest.mark.parametrize("by_gradient", [False, True])
def test_differences_give_the_derivatives_of_rosenbrocks_function(by_gradient):
    rosen, rows = scipy.optimize, np.random.default_rng(0).uniform(-1, 1, (5, 3))
    values, slopes = (np.array(list(map(f, rows))) for f in (rosen.rosen, rosen.rosen_der))
    if by_gradient:
        found = expand_by_gradient(
            lambda x, w: w * rosen.rosen_der(x.T).T, values[:, None], rows, np.ones(3)
        )
    else:
        found = expand(lambda x: rosen.rosen(x.T)[:, None], rows, np.ones(3))
    assert_allclose(found.slopes[:, 0], slopes, atol=1e-6)
    assert_allclose(found.curvature(np.ones((5, 1))), list(map(rosen.rosen_hess, rows)), atol=0.3)
