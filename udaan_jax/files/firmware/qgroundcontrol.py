"""QGroundControl's .params files: rows of vehicle, component, name, value and type."""

import re
from collections.abc import Callable

from udaan_jax._core.errors import InputError
from udaan_jax.files.firmware.numbers import Values, number, written

_AUTOPILOT = 1  # its component id
_INT32, _FLOAT32 = 6, 9
_GAP = r"(?:[ \t;]++|,[ \t]*+)"  # a spreadsheet saves with semicolons or commas
_ROW = re.compile(rf"\d{{1,5}}{_GAP}(\d{{1,5}}){_GAP}(\w++){_GAP}([^\s;]+?){_GAP}\d++", re.ASCII)
_PAIR = re.compile(rf"()([A-Z][A-Z\d]*+_[A-Z\d_]++){_GAP}([^\s;]++)")  # as Mission Planner saves
_HISTORY = re.compile(r"\w++(?:,[-+.\w]++){2,}")  # ulog_params adds each value set in flight
_SIGN = re.compile(r"# Vehicle-Id|\tMP?C_")
_THOUSANDS = re.compile(r"[1-9]\d?[.,]\d{3}")
_VERSION = re.compile(r'^"?#[ \t]*Version:[ \t]*v?(\d{1,3}\.\d{1,3})', re.MULTILINE | re.IGNORECASE)


def row(name: str, value: float) -> str:
    """Return a parameter's line. QGroundControl skips, in silence, one not of five tabbed cells."""
    kind = _INT32 if isinstance(value, int) else _FLOAT32
    return f"1\t{_AUTOPILOT}\t{name}\t{written(value)}\t{kind}"


def recognises(text: str) -> bool:
    """Tell whether `text` has a row of this format, sound or not, or its heading."""
    lines = map(_bare, text.split("\n"))
    return bool(_SIGN.search(text)) or any(_ROW.fullmatch(x) or _PAIR.fullmatch(x) for x in lines)


def version(text: str) -> str | None:
    """Return the firmware's version, if the heading gives it."""
    found = _VERSION.search(text)
    return found[1] if found and not found[1].startswith("0.") else None


def read(text: str, source: str, wanted: Callable[[str], bool]) -> tuple[Values, int, list[str]]:
    """Return the autopilot's `wanted` parameters, how many it has in all, and which changed."""
    values: Values = {}
    total, changed = 0, []
    for count, line in enumerate(text.split("\n"), 1):
        if not (cells := _bare(line)):
            continue
        if (found := _ROW.fullmatch(cells) or _PAIR.fullmatch(cells)) is None:
            raise InputError(
                f"{source}, line {count}: expected vehicle, component, name, value and type, got "
                f"{line.strip()!r:.60}. Mend the row, or start it with #."
            )
        if int(found[1] or _AUTOPILOT) != _AUTOPILOT:
            continue
        total += 1
        if wanted(name := found[2].upper()):
            if cells.endswith(str(_INT32)) and found[1] and _THOUSANDS.fullmatch(found[3]):
                raise InputError(
                    f"{source}, line {count}: {name} is a whole number, so {found[3]} is "
                    "ambiguous. Write it with digits alone."
                )
            several = not found[1] and _HISTORY.fullmatch(line.strip())
            given = found[3].split(",") if several else [found[3]]
            changed += [name] * (len(set(given)) > 1)
            value = number(given[-1], f"{source}, line {count}: {name}")
            if values.setdefault(name, value) != value:
                raise InputError(f"{source}, line {count}: {name} has a second value. Remove one.")
    return values, total, changed


def _bare(line: str) -> str:
    return line.partition("#")[0].replace('"', "").replace("\xa0", " ").strip(" \t;,")
