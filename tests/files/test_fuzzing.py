"""Each reader, given a damaged file, gives a result or a refusal: no other error, and no stall."""

import contextlib
import re
import time
import tracemalloc
import warnings

import numpy as np
import pytest

import udaan_jax as uj
from tests.files import test_log_layouts, test_logs, test_missions, test_paths, test_scenario
from tests.files.log_files import csv
from udaan_jax._core.errors import InputError

WORDS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 400, b"null", b"true", b"x"]
WORDS += [b'"', b"[", b"{", b"[]", b"{}", b",", b";", b"\n", b"#", b"\0", b"\xff", b"1e30", b"177"]


def top(content, rows=30):
    content = csv(content) if isinstance(content, dict) else content
    return b"\n".join(content.split(b"\n")[:rows])


def tool(name):
    return top(test_log_layouts.TOOLS[name][0])


SAMPLES = {
    "SD card": (uj.load_log, lambda: test_logs.sd_card(test_logs.CRAZYFLIE)),
    "ULog": (uj.load_log, test_logs.px4_log),
    "plain log": (
        uj.load_log,
        lambda: top(test_log_layouts.F.columns("p", "v", "q", "gyro", "acc")),
    ),
    "ulog2csv": (uj.load_log, lambda: tool("ulog2csv odometry")),
    "PlotJuggler": (uj.load_log, lambda: tool("PlotJuggler PX4")),
    "rostopic": (uj.load_log, lambda: tool("rostopic odometry")),
    "blackbox": (uj.load_log, lambda: tool("blackbox_decode")),
    "samples": (uj.load_path, lambda: top(test_log_layouts.F.columns("p", "v", "q"))),
    "TUM path": (uj.load_path, lambda: tool("TUM")),
    "waypoints": (uj.load_path, lambda: b"t,x,y,z,yaw\n0,0,0,1,0\n2,2,0,1,1\n5,5,1,2,3"),
    "polynomials": (uj.load_path, lambda: f"{test_paths.HEADER}\n{test_paths.SEGMENT}".encode()),
    "plan": (uj.load_path, lambda: test_missions.plan(test_missions.DELIVERY).encode()),
    "QGC WPL": (uj.load_path, lambda: test_missions.waypoints(test_missions.DELIVERY).encode()),
    "scenario": (uj.load, test_scenario.CLEAN.encode),
}


def damaged(content, rng):
    """Change some bytes of a binary file, or some words or lines of a text, and perhaps cut it."""
    if b"\0" in content:
        pieces = np.frombuffer(content, np.uint8).copy()
        places = rng.integers(1, rng.choice([400, len(content)]), rng.integers(1, 20))
        pieces[places] = rng.choice([0, 255, 127, *rng.integers(256, size=3)], len(places))
        content = pieces.tobytes()
    else:
        pieces = re.split(rb"([\w.+-]+)" if rng.random() < 0.8 else rb"(.+\n)", content)
        for k in 2 * rng.integers(len(pieces) // 2, size=rng.integers(1, 4)) + 1:
            choices = WORDS if rng.random() < 0.7 else pieces
            pieces[k] = choices[rng.integers(len(choices))]
        content = b"".join(pieces)
    return content[: rng.integers(len(content))] if rng.random() < 0.1 else content


@pytest.mark.parametrize(
    "cases", [60, pytest.param(2000, marks=[pytest.mark.slow, pytest.mark.exhaustive])]
)
@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(written, name, cases):
    (read, sample), rng = SAMPLES[name], np.random.default_rng(0)
    read(written(content := sample()))
    tracemalloc.start()
    try:
        for _ in range(cases):
            file, started = written(damaged(content, rng)), time.process_time()
            tracemalloc.clear_traces()
            with warnings.catch_warnings(), contextlib.suppress(InputError):
                warnings.simplefilter("ignore", UserWarning)
                signals = getattr(read(file), "signals", {})
                assert not any(np.isinf(x).any() for x in signals.values())
            assert time.process_time() - started < 10  # a guard against hanging, and no benchmark
            assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (uj.load_path, lambda: b"0,1,2\n" * 10**7, "limit of 100,000 rows"),
        (uj.load_path, lambda: b"0,1,2\n" * 500 + b"0," * 10**7, "line 501: too long"),
        (uj.load_log, lambda: b"t,x\n" + b"0,1\n" * 3 * 10**6, "limit of 2,000,000 rows"),
        (uj.load, lambda: b"a." * 10_000 + b"a = 1", "key of over 32 steps"),
        (uj.load, lambda: b"[" + b'"a" . ' * 10_000 + b"a]", "key of over 32 steps"),
        (uj.load, lambda: b"a = " + b"{a = " * 10_000, "nested too deeply"),
        (uj.load, lambda: b"[[a]]\n" * 200_000, "limit of 100,000 keys"),
    ],
    ids=["rows", "line", "log", "key", "table", "nesting", "keys"],
)
@pytest.mark.slow
def test_a_limit_is_checked_before_the_memory_is_spent(written, read, content, message):
    file = written(content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(file)
        assert tracemalloc.get_traced_memory()[1] < 4 * file.stat().st_size + 2e7
    finally:
        tracemalloc.stop()
