import numpy as np
import pytest

from udaan_jax.optimize.brink import step_back


@pytest.mark.parametrize(
    ("cliff", "least", "expected"), [(2.05, 0, 1.9), (2.5, 0, 2.0), (2.05, 1.95, 2.0)]
)
def test_a_point_steps_back_from_the_edge_of_a_cliff_if_it_may(cliff, least, expected):
    x = step_back(np.array([2.0]), np.zeros(1), lambda x: x[0] > cliff, lambda x: x[0] > least)
    assert x == pytest.approx([expected])
