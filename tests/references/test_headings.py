import jax
import numpy as np
import pytest

import udaan_jax as uj

POINTS = [[0, 0, 1], [1, 0, 1], [2, 0, 1]]


@pytest.mark.parametrize("kind", [uj.MinimumSnap, uj.Route])
@pytest.mark.parametrize("degrees", [[170, 180, -180], [0, -170, 170], [0, 10, 360], [180, 350, 5]])
def test_a_leap_across_a_half_turn_warns_and_is_flown_as_written(kind, degrees):
    with pytest.warns(UserWarning, match="at waypoint 3, .* the long way round") as caught:
        path = kind(POINTS, heading=np.radians(degrees))
    assert caught[0].filename == __file__
    np.testing.assert_allclose(np.degrees(path.heading), degrees, rtol=1e-6)


@pytest.mark.parametrize("kind", [uj.MinimumSnap, uj.Route])
def test_turns_that_are_meant_or_traced_do_not_warn(kind):
    for degrees in (
        [-180, 0, 180],
        [0, 360, 720],
        [0, 0, 360],
        [0, 180, 360],
        [170, 190, 0],
        [-100, 100, 0],
    ):
        kind(POINTS, heading=np.radians(degrees))
    jax.eval_shape(lambda x: kind(POINTS, heading=x), np.radians([170, 180, -180]))
