"""Keeping compiled programs from one run of a command to the next."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from udaan_jax.cli import terminal

CACHE_BYTES = 512 * 2**20
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(\w+)'")


@contextlib.contextmanager
def cached() -> Iterator[None]:
    """Use the cache, and remove any entry that JAX cannot read, so that it is written anew."""
    prepare()
    with warnings.catch_warnings():
        show = warnings.showwarning

        def mend(message: Warning | str, *details: Any, **more: Any) -> None:
            if unreadable := _UNREADABLE.match(str(message)):
                _remove(unreadable[1])
            else:
                show(message, *details, **more)

        warnings.filterwarnings("always", _UNREADABLE.pattern)
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        warnings.showwarning = mend
        yield


def _remove(program: str) -> None:
    with contextlib.suppress(OSError):
        for file in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{program}-*-cache"):
            file.unlink()
    terminal.say("A damaged entry in the cache of compiled programs is being made anew.")


def prepare() -> None:
    """Call before the first JAX operation. A cache that cannot be used only costs time."""
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := cache_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))


def cache_folder() -> Path | None:
    """Return this program's folder in the user's cache, cut down to size, or None if it fails."""
    try:
        base = Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "")
        folder = (base if base.is_absolute() else Path.home() / ".cache") / "udaan-jax"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds code that will be run
    except (OSError, RuntimeError):  # the latter if there is no home
        return None
    with contextlib.suppress(OSError):  # another run may be doing the same
        _drop_least_used(folder)
    return folder


def _drop_least_used(folder: Path) -> None:
    entries, total = {file: file.stat() for file in folder.glob("*-cache")}, 0
    for file, status in sorted(entries.items(), key=lambda entry: -entry[1].st_atime):
        total += status.st_size
        if total > CACHE_BYTES:
            file.unlink()
