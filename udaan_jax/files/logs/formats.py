"""The formats of logs: for each, how its content is recognised and how it is read."""

import codecs
from collections.abc import Callable
from typing import NamedTuple

from udaan_jax._core.errors import InputError
from udaan_jax.files import foreign
from udaan_jax.files.logs import csv, sd_card, ulog
from udaan_jax.files.logs.recording import LogFile, Recording


class LogFormat(NamedTuple):
    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[LogFile], Recording]


def _is_text(content: bytes) -> bool:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return wide or b"\0" not in content[:1000]


# The first that recognises a file reads it.
FORMATS = (
    LogFormat("Crazyflie SD-card log", lambda x: x.startswith(sd_card.MAGIC), sd_card.read_sd_card),
    LogFormat("PX4 ULog", lambda x: x.startswith(ulog.MAGIC), ulog.read_ulog),
    LogFormat("CSV file", _is_text, csv.read_csv),
)


def read(source: LogFile) -> Recording:
    """Read a log in whichever format its content shows."""
    foreign.refuse(source.content, source.file, expected="log")
    for log_format in FORMATS:
        if log_format.recognises(source.content):
            return log_format.read(source)
    *others, last = (f"a {log_format.name}" for log_format in FORMATS)
    raise InputError(f"{source.file} is not {', '.join(others)} or {last}.")
