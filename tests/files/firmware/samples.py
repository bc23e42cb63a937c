"""Small parameter files of each kind."""

import struct

CRAZYFLIES = """\
# The lab's fleet
robots:
  cf1:  # has the new motors
    enabled: true
    initial_position: [0.0, 0.0, 0.0]
    type: cf21
  cf2:
    enabled: true
    type: cf21
robot_types:
  cf21:
    big_quad: false
all:
  firmware_params:
    stabilizer:
      estimator: 2 # 1: complementary, 2: kalman
      controller: 5
    ctrlLee:
      Kpos_Px: 8.0 # flown in May
      mass: 0.033
    locSrv:
      extPosStdDev: 1e-3
"""


def params(version="1.16.0", **values):
    rows = [f"1\t1\t{name}\t{x}\t{6 if isinstance(x, int) else 9}" for name, x in values.items()]
    return "\n".join([f"# Version: {version}"] * (version is not None) + rows) + "\n"


def rows(text):
    cells = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    assert all(len(row) == 5 and row[:2] == ["1", "1"] for row in cells)
    return {name: float(value) for _, _, name, value, _ in cells}


def ulog(release=0x010F00FF, later=None, topics=None, **values):
    """Pack the parameters, and `topics`: for each name, its float fields, times and rows."""

    def framed(kind, body):
        return struct.pack("<H", len(body)) + kind + body

    def message(kind, key, packed):
        return framed(kind, bytes([len(key)]) + key.encode() + packed)

    def parameters(table):
        return b"".join(
            message(b"P", f"int32_t {name}", struct.pack("<i", x))
            if isinstance(x, int)
            else message(b"P", f"float {name}", struct.pack("<f", x))
            for name, x in table.items()
        )

    head = b"ULog\x01\x12\x35\x01" + bytes(8)
    head += message(b"I", "uint32_t ver_sw_release", struct.pack("<I", release))
    armed = struct.pack("<H", 14) + b"L6" + bytes(8) + b"armed"  # ends the definitions
    data = []
    for k, (name, (fields, times, table)) in enumerate((topics or {}).items()):
        head += framed(b"F", f"{name}:uint64_t timestamp;{fields};".encode())
        data += [framed(b"A", struct.pack("<BH", 0, k) + name.encode())]
        for t, row in zip(times, table, strict=True):
            data += [framed(b"D", struct.pack(f"<HQ{len(row)}f", k, round(1e6 * (t + 5)), *row))]
    return head + parameters(values) + armed + b"".join(data) + parameters(later or {})


def rotors(places, spins):
    values = {"CA_ROTOR_COUNT": len(places)}
    for k, ((forward, right), spin) in enumerate(zip(places, spins, strict=True)):
        values |= {f"CA_ROTOR{k}_PX": forward, f"CA_ROTOR{k}_PY": right}
        values |= {f"CA_ROTOR{k}_KM": 0.05 * spin}
    return values
