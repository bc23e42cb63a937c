"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


@contextlib.contextmanager
def replacing(file: FilePath) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `file` if the block succeeds."""
    target = Path(file).resolve()  # write through a symbolic link, not over it
    if target.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Give the name of a file.")
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(file: FilePath, text: str) -> None:
    """Write `text` as UTF-8, all of it or none."""
    with replacing(file) as scratch:
        scratch.write_bytes(text.encode())
