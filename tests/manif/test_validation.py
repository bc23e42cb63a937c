import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from udaan_jax.manif import S2, SO3, so3
from udaan_jax.manif.validation import as_direction, as_rotation

R = Rotation.random(2000, np.random.default_rng(0)).as_matrix()
Q = R[:, 0]


@pytest.mark.parametrize("shorten", [np.round, np.trunc])
def test_four_digits_are_accepted_and_projected(shorten, x64):
    found = as_rotation(shorten(R * 1e4) / 1e4, "R").arr
    assert_allclose(found.mT @ found - np.eye(3), 0, atol=1e-14)
    assert_allclose(found, R, atol=3e-4)
    found = as_direction(shorten(Q * 1e4) / 1e4, "q").arr
    assert_allclose(np.linalg.norm(found, axis=1), 1, atol=1e-15)


@pytest.mark.parametrize("precise", [False, True])
def test_exact_values_are_kept_bit_for_bit(precise):
    with jax.enable_x64(precise):
        exact = so3.exp(5 * Q)
        for value in (exact, SO3(exact), exact.tolist()):
            assert_array_equal(as_rotation(value, "R").matrix, exact)
        assert_array_equal(as_rotation(np.float32(R), "R").matrix, np.float32(R))
        assert_array_equal(as_direction(S2(exact[:, 0]), "q").vector, exact[:, 0])


@pytest.mark.parametrize(
    ("check", "value", "message"),
    [
        (as_rotation, 1.001 * np.eye(3), " must be a rotation matrix, but RᵀR is off"),
        (as_rotation, 1e200 * R[0], " must be a rotation matrix"),
        (as_rotation, [np.eye(3), -np.eye(3)], r"\[1\] .* reflection"),
        (as_rotation, [1, 0, 0, 0], r" must have shape \(3, 3\)"),
        (as_rotation, [[1, 0, 0], [0, 1], [0, 0, 1]], " .* rows differ"),
        (as_rotation, np.full((3, 3), np.nan), " must be finite"),
        (as_rotation, "level", " must be real numbers"),
        (as_direction, None, " must be real numbers"),
        (as_direction, [0, 0, 0], " must be a unit vector"),
        (as_direction, [[0, 0, 1], [0, 0, 1.001]], r"\[1\] must be a unit vector"),
        (as_direction, 1.0, r" must have shape \(3,\)"),
    ],
)
def test_bad_literals_are_refused_even_inside_jit(check, value, message):
    with pytest.raises(ValueError, match=f"^field{message}"):
        jax.jit(lambda: check(value, "field"))()


def test_a_wrapped_literal_is_refused_inside_jit():
    with pytest.raises(ValueError, match=r"^q must be a unit vector"):
        jax.jit(lambda: as_direction(S2([0, 0, 2]), "q"))()


def test_traced_values_pass_with_their_gradients_but_not_with_a_wrong_shape():
    assert jax.grad(lambda z: as_direction([0, 0, z], "q")[2])(2.0) == 1
    assert_allclose(jax.vmap(lambda M: as_rotation(M, "R"))(2 * R), 2 * R, atol=1e-6)
    with pytest.raises(ValueError, match=r"^R must have shape"):
        jax.jit(lambda M: as_rotation(M, "R"))(jnp.eye(2))
