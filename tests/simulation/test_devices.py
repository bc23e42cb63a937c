"""Several devices and several processes give what one device gives. All stays on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.simulation import worker

pytestmark = pytest.mark.slow


def run(*commands):
    """Run Python once for each list of arguments, all together. A hang fails the test."""
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment |= {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
    with contextlib.ExitStack() as stack:
        processes = []
        for arguments in commands:
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=Path(__file__).parents[2],
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        return [(*process.communicate(timeout=600), process.returncode) for process in processes]


def in_two_processes(job):
    with socket.socket() as probe:
        probe.bind((worker.LOOPBACK, 0))
        port = probe.getsockname()[1]
    return run(*(["-m", worker.__name__, job, 1, port, process] for process in (0, 1)))


def assert_printed(outcome, expected, devices, tolerance=1e-4):
    output, errors, _ = outcome
    lines = [line for line in output.splitlines() if line.startswith("{")]
    assert lines, errors[-3000:]
    got = json.loads(lines[0])
    assert got.pop("devices") == devices
    assert got.keys() == expected.keys()
    for name, values in expected.items():
        assert_allclose(got[name], values, rtol=tolerance, atol=1e-6, err_msg=name)


@pytest.fixture(scope="module")
def on_one_device():
    return worker.fly()


def test_three_devices_match_one(on_one_device):
    (outcome,) = run(["-m", worker.__name__, "fly", 3])
    assert_printed(outcome, on_one_device, devices=3)


def test_two_processes_match_one_device_and_losing_one_is_an_error(on_one_device):
    survivor, lost = in_two_processes("fly")
    assert_printed(survivor, on_one_device, devices=2)
    assert_printed(lost, on_one_device, devices=2)
    output, errors, code = survivor
    assert code != 0
    assert "flown alone" not in output
    assert "gloo" in errors.lower() or "heartbeat" in errors.lower()


def test_two_processes_tune_to_the_gains_of_one_device():
    outcomes, expected = in_two_processes("tune"), worker.tune()
    assert expected["controller.position.kp"][0] != 4
    for outcome in outcomes:
        assert_printed(outcome, expected, devices=2, tolerance=1e-3)
