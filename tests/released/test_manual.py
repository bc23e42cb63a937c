"""The code of the release's manual runs unchanged. As text, it is out of a formatter's reach."""

from pathlib import Path

import pytest

PROGRAMS = sorted((Path(__file__).parent / "manual").glob("*.txt"))
WHOLE_TUNINGS = "README", "extending", "tuning"


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    [
        pytest.param(x, id=x.stem, marks=[pytest.mark.exhaustive] * (x.stem in WHOLE_TUNINGS))
        for x in PROGRAMS
    ],
)
def test_the_program_runs(program, run_python):
    run_python(program.read_text("utf-8"))
