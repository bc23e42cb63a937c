import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# A shell starts a background job with Ctrl-C ignored, and some tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def x64():
    """Run the test in float64. Build the parts inside the test, or they stay float32."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party logs and paths, which the project does not ship."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("third-party data is absent")
    return folder


@pytest.fixture
def run_python(tmp_path):
    """Run a program in a fresh process and an empty folder. It must succeed."""

    def run(program, **environment):
        (script := tmp_path / "program.py").write_text(program, "utf-8")
        done = subprocess.run(
            [sys.executable, script],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr[-3000:]

    return run
