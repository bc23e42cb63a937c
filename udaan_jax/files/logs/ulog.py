"""PX4's ULog files, read with pyulog."""

import contextlib
import io
import math
import re
import struct
from typing import TYPE_CHECKING

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files.logs import px4
from udaan_jax.files.logs.recording import LogFile, Recording

if TYPE_CHECKING:
    import pyulog

MAGIC = b"ULog\x01\x12\x35"
_LOOP_PARAMETERS = ("MC_", "MPC_", "THR_", "IMU_", "CA_")


def read_ulog(source: LogFile) -> Recording:
    """Return the log's signals, with the parameters that the vehicle took off with."""
    log = parse_ulog(source.content, source.file, list(px4.TOPICS))
    topics: px4.Topics = {}
    for data in log.data_list:
        topics.setdefault(data.name, {})[data.multi_id] = data.data
    takeoff = px4.takeoff_time(topics)
    changes = [(1e-6 * stamp, name, value) for stamp, name, value in log.changed_parameters]
    given = log.initial_parameters | {name: value for t, name, value in changes if t <= takeoff}
    parameters: dict[str, float] = {
        name: value
        for name, value in given.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }

    recording = px4.read_topics(topics, parameters, source.file)
    for time, name, value in changes:
        if name.startswith(_LOOP_PARAMETERS) and value != given.get(name):
            recording.note(f"{name} was changed in flight at {{time}}.", time=time)
            given[name] = value
    if log.file_corruption:
        recording.warn("The file is corrupt in places: dropped the messages there.")
    elif left := _truncated_bytes(source.content):
        recording.warn(f"The file is truncated: dropped the last {left} bytes.")
    return recording


def parse_ulog(content: bytes, file: FilePath, topics: list[str]) -> "pyulog.ULog":
    """Return pyulog's reading of the parameters and of these `topics`."""
    try:
        import pyulog
    except ImportError:
        raise ImportError(
            f"{file} is a PX4 log, which needs pyulog. Run: pip install pyulog"
        ) from None
    try:
        if re.search(rb"[:;]\w{1,80}\[\d{5,}\] ", content[:1_000_000]):
            raise InputError("a format has an array longer than any message")
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its complaints
            return pyulog.ULog(_Metered(content), topics)
    except Exception as error:  # a damaged file raises whatever the parser trips over
        raise InputError(
            f"{file} is a damaged PX4 log ({error!r:.80}). Download it again."
        ) from None


class _Metered(io.BytesIO):
    """Stops a parser that goes round in circles, as pyulog can on a damaged file."""

    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        self.reads_left = len(content) // 2 + 10_000  # a sound file takes two for each message

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads_left -= 1
        if self.reads_left < 0:
            raise InputError("its messages cannot be told apart")
        return super().read(size)


def _truncated_bytes(content: bytes) -> int:
    """Return the length of an unfinished last message. Each has a u16 size and a type byte."""
    at = 16
    while at + 3 <= len(content):
        following = at + 3 + struct.unpack_from("<H", content, at)[0]
        if following > len(content):
            break
        at = following
    return len(content) - at
