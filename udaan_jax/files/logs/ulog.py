"""PX4's ULog files, read with pyulog."""

import contextlib
import io
import re
import struct
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.recording import FLIP, LogFile, Recording, from_ned, from_quaternions
from udaan_jax.identification.log import gaps, interpolate

if TYPE_CHECKING:
    import pyulog

MAGIC = b"ULog\x01\x12\x35"
_QUADROTOR = 2  # MAV_TYPE
_QUAD_X_CLOCKWISE = [0, 3, 1, 2]  # PX4 counts front right, rear left, front left, rear right


def _indexed(pattern: str, count: int) -> list[str]:
    return [pattern.format(k) for k in range(count)]


# A signal, with a topic and its fields. Of several sources, the one with most samples is taken.
_SOURCES = [
    ("angular_velocity", "vehicle_angular_velocity", _indexed("xyz[{}]", 3)),
    ("angular_velocity", "sensor_combined", _indexed("gyro_rad[{}]", 3)),
    ("specific_force", "sensor_combined", _indexed("accelerometer_m_s2[{}]", 3)),
    ("specific_force", "vehicle_acceleration", _indexed("xyz[{}]", 3)),
    ("orientation", "vehicle_attitude", _indexed("q[{}]", 4)),
    ("position", "vehicle_local_position", ["x", "y", "z"]),
    ("velocity", "vehicle_local_position", ["vx", "vy", "vz"]),
    ("reference_position", "vehicle_local_position_setpoint", ["x", "y", "z"]),
    ("reference_velocity", "vehicle_local_position_setpoint", ["vx", "vy", "vz"]),
]
_TOPICS = [topic for _, topic, _ in _SOURCES]
_TOPICS += ["actuator_motors", "actuator_outputs", "actuator_controls_0", "esc_status"]
_TOPICS += ["vehicle_thrust_setpoint", "vehicle_torque_setpoint", "vehicle_land_detected"]

Topics = dict[str, dict[str, np.ndarray]]  # the fields of each topic
Series = tuple[np.ndarray, np.ndarray]  # times in seconds, and a row for each


def read_ulog(source: LogFile) -> Recording:
    """Return the log's signals, interpolated onto the times of the gyroscope."""
    content, file = source.content, source.file
    log = parse_ulog(content, file, _TOPICS)
    topics = {data.name: data.data for data in log.data_list if data.multi_id == 0}
    notes: list[str] = []
    found: dict[str, Series] = {}
    offered = [(signal, _series(topics, topic, fields)) for signal, topic, fields in _SOURCES]
    for signal, series in [*offered, *_inputs(topics, log.initial_parameters, notes)]:
        if series is not None and (signal not in found or len(series[0]) > len(found[signal][0])):
            found[signal] = series
    if not found:
        raise InputError(f"{file} holds no attitude, position, inertial or motor topic.")

    time = found.get("angular_velocity", max(found.values(), key=lambda s: len(s[0])))[0]
    recording = Recording(time, notes=notes)
    for signal, (times, values) in found.items():
        recording.periods[signal] = period = float(np.median(np.diff(times)))
        if signal == "orientation":  # q and -q are one rotation, and their mean is none
            turns = np.where(np.sum(values[1:] * values[:-1], axis=1) < 0, -1, 1)
            values = values * np.cumprod([1, *turns])[:, None]
        values = _resampled(time, times, values, period)
        values = from_quaternions(values) if signal == "orientation" else values
        recording.signals[signal] = from_ned(signal, values)

    if (landed := _series(topics, "vehicle_land_detected", ["landed"])) is not None:
        latest = np.maximum(np.searchsorted(landed[0], time, "right") - 1, 0)
        recording.landed = landed[1][latest, 0] > 0
    if log.file_corruption:
        recording.damage.append("The file is corrupt in places: dropped the messages there.")
    elif left := _truncated_bytes(content):
        recording.damage.append(f"The file is truncated: dropped the last {left} bytes.")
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


