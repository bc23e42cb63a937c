import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from udaan_jax._core.quantities import (
    Choice,
    Flag,
    Inertia,
    Instance,
    NonNegative,
    Optional,
    Positive,
    Real,
    Signal,
    Static,
    nearest,
)


@pytest.mark.parametrize(
    ("converter", "given", "stored"),
    [
        (Real("m", (3,)), 2, np.float32([2, 2, 2])),
        (Real("m", (None, 2)), [[1, 2]], np.float32([[1, 2]])),
        (NonNegative(), 0, np.float32(0)),
        (Inertia(), [1, 2, 3], np.diag(np.float32([1, 2, 3]))),
        (Signal("N", (2,)), [np.nan, 1], np.float32([np.nan, 1])),
        (Static(float), np.float32(0.002), 0.002),
        (Static(int), 3.0, 3),
        (Choice("quad_x"), "Quad_X", "quad_x"),
        (Flag(), np.True_, True),
        (Optional(Positive()), None, None),
    ],
)
def test_accepted(converter, given, stored):
    assert_array_equal(np.asarray(converter(given)), np.asarray(stored), strict=True)


@pytest.mark.parametrize(
    ("converter", "given", "cause"),
    [
        (Positive("kg"), 0, "positive and finite, got 0 kg"),
        (Positive(), 1e-60, "positive"),  # zero in float32
        (Real(), 1e60, "finite"),
        (Real(), np.nan, "finite"),
        (NonNegative("", (2,)), [1, -2], "zero or more, got -2"),
        (Real("", (3,)), [1, 2], r"one number or 3, got shape \(2,\)"),
        (Real("", (None, 3)), 1, r"shape \(n, 3\)"),
        (Real("", None), [[1], [1, 2]], "equal length"),
        *((Real("", None), x, "must be a number") for x in ("1", None, True, [1, True], 1j, {})),
        (Inertia(), 1, "three principal moments"),
        (Inertia(), [1, -1, 1], "positive principal moments"),
        (Inertia(), [[1, 0.1, 0], [-0.1, 1, 0], [0, 0, 1]], "symmetric"),
        (Signal("N", (3,)), 1, "a vector"),
        (Static(int), 2.5, "whole number"),
        (Static(int), True, "a number"),
        (Static(int), 10**400, "finite"),
        (Static(float, zero=True), np.nan, "finite"),
        (Choice("midpoint"), "midpiont", "Did you mean 'midpoint'"),
        (Flag(), 1, "true or false"),
        (Instance(dict), [], "kind dict, got list"),
    ],
    ids=lambda x: type(x).__name__,
)
def test_refused_by_name(converter, given, cause):
    with pytest.raises(ValueError, match=f"^thing .*{cause}"):
        converter.convert(given, "thing")


def test_rows_may_hold_nan_but_nothing_else_that_is_wrong():
    rows = Positive("", (2,)).convert([1, np.nan], "thing", per_flight=True)
    assert_array_equal(rows, [[1, 1], [np.nan, np.nan]])
    with pytest.raises(ValueError, match="positive"):
        Positive().convert([1, np.inf], "thing", per_flight=True)


def test_a_traced_value_is_checked_in_shape_alone():
    assert jax.jit(Positive("", (2,)))(-1).tolist() == [-1, -1]
    with pytest.raises(ValueError, match="shape"):
        jax.jit(Positive())(np.ones(2))
    with pytest.raises(ValueError, match="static"):
        jax.jit(Static(float))(1.0)


def test_a_stored_value_does_not_follow_the_array_that_it_came_from():
    given = np.ones(64, np.float32)
    stored = Real("", None)(given)
    given[:] = 2
    assert_array_equal(stored, 1)


def test_nearest_lists_everything_when_nothing_is_near():
    assert nearest("zzz", ["kp", "kd"]) == "Choose from: kp, kd."
