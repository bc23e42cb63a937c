"""QGroundControl's .params files: rows of vehicle, component, name, value and type."""

import re

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.control import PX4Controller
from udaan_jax.files.firmware.numbers import Values, number, written

_AUTOPILOT = 1  # its component id
_INT32, _FLOAT32 = 6, 9
_ROW = re.compile(r"(\d{1,5})\s+(\d{1,5})\s+(\w+)\s+(\S+)\s+\d+")


def write(values: Values, header: list[str]) -> str:
    """Return the file. QGroundControl skips, in silence, a row that is not parted by tabs."""
    lines = [*(f"# {line}" for line in header), "#", "# Vehicle-Id Component-Id Name Value Type"]
    for name, value in values.items():
        kind = _INT32 if isinstance(value, int) else _FLOAT32
        lines.append(f"1\t{_AUTOPILOT}\t{name}\t{written(value)}\t{kind}")
    return "\n".join(lines) + "\n"


def recognises(text: str) -> bool:
    """Tell whether `text` has a row of this format."""
    return any(_ROW.fullmatch(line.strip()) for line in text.split("\n"))


def read(text: str, file: FilePath, robot: str | None) -> Values:
    """Return those of the autopilot's parameters that the law has."""
    wanted = PX4Controller.ranges()
    values: Values = {}
    for count, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("#"):
            continue
        if (row := _ROW.fullmatch(line.partition("#")[0].strip())) is None:
            raise InputError(
                f"{file}, line {count}: expected vehicle, component, name, value and type, got "
                f"{line!r:.60}. Mend the row, or start it with #."
            )
        if int(row[2]) == _AUTOPILOT and (name := row[3].upper()) in wanted:
            value = number(row[4], f"{file}, line {count}: {name}")
            if values.setdefault(name, value) != value:
                raise InputError(f"{file}, line {count}: {name} has a second value. Remove one.")
    return values
