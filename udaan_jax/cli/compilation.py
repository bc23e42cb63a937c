"""Setting JAX up for a command: every core, and compiled programs kept from run to run."""

import contextlib
import os
import warnings
from pathlib import Path

import jax

from udaan_jax.simulation import use_all_cores

CACHE_BYTES = 512 * 2**20


def prepare() -> None:
    """Call before the first JAX operation. A cache that cannot be used only costs time."""
    use_all_cores()
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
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
