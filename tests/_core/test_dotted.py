from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import pytest

from udaan_jax._core import dotted
from udaan_jax._core.parts import Part
from udaan_jax._core.quantities import Positive


class Pair(NamedTuple):
    low: np.ndarray
    high: np.ndarray


class Spring(Part):
    stiffness: jax.Array = eqx.field(default=1.0, converter=Positive("N/m"))

    def __check_init__(self):
        if self.stiffness > 100:
            raise ValueError("stiffness is too great.")


class Machine(Part):
    springs: tuple
    extras: dict
    spare: Spring | None = None


@pytest.fixture
def machine():
    return Machine((Spring(1), Spring(2)), {"range": Pair(np.zeros(2), np.ones(2)), "count": 3})


def test_put_copies_through_fields_tuples_and_dicts(machine):
    changed = dotted.put_all(machine, {"springs.1.stiffness": 5, "extras.range.low": 7})
    assert (changed.springs[1].stiffness, changed.extras["range"].low) == (5, 7)
    assert dotted.get(machine, "springs.1.stiffness") == 2
    assert changed.springs[0] is machine.springs[0]
    assert jax.tree.structure(changed) == jax.tree.structure(machine)


@pytest.mark.parametrize(
    ("pattern", "paths"),
    [
        ("springs.*.stiffness", ["springs.0.stiffness", "springs.1.stiffness"]),
        ("**.low", ["extras.range.low"]),
        ("**.extras.range.h*", ["extras.range.high"]),
        ("extras", ["extras.range.low", "extras.range.high"]),
    ],
)
def test_patterns_find_floats(machine, pattern, paths):
    assert list(dotted.arrays(machine, [pattern])) == paths


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("springs.0.stifness", "Did you mean 'springs.0.stiffness'"),
        ("springs.2", "not a dotted path"),
        ("spring", "not a dotted path"),
        ("spare.stiffness", "spare is not set"),
        ("*.stiffness", "matches no float"),
        ("extras.count", "matches no float"),
        (3, "must be text"),
    ],
)
def test_wrong_paths_are_refused(machine, pattern, message):
    with pytest.raises(ValueError, match=message):
        dotted.arrays(machine, [pattern])


def test_values_are_checked_by_their_field_or_else_by_the_old_shape(machine):
    assert dotted.converted(machine, "extras.range.low", 3).tolist() == [3, 3]
    for path, value in [("springs.0.stiffness", -1), ("extras.range.low", [1]), ("springs.0", 1)]:
        with pytest.raises(ValueError, match=f"^{path} "):
            dotted.converted(machine, path, value)


def test_recheck_names_the_whole_path(machine):
    path = "springs.1.stiffness"
    with pytest.raises(ValueError, match=f"^{path} is too great"):
        dotted.recheck(dotted.put(machine, path, 101), [path])


def test_floats_of_every_kind_become_the_same_kind_of_array():
    *floats, count, text = dotted.with_float_arrays([0.5, np.float64(1), np.ones((), "f2"), 3, "a"])
    assert {(x.dtype.name, x.weak_type) for x in floats} == {("float32", False)}
    assert (count, text) == (3, "a")