def _inputs(
    topics: Topics, parameters: dict[str, float], notes: list[str]
) -> Iterator[tuple[str, Series | None]]:
    """Yield the commands and the rotor speeds, with the rotors clockwise from the front right."""
    torque = _series(topics, "vehicle_torque_setpoint", _indexed("xyz[{}]", 3))
    thrust = _series(topics, "vehicle_thrust_setpoint", ["xyz[2]"])
    if torque is not None and thrust is not None:
        upward = -interpolate(torque[0], *thrust)
        yield "normalized_wrench", (torque[0], np.hstack([upward, torque[1] * FLIP]))
    if old := _series(topics, "actuator_controls_0", [f"control[{k}]" for k in (3, 0, 1, 2)]):
        yield "normalized_wrench", (old[0], old[1] * [1, *FLIP])

    order = _clockwise(parameters)
    if order is None:
        notes.append("Left out the motors, as the log does not say where they are.")
        return
    if motors := _series(topics, "actuator_motors", [f"control[{k}]" for k in order]):
        # These are shares of full thrust. PX4 sends s, where share = α s² + (1 - α) s.
        share, alpha = motors[1], float(parameters.get("THR_MDL_FAC", 0.0))
        root = np.sqrt((1 - alpha) ** 2 + 4 * alpha * np.abs(share))
        yield "motor_commands", (motors[0], 2 * share / np.maximum(1 - alpha + root, 1e-9))
        if alpha > 0:
            notes.append(
                f"THR_MDL_FAC is {alpha:.2g}: fit a thrust_curve, or set it to max_thrust times "
                f"[0, {1 - alpha:.2g}, {alpha:.2g}]."
            )
    elif {"PWM_MIN", "PWM_MAX"} <= parameters.keys() and (
        pulses := _series(topics, "actuator_outputs", [f"output[{k}]" for k in order])
    ):
        low, high = parameters["PWM_MIN"], parameters["PWM_MAX"]
        yield "motor_commands", (pulses[0], np.maximum(pulses[1] - low, 0) / max(high - low, 1))
    if rpm := _series(topics, "esc_status", [f"esc[{k}].esc_rpm" for k in _escs(topics, order)]):
        yield "rotor_speeds", (rpm[0], np.abs(rpm[1]) * np.pi / 30)
    notes.append(f"Rotors are PX4's motors {', '.join(str(k + 1) for k in order)}, in that order.")


def _escs(topics: Topics, order: list[int]) -> list[int]:
    """Return the ESC that drives each motor. Output function 101 is the first motor."""
    status = topics.get("esc_status", {})
    functions = {k: status.get(f"esc[{k}].actuator_function") for k in range(12)}
    drives = {int(x[-1]) - 101: k for k, x in functions.items() if x is not None and len(x)}
    return [drives[motor] for motor in order] if set(order) <= drives.keys() else order


def _clockwise(parameters: dict[str, float]) -> list[int] | None:
    count = min(int(parameters.get("CA_ROTOR_COUNT", 0)), 12)
    places = [[parameters.get(f"CA_ROTOR{k}_P{axis}", 0.0) for axis in "XY"] for k in range(count)]
    if count and all(any(place) for place in places):
        bearings = [(np.arctan2(right, forward) + 0.01) % (2 * np.pi) for forward, right in places]
        return np.argsort(bearings, kind="stable").tolist()
    return _QUAD_X_CLOCKWISE if parameters.get("MAV_TYPE") == _QUADROTOR else None


def _series(topics: Topics, topic: str, fields: list[str]) -> Series | None:
    data = topics.get(topic, {})
    if not {"timestamp", *fields} <= data.keys():
        return None
    times = data["timestamp"] * 1e-6
    values = np.stack([data[name].astype(float) for name in fields], axis=1)
    times, first = np.unique(times, return_index=True)
    return (times, values[first]) if len(times) > 1 else None


def _resampled(at: np.ndarray, times: np.ndarray, values: np.ndarray, period: float) -> np.ndarray:
    """Interpolate, but not across a dropout or past the ends."""
    if at is times:
        return values
    span = np.clip(np.searchsorted(times, at, "right") - 1, 0, len(times) - 2)
    unknown = gaps(times, period)[span] | (at < times[0] - period) | (at > times[-1] + period)
    return np.where(unknown[:, None], np.nan, interpolate(at, times, values))
