"""The binary files that a Crazyflie's micro-SD deck writes, in versions 1 and 2.

Little-endian: 0xBC, u16 version, u16 count of event types. For each type, a u16 id, its name, a
u16 count and that many `name(c)`, where c is a `struct` letter; strings end in NUL. Then records
of a u16 id, a timestamp and the packed values. Last, the CRC-32 of everything before.
"""

import array
import re
import zlib
from typing import NamedTuple

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.crazyflie import crazyflie_signals
from udaan_jax.files.logs.recording import LogFile, Recording

MAGIC = b"\xbc"
_MAX_RECORDS = 2_000_000
_MAX_EVENT_TYPES = 256
_MAX_VARIABLES = 512
_MAX_NAME = 128  # bytes
_CLOCKS = {1: ("<u4", 1e-3), 2: ("<u8", 1e-6)}  # by version: the timestamp, and seconds a tick
_TYPES = {"b": "i1", "B": "u1", "h": "<i2", "H": "<u2", "i": "<i4", "I": "<u4", "l": "<i4"}
_TYPES |= {"L": "<u4", "q": "<i8", "Q": "<u8", "e": "<f2", "f": "<f4", "d": "<f8", "?": "u1"}


class _Event(NamedTuple):
    name: str
    variables: list[str]
    record: np.dtype  # id, timestamp, then the variables


def read_sd_card(source: LogFile) -> Recording:
    """Return the periodic rows of a log, or failing those the rows of its commonest event."""
    content, file = source.content, source.file
    header = _Header(content, file)
    events, tick = header.read()
    sealed = zlib.crc32(memoryview(content)[:-4]) == int.from_bytes(content[-4:], "little")
    end = len(content) - 4 * sealed
    starts, stop = _find_records(content, header.at, end, events, file)
    chosen = max(events, key=lambda k: (events[k].name == "fixedFrequency", len(starts[k])))
    if len(starts[chosen]) < 2:
        raise InputError(f"{file} is a Crazyflie log with fewer than two rows. Record it again.")

    event = events[chosen]
    spans = np.lib.stride_tricks.sliding_window_view(
        np.frombuffer(content, np.uint8), event.record.itemsize
    )
    rows = spans[np.asarray(starts[chosen])].view(event.record)[:, 0]
    columns = {name: rows[f"f{k}"] for k, name in enumerate(event.variables, 2)}
    recording = Recording(rows["f1"] * tick)
    recording.signals, recording.extras = crazyflie_signals(columns)

    if others := [f"{len(starts[k]):,} {e.name}" for k, e in events.items() if k != chosen]:
        recording.note(f"Left out other events: {', '.join(others)}.")
    if end - stop == 4 and not sealed:
        recording.warn("The checksum is wrong, so some values may be corrupt.")
    elif end - stop >= max(e.record.itemsize for e in events.values()):
        recording.warn(f"Corrupt at byte {stop:,}: dropped the last {end - stop:,} bytes.")
    elif not sealed or stop < end:
        recording.warn(
            f"The file is truncated and has no checksum: dropped the last {end - stop} bytes."
        )
    return recording


def _find_records(
    content: bytes, at: int, end: int, events: dict[int, _Event], file: FilePath
) -> tuple[dict[int, array.array], int]:
    """Return where the whole records of each event start, and where the last of them stops."""
    starts = {k: array.array("q") for k in events}
    sizes = {k: event.record.itemsize for k, event in events.items()}
    for _ in range(_MAX_RECORDS + 1):
        k = int.from_bytes(content[at : at + 2], "little")
        if k not in sizes or at + sizes[k] > end:
            return starts, at
        starts[k].append(at)
        at += sizes[k]
    raise InputError(f"{file} is over the limit of {_MAX_RECORDS:,} records. Record less.")


class _Header:
    def __init__(self, content: bytes, file: FilePath) -> None:
        self.content, self.file, self.at = content, file, len(MAGIC)

    def read(self) -> tuple[dict[int, _Event], float]:
        version = self._number()
        if version not in _CLOCKS:
            raise InputError(
                f"{self.file} starts like a Crazyflie log of version {version}, and only versions "
                "1 and 2 can be read. Convert it to CSV."
            )
        clock, tick = _CLOCKS[version]
        events = {}
        for _ in range(self._count("event types", 1, _MAX_EVENT_TYPES)):
            k, name = self._number(), self._text()
            variables = [self._variable() for _ in range(self._count("values", 0, _MAX_VARIABLES))]
            types = ["<u2", clock, *(kind for _, kind in variables)]
            events[k] = _Event(name, [name for name, _ in variables], np.dtype(",".join(types)))
        return events, tick

    def _variable(self) -> tuple[str, str]:
        text = self._text()
        match = re.fullmatch(r"(.+)\((.)\)", text)
        if match is None or match[2] not in _TYPES:
            raise self._error(f"{text!r} is not a name and a type")
        return match[1], _TYPES[match[2]]

    def _count(self, what: str, least: int, most: int) -> int:
        if not least <= (count := self._number()) <= most:
            raise self._error(f"it lists {count} {what}, and may list {least} to {most}")
        return count

    def _number(self) -> int:
        self.at += 2
        if self.at > len(self.content):
            raise self._error("the file ends there")
        return int.from_bytes(self.content[self.at - 2 : self.at], "little")

    def _text(self) -> str:
        start, stop = self.at, self.content.find(0, self.at, self.at + _MAX_NAME)
        text = self.content[start : max(stop, start)].decode("latin-1")
        if stop < 0 or not (text.isascii() and text.isprintable()):
            raise self._error("a name is cut short or is not text")
        self.at = stop + 1
        return text

    def _error(self, cause: str) -> InputError:
        return InputError(
            f"{self.file}: the header of this Crazyflie log is damaged at byte {self.at}: {cause}. "
            "Copy it from the card again."
        )
