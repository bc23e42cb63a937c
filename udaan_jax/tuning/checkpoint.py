"""A record of every evaluation, from which a killed run resumes.

A run is deterministic, so replaying the record brings any optimiser back to its exact state.
"""

import hashlib
import io
import itertools
import time
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

from udaan_jax._core.atomic import FilePath, replacing
from udaan_jax._core.errors import InputError

_FORMAT = "udaan_jax checkpoint 1"
_METHOD = 2  # raise it when a record changes its meaning, so that old ones are not recalled
_SAVE_PERIOD = 2.0  # s
_MAX_BYTES, _MAX_RECORDS = 2**30, 100_000


class Checkpoint:
    """Remembers results by what they were computed from, in memory and in an optional .npz file."""

    def __init__(self, file: FilePath | None, problem: object) -> None:
        self._file = None if file is None else Path(file)
        self._problem = fingerprint((_METHOD, problem))
        self._results = _read(self._file) if self._file and self._file.exists() else {}
        self._saved_at = -np.inf

    def recall(self, inputs: object, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the vector for these `inputs`, computing it only the first time."""
        name = fingerprint((self._problem, inputs))
        if name not in self._results:
            self._results[name] = compute()
        return self._results[name]

    def save_if_due(self) -> None:
        """Write the file, unless that was done a moment ago."""
        if time.monotonic() - self._saved_at > _SAVE_PERIOD:
            self.save()

    def save(self) -> None:
        """Write the file, whole or not at all."""
        if self._file is not None and self._results and jax.process_index() == 0:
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
    """Return the records. A damaged checkpoint is set aside, and any other file is refused."""
    with file.open("rb") as stream:
        head = stream.read(4096)
        try:
            with zipfile.ZipFile(stream) as archive:
                return _records(archive)
        except Exception:  # zipfile and NumPy have a dozen ways to fail on damaged bytes
            pass
    # Its first member's name or content, or the zeros that a power cut leaves.
    marks = b"format.npy", _FORMAT.encode("utf-32-le")
    if file.name != "checkpoint.npz" and any(head) and not any(mark in head for mark in marks):
        raise InputError(f"{file} is not a checkpoint. Remove it, or name another file.")
    names = (f"{file.name}.damaged{f'-{k}' if k > 1 else ''}" for k in itertools.count(1))
    aside = next(x for x in map(file.with_name, names) if not x.exists())
    if jax.process_index() == 0:
        file.rename(aside)
    message = f"{file} is damaged, so the tuning starts afresh. It was set aside as {aside.name}."
    warnings.warn(message, stacklevel=2)
    return {}


def _records(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    members = archive.infolist()
    if len(members) > _MAX_RECORDS or sum(x.file_size for x in members) > _MAX_BYTES:
        raise ValueError("too large")
    # Each member is read whole, so that its checksum is tested before its header is believed.
    records = {
        x.filename.removesuffix(".npy"): np.load(io.BytesIO(archive.read(x)), allow_pickle=False)
        for x in members
    }
    if str(records.pop("format")) != _FORMAT:
        raise ValueError("another format")
    if not all(x.ndim == 1 and x.dtype == float for x in records.values()):
        raise ValueError("not vectors")
    return records
