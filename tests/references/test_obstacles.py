import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import udaan_jax as uj


def solids():
    return [
        uj.Sphere([0.2, 0, 0], 0.5),
        uj.Cylinder([0, 0.1, 0], 0.3, axis=[1, 2, 0]),
        uj.Cylinder([0, 0, 0.1], 0.3, length=1.0),
        uj.Box([0, 0, 0], [1, 0.4, 0.6], rotation=[0.3, 0, 0.8]),
    ]


def test_distances_worked_out_by_hand():
    assert_allclose(uj.Box([0, 0, 0], [2, 2, 2]).distance(np.array([4.0, 5, 0])), 5)
    assert_allclose(uj.Box([0, 0, 0], [2, 4, 6]).distance(np.array([0.5, 0, 0])), -0.5)
    turned = uj.Box([0, 0, 0], [2, 2, 2], rotation=[0, 0, np.pi / 4])
    assert_allclose(turned.distance(np.array([2.0, 0, 0])), 2 - 2**0.5, rtol=1e-6)
    assert_allclose(uj.Cylinder([0, 0, 0], 1, length=2).distance(np.array([4.0, 0, 5])), 5)
    assert_allclose(uj.Cylinder([0, 0, 0], 1, axis=[0, 3, 0]).distance(np.array([3.0, 9, 4])), 4)


@pytest.mark.parametrize("kind", range(4))
def test_a_segments_distance_and_its_slope_match_a_search(kind, x64):
    solid, shares = solids()[kind], np.linspace(0, 1, 20_001)[:, None]
    searched = jax.jit(
        lambda a, b: jax.vmap(solid.distance)(a[None] + shares * (b - a)[None]).min()
    )
    found = jax.jit(jax.value_and_grad(solid.segment_distance))
    for a, b, nudge in np.random.default_rng(kind).normal(size=(12, 3, 3)):
        distance, slope = found(a, b)
        assert distance == pytest.approx(float(searched(a, b)), abs=1e-4)
        if distance > 0.01:
            change = searched(a + 1e-4 * nudge, b) - searched(a - 1e-4 * nudge, b)
            assert slope @ nudge == pytest.approx(float(change) / 2e-4, abs=2e-3)
