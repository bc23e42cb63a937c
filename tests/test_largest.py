"""Inputs at the stated limits give right results."""

import pytest

from tests.largest import CASES

pytestmark = pytest.mark.slow
QUICKEST = "waypoints", "team", "chain"


@pytest.mark.parametrize(
    "name", [x if x in QUICKEST else pytest.param(x, marks=pytest.mark.exhaustive) for x in CASES]
)
def test_a_limit_can_be_reached(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES[name]()
