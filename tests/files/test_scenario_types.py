"""A value of the wrong type, anywhere in a scenario file, gets a clear refusal."""

import copy
import functools
import operator
import warnings
from pathlib import Path

import pytest
import tomlkit

from tests.files.test_scenario import CLEAN
from udaan_jax import examples
from udaan_jax._core.errors import InputError
from udaan_jax.files.scenario import reading

pytestmark = pytest.mark.filterwarnings("ignore::udaan_jax.UnstableWarning")


def places(table, above=()):
    for key, value in table.items():
        yield (*above, key)
        if isinstance(value, dict):
            yield from places(value, (*above, key))


WRONG = [False, "x", -1, 10**400, [], [[1], "x"], {}, {"x": 1}, [{"x": 1}], {"type": 1}]


def crashes(document, folder, monkeypatch):
    """Put each wrong value in each place. Return what raised anything but an InputError."""
    found = []
    for *above, key in places(document):
        for wrong in WRONG:
            changed = copy.deepcopy(document)
            functools.reduce(operator.getitem, above, changed)[key] = copy.deepcopy(wrong)
            monkeypatch.setattr(reading, "parse_toml", lambda _, changed=changed: changed)
            try:
                with warnings.catch_warnings(action="ignore"):
                    reading.parse("", folder, ())
            except (InputError, FileNotFoundError):
                pass
            except Exception as error:
                found.append(f"{'.'.join([*above, key])} = {wrong!r:.20}: {error!r:.100}")
    return "\n".join(found)


@pytest.mark.slow
def test_a_wrong_type_anywhere_gives_nothing_but_an_input_error(monkeypatch):
    assert not crashes(tomlkit.loads(CLEAN).unwrap(), Path(), monkeypatch)


def test_nor_does_one_among_a_path_files_options(monkeypatch, tmp_path):
    (tmp_path / "line.csv").write_text("t,x,y,z\n0,0,0,1\n2,1,0,1\n")
    options = "vehicle", "columns", "kind", "order", "max_speed", "max_acceleration", "tolerance"
    document = {
        "vehicle": {"type": "PointMass"},
        "controller": {"type": "PointMassController"},
        "reference": {"file": "line.csv"} | dict.fromkeys(options),
    }
    assert not crashes(document, tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["arm", "aerial-manipulator", "pick-up"])
def test_nor_does_one_in_a_robot(monkeypatch, name):
    test_nor_does_one_in_an_example(monkeypatch, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["team-rigid", "chain", "gusty", "gap"])
def test_nor_does_one_in_an_example(monkeypatch, name):
    assert not crashes(
        tomlkit.loads(examples.files()[name].read_text()).unwrap(), Path(), monkeypatch
    )
