"""PX4's topics in a table: one to a file from ulog2csv, or several at once from PlotJuggler."""

import re
from pathlib import Path

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.logs.px4.signals import TOPICS, read_topics
from udaan_jax.files.logs.px4.topics import Topics
from udaan_jax.files.logs.recording import Recording
from udaan_jax.files.table import Table

_TOPIC = "|".join(sorted(TOPICS, key=len, reverse=True))
_PREFIXED = re.compile(rf"(?:.*/)?({_TOPIC})(?:_v\d)?(?:[._](\d\d?)[/._]|[/.])(.+)")
_FILE_NAME = re.compile(rf"(?:.*_)?({_TOPIC})_\d+")
# ulog2csv names the topic only in the file's name. Failing that, these fields give it away.
_TELLTALES = {
    "vehicle_local_position": [{"xy_valid"}, {"z_valid"}, {"z_reset_counter"}, {"ref_timestamp"}],
    "vehicle_local_position_setpoint": [{"x", "yawspeed", "thrust[0]"}],
    "trajectory_setpoint": [{"position[0]", "yawspeed"}],
    "vehicle_odometry": [{"q[0]", "velocity_frame"}],
    "vehicle_attitude": [{"quat_reset_counter"}, {"delta_q_reset[0]"}],
    "sensor_combined": [{"gyro_rad[0]"}, {"accelerometer_m_s2[0]"}],
    "vehicle_angular_velocity": [{"xyz_derivative[0]"}],
    "actuator_motors": [{"reversible_flags"}],
    "actuator_outputs": [{"noutputs"}],
    "esc_status": [{"esc[0].esc_rpm"}],
}
_LAST_RESORT = {  # for files cut down to a few columns
    "vehicle_local_position": [{"timestamp_sample", "x", "vx"}, {"x", "eph"}, {"dist_bottom"}],
    "vehicle_attitude": [{"timestamp_sample", "q[0]"}, {"rollspeed", "q[0]"}],
}


def is_export(table: Table) -> bool:
    """Tell whether the table holds PX4's topics."""
    names = {name.lower() for name in table.names}
    of_one_topic = "timestamp" in names and ("timestamp_sample" in names or _lone_topic(table))
    return bool(of_one_topic) or any(map(_PREFIXED.fullmatch, names))


def read_export(table: Table) -> Recording:
    """Return the signals of such a table. Its other columns become extras."""
    lone, columns = _lone_topic(table), {}
    for k, name in enumerate(map(str.lower, table.names)):
        if found := _PREFIXED.fullmatch(name):
            columns.setdefault((found[1], int(found[2] or 0)), {})[_field(found[3])] = k
        elif lone:
            columns.setdefault((lone, 0), {})[_field(name)] = k
    if not columns:
        raise InputError(
            f"{table.file} holds a topic of PX4 that is no signal of a flight, or whose columns do "
            "not say which it is. Keep the name that ulog2csv gave it, or read the .ulg itself."
        )
    if columns.keys() == {("actuator_outputs", 0)}:
        raise InputError(
            f"{table.file} holds PX4's raw outputs, without their limits. Read the .ulg itself, or "
            "say which are the motors in columns, and their range in units."
        )

    stamps = _microseconds(table)
    topics: Topics = {}
    for (topic, instance), fields in columns.items():
        fields = {name: k for name, k in fields.items() if k not in table.first_text or lone}
        block = table.values[:, list(fields.values())]
        rows = np.isfinite(block).any(axis=1) & np.isfinite(stamps)
        arrays = dict(zip(fields, block[rows].T, strict=True)) | {"timestamp": stamps[rows]}
        topics.setdefault(topic, {})[instance] = arrays
    recording = read_topics(topics, {}, table.file)

    times, rows = np.unique(stamps * 1e-6, return_index=True)
    rows = rows[np.searchsorted(times, recording.time)]
    recording.extras = {name: table.values[rows, k] for k, name in enumerate(table.names)}
    return recording


def _lone_topic(table: Table) -> str | None:
    names = {name.lower() for name in table.names}
    if "timestamp" not in names:
        return None
    if named := _FILE_NAME.fullmatch(Path(table.file).stem):
        return named[1]
    signs = [*_TELLTALES.items(), *_LAST_RESORT.items()]
    return next((topic for topic, sets in signs if any(x <= names for x in sets)), None)


def _field(name: str) -> str:
    """Return pyulog's spelling: PlotJuggler's `q.00` is `q[0]`, and `esc.01/x` is `esc[1].x`."""
    return re.sub(r"[./]0?(\d{1,2})\b", r"[\1]", name).replace("/", ".")


def _microseconds(table: Table) -> np.ndarray:
    plotjuggler = table.find("__time", "time")
    stamps = [k for k, name in enumerate(table.names) if name.lower().endswith("timestamp")]
    if "__time" in table.names and plotjuggler is not None:
        return 1e6 * table.numbers(plotjuggler, gaps=True)[:, 0]
    if not stamps:
        raise InputError(f"{table.file} holds PX4's topics, and no column __time or timestamp.")
    return table.numbers(stamps[0], gaps=True)[:, 0]
