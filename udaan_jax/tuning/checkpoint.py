"""A record of every evaluation, from which a killed run resumes.

A run is deterministic, so replaying the record brings any optimiser back to its exact state.
"""

import hashlib
import time
import zipfile
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

from udaan_jax._core.atomic import FilePath, replacing
from udaan_jax._core.errors import InputError

_FORMAT = "udaan_jax checkpoint 1"
_SAVE_PERIOD = 2.0  # s


class Checkpoint:
    """Remembers results by what they were computed from, in memory and in an optional .npz file."""

    def __init__(self, file: FilePath | None, problem: object) -> None:
        self._file, self._problem = None if file is None else Path(file), fingerprint(problem)
        self._results: dict[str, np.ndarray] = {}
        self._saved_at = -np.inf
        if self._file is not None and self._file.exists():
            self._results = _read(self._file)
        self.resumed = 0  # results that came from the file
        self._from_file = set(self._results)

    def recall(self, inputs: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the result for these `inputs`, computing it only the first time."""
        name = fingerprint((self._problem, inputs))
        if name in self._from_file:
            self._from_file.remove(name)
            self.resumed += 1
        if name not in self._results:
            self._results[name] = compute()
            if time.monotonic() - self._saved_at > _SAVE_PERIOD:
                self.save()
        return self._results[name]

    def save(self) -> None:
        """Write the file, whole or not at all."""
        if self._file is not None and jax.process_index() == 0:
            with replacing(self._file) as scratch, scratch.open("wb") as stream:
                np.savez(stream, allow_pickle=False, format=_FORMAT, **self._results)
        self._saved_at = time.monotonic()


def fingerprint(tree: object) -> str:
    """Return a name for a pytree's numbers and structure, which is the same in every process."""
    digest = hashlib.sha256()

    def add(node: object) -> None:
        if isinstance(node, eqx.Module):
            add((type(node).__qualname__, vars(node)))
        elif isinstance(node, dict):
            add(sorted(node.items(), key=lambda item: str(item[0])))
        elif isinstance(node, list | tuple):
            for child in node:
                add(child)
        elif eqx.is_array(node):
            digest.update(np.asarray(node).tobytes())
        elif code := getattr(node, "__code__", None):
            cells = [cell.cell_contents for cell in getattr(node, "__closure__", None) or ()]
            numbers = [
                x
                for x in (*code.co_consts, *cells)
                if isinstance(x, int | float) or eqx.is_array(x)
            ]
            add((code.co_code, code.co_names, numbers))
        else:
            digest.update((type(node).__qualname__ if callable(node) else repr(node)).encode())

    add(tree)
    return digest.hexdigest()[:32]


def _read(file: Path) -> dict[str, np.ndarray]:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as stored:
            results = dict(stored)
    except (ValueError, TypeError, EOFError, zipfile.BadZipFile):
        results = {}
    if str(results.pop("format", "")) != _FORMAT:
        raise InputError(
            f"{file} is not a checkpoint that this release reads. Remove it, or name another file."
        )
    return results
