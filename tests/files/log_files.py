"""Small logs in the formats of real tools, written from one known flight."""

import struct
import zlib

import numpy as np
from scipy.spatial.transform import Rotation

FLIP = np.array([1, -1, -1])
_LETTERS = {"float": "f", "int32_t": "i"}


def each(pattern, values, parts="xyz"):
    return dict(zip((pattern.format(p) for p in parts), np.transpose(values), strict=True))


def csv(columns, delimiter=","):
    """Return a header and rows, in which NaN is an empty cell."""
    cells = [np.broadcast_to(x, len(next(iter(columns.values())))) for x in columns.values()]
    rows = (
        delimiter.join(str(x).replace("nan", "") for x in row) for row in zip(*cells, strict=True)
    )
    return "\n".join([delimiter.join(columns), *rows]).encode()


def sd_card(columns, times, version=2):
    """Pack `name(type)` columns, with a second kind of event after every tenth row."""
    content = b"\xbc" + struct.pack("<HHH", version, 2, 3) + b"note\0\1\0level(B)\0"
    content += b"\xff\xfffixedFrequency\0" + struct.pack("<H", len(columns))
    content += b"".join(name.encode() + b"\0" for name in columns)
    clock, letters = "IQ"[version - 1], "".join(name[-2] for name in columns)
    for k, t in enumerate(times):
        stamp = round(t * 1000**version)
        row = [np.broadcast_to(x, len(times))[k].item() for x in columns.values()]
        content += struct.pack(f"<H{clock}{letters}", 0xFFFF, stamp, *row)
        content += struct.pack(f"<H{clock}B", 3, stamp, 7) * (k % 10 == 0)
    return content + struct.pack("<I", zlib.crc32(content))


def ulog(topics, parameters, changes=()):
    """Pack `{"topic" or "topic instance": (times, {field: values})}`, on a clock 5 s ahead."""

    def message(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    def parameter(name, value):
        kind = "float" if isinstance(value, float) else "int32_t"
        key = f"{kind} {name}".encode()
        return message(b"P", bytes([len(key)]) + key + struct.pack(f"<{_LETTERS[kind]}", value))

    content, data = b"ULog\x01\x12\x35\x01" + bytes(8), []
    for name, (_, fields) in topics.items():
        arrays = {x: f"[{np.shape(v)[1]}]" if np.ndim(v) == 2 else "" for x, v in fields.items()}
        types = "".join(f"float{size} {x};" for x, size in arrays.items())
        content += message(b"F", f"{name.split()[0]}:uint64_t timestamp;{types}".encode())
    content += b"".join(parameter(*item) for item in parameters.items())
    for k, (name, (times, fields)) in enumerate(topics.items()):
        topic, instance = f"{name} 0".split()[:2]
        content += message(b"A", struct.pack("<BH", int(instance), k) + topic.encode())
        blocks = [np.broadcast_to(x, (len(times), *np.shape(x)[1:])) for x in fields.values()]
        for t, row in zip(times, np.column_stack(blocks), strict=True):
            body = struct.pack(f"<HQ{len(row)}f", k, round(1e6 * (t + 5)), *row)
            data.append((t, message(b"D", body)))
    data += [(t, parameter(name, value)) for t, name, value in changes]
    return content + b"".join(packed for _, packed in sorted(data, key=lambda x: x[0]))


class Circling:
    """A multirotor on a level circle, turning as it goes: every signal agrees with the others."""

    def __init__(self, duration=4.0):
        self.time = t = np.arange(round(100 * duration)) / 100
        ring = np.column_stack([np.cos(1.5 * t), np.sin(1.5 * t), 0 * t])
        self.position = ring + np.array([0, 0, 2])
        self.velocity = 1.5 * np.cross([0, 0, 1], ring)
        yaw = Rotation.from_rotvec(np.outer(1.5 * t, [0, 0, 1]))
        tilt = Rotation.from_rotvec([0, -np.arctan2(2.25, 9.81), 0])
        self.rotation = yaw * tilt * Rotation.from_rotvec([0, 0, 0.7])
        self.orientation, self.xyzw = self.rotation.as_matrix(), self.rotation.as_quat()
        self.angular_velocity = self.rotation.inv().apply([0, 0, 1.5])
        self.specific_force = self.rotation.inv().apply(np.array([0, 0, 9.81]) - 2.25 * ring)
        self.ned_wxyz = np.roll(self.xyzw * [*FLIP, 1], 1, axis=1)

    def columns(self, *stems):
        """Return the time and the signals with these plain names."""
        signals = {"p": self.position, "v": self.velocity, "q": self.xyzw}
        signals |= {"gyro": self.angular_velocity, "acc": self.specific_force}
        columns = {"t": self.time}
        for stem in stems:
            unit = " [rad/s]" * (stem == "gyro")
            parts = "xyzw"[: signals[stem].shape[1]]
            columns |= each(stem + "{}" + unit, signals[stem].copy(), parts)
        return columns
