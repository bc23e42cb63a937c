"""A command's folder is its own, and its files change together or not at all."""

import argparse
import errno
import os
import signal
import subprocess
import sys
import time

import pytest

from udaan_jax._core import atomic
from udaan_jax._core.errors import InputError
from udaan_jax.cli import outputs, terminal

NAMES = ("tuned.toml", "summary.json", "report.html")


def held(folder):
    arguments = argparse.Namespace(scenario="payload", out=folder, out_prefix="tune")
    return outputs.locked_folder(arguments, *NAMES)


def writers(text):
    return dict.fromkeys(NAMES, lambda file: file.write_text(text))


def write(folder, writers, **options):
    with held(folder) as out:
        out.write(writers, **options)


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.is_file()}


def full_disk(file):
    file.write_text("half")
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_second_command_is_refused_until_the_first_ends(tmp_path):
    with held(tmp_path), pytest.raises(InputError, match="in use by another"):
        write(tmp_path, writers("second"))
    write(tmp_path, writers("third"))
    assert sorted(os.listdir(tmp_path)) == sorted(NAMES)


def test_an_unfinished_result_replaces_only_an_unfinished_one(tmp_path):
    write(tmp_path, writers('{"interrupted": true}'), finished=False)
    write(tmp_path, writers("{}"), finished=False)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "{}")
    write(tmp_path, writers("early"), finished=False)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "{}")
    assert contents(tmp_path / "unfinished") == dict.fromkeys(NAMES, "early")
    write(tmp_path, {"tuned.toml": writers("last")["tuned.toml"]})
    assert os.listdir(tmp_path) == ["tuned.toml"]


@pytest.mark.parametrize("earlier", [False, True])
def test_a_report_that_cannot_be_written_is_named_and_loses_nothing(tmp_path, earlier):
    if earlier:
        write(tmp_path, writers("old"))
    with pytest.raises(OSError, match="No space") as caught:
        write(tmp_path, writers("new") | {"report.html": full_disk})
    assert caught.value.filename == str(tmp_path / "report.html")
    assert contents(tmp_path / ("unfinished" * earlier)) == dict.fromkeys(NAMES[:2], "new")
    assert not earlier or contents(tmp_path) == dict.fromkeys(NAMES, "old")


@pytest.mark.parametrize("moves", range(6))
def test_a_process_that_dies_during_the_swap_leaves_no_mixture(tmp_path, monkeypatch, moves):
    write(tmp_path, writers("old"))
    left, move = iter(range(moves)), atomic.shutil.move

    def move_or_die(*files):
        if next(left, None) is None:
            raise SystemExit
        move(*files)

    with monkeypatch.context() as patch:
        patch.setattr(atomic.shutil, "move", move_or_die)
        with pytest.raises(SystemExit):
            write(tmp_path, writers("new"))
    assert len(set(contents(tmp_path).values())) <= 1
    with held(tmp_path):
        pass
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old" if moves < 3 else "new")


def test_a_link_is_written_through_and_keeps_its_mode(tmp_path):
    (target := tmp_path / "gains.toml").write_text("old")
    target.chmod(0o600)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "tuned.toml").symlink_to(target)
    write(tmp_path / "out", writers("new"))
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_single_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(OSError, match=r"a\.csv"), atomic.replacing(tmp_path / "a.csv") as scratch:
        full_disk(scratch)
    assert not os.listdir(tmp_path)


BUSY = """
import hashlib, runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
with runpy.run_path(sys.argv[1])["interruptible"]():
    try:
        print("ready", flush=True)
        while True:
            pass
    except KeyboardInterrupt:
        print("finishing", flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 10**9)  # minutes in C, like a compilation
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_second_signal_stops_even_a_call_into_c(number):
    line = [sys.executable, "-c", BUSY, terminal.__file__]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            process.send_signal(signal.SIGTERM)
            assert process.stdout.readline() == "finishing\n"
            time.sleep(0.3)
            process.send_signal(number)
            assert process.wait(20) == 130
        finally:
            process.kill()
