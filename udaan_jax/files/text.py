"""Reading a file within a size limit, in whichever encoding an editor saved it."""

import codecs
import os
from pathlib import Path

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError


def named_file(folder: Path, name: str) -> Path:
    """Return the file that another in `folder` names, with slashes of either kind."""
    return folder / os.path.expanduser(name.replace("\\", "/"))


def read_bytes(file: FilePath, max_megabytes: int) -> bytes:
    """Return the file's content, refusing one past the limit."""
    path = Path(file)
    if path.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"{file} does not exist. Check its name and folder.")
    limit = max_megabytes * 2**20
    if (size := path.stat().st_size) <= limit:
        with path.open("rb") as stream:
            # A pipe has no size. A file is not read at its limit, which would reserve that much.
            if len(content := stream.read(size + 1)) > size:
                content += stream.read(limit - size)
            if len(content) <= limit:
                return content
    raise InputError(f"{file} is over the limit of {max_megabytes} MB. Split it or thin it.")


def decode(content: bytes, file: FilePath) -> str:
    """Return `content` as text with plain newlines: UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{file} is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(file: FilePath, max_megabytes: int) -> str:
    """Return the file's text, refusing one past the limit."""
    return decode(read_bytes(file, max_megabytes), file)
