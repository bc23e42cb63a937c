"""The notebooks run from any folder, and are committed with their outputs."""

import json
import os
import sys
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("file", NOTEBOOKS, ids=lambda file: file.stem)


@each_notebook
def test_it_is_small_and_has_its_outputs(file):
    code = [c for c in json.loads(file.read_text("utf-8"))["cells"] if c["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in x.get("data", ()) for cell in code for x in cell["outputs"])
    assert file.stat().st_size < 1_000_000


@pytest.mark.exhaustive
@pytest.mark.slow
@each_notebook
def test_it_runs(file, run_python):
    pytest.importorskip("nbclient")
    program = f"""
import nbclient, nbformat
nbclient.execute(nbformat.read({str(file)!r}, 4), timeout=900)
"""
    # The kernel is found on the path.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run_python(program, PATH=path)
