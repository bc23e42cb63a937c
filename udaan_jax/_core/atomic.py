"""Writing files so that a crash leaves the old ones or the new ones, never half of either."""

import contextlib
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

_LOCK, _STAGE = ".udaan-jax.lock", ".udaan-jax.stage"


@contextlib.contextmanager
def naming(file: FilePath) -> Iterator[None]:
    """Blame `file` for an `OSError`, which would name a scratch file, or on a full disk none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(file)) from error


@contextlib.contextmanager
def replacing(file: FilePath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `file` if the block succeeds."""
    target = Path(file).resolve()  # write through a symbolic link, not over it
    if target.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Give the name of a file.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    with naming(file):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            _make_durable(scratch, target)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def write_text(file: FilePath, text: str) -> None:
    """Write `text` as UTF-8, all of it or none."""
    with replacing(file) as scratch:
        scratch.write_bytes(text.encode())


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold `folder`, or raise `BlockingIOError`. A killed process leaves no lock behind."""
    descriptor = _lock(folder / _LOCK)
    try:
        _settle(folder)
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows removes it when it is closed
            (folder / _LOCK).unlink()
        os.close(descriptor)


@contextlib.contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty folder for the files that `swap` will move into the locked `folder`."""
    try:
        (stage := folder / _STAGE / "new").mkdir(parents=True)
        yield stage
    finally:
        _settle(folder)


def swap(stage: Path, folder: Path, names: Iterable[str]) -> None:
    """Replace all the files of `folder` that have these `names` by those in `stage`.

    The old ones all leave before a new one comes, so the two are never seen side by side. If the
    process dies on the way, whoever next locks the folder goes on, or goes back.
    """
    for file in stage.iterdir():
        with naming(folder / file.name):
            _make_durable(file, folder / file.name)
    journal = folder / _STAGE
    try:
        (journal / "old").mkdir(parents=True)
        for name in names:
            if (folder / name).exists():
                with naming(folder / name):
                    shutil.move((folder / name).resolve(), journal / "old" / name)
        stage.rename(journal / "ready")  # from here on, the way is forward
    finally:
        _settle(folder)


def _settle(folder: Path) -> None:
    """Finish a swap that has reached its turning point, and undo one that has not."""
    journal = folder / _STAGE
    kept = journal / ("ready" if (journal / "ready").is_dir() else "old")
    for file in sorted(kept.glob("*")):
        with naming(folder / file.name):
            shutil.move(file, (folder / file.name).resolve())
    for spent in (journal / "old", journal):  # in this order, "old" is never left without "ready"
        shutil.rmtree(spent, ignore_errors=True)


def _make_durable(file: Path, successor_of: Path) -> None:
    with file.open("rb+") as written:
        os.fsync(written.fileno())
    if successor_of.exists():
        shutil.copymode(successor_of, file)


def _lock(file: Path) -> int:
    if sys.platform == "win32":
        try:
            return os.open(file, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            raise BlockingIOError from None

    import fcntl

    while True:
        descriptor = os.open(file, os.O_CREAT | os.O_RDWR, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise
        except OSError:  # a file system with no locks must still be usable
            return descriptor
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)  # its last holder removed it meanwhile
