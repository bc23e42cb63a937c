"""The two ways in which a list of MAVLink mission items is saved."""

import dataclasses
import json
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError

MAX_ITEMS = 10_000
_MAX_CHARACTERS = 16 * 2**20
_ARDUPILOT = 3  # MAV_AUTOPILOT
_FIXED_WING = 1  # MAV_TYPE
_HOME_COMMANDS = (0, 16, 179)


class Item(NamedTuple):
    number: int  # as the ground station shows it, and as a jump names it
    command: int
    frame: int
    parameters: tuple[float, ...]  # four, then latitude, longitude and altitude; NaN if unset


@dataclasses.dataclass
class Mission:
    items: list[Item]
    home: tuple[float, ...] | None  # latitude, longitude, and altitude above the sea
    speed: float = math.nan
    zero_is_unset: bool = False  # ArduPilot's reading of a yaw or an altitude of 0
    fixed_wing: bool = False
    skipped: list[str] = dataclasses.field(default_factory=list)


def is_mission(text: str) -> bool:
    """Tell whether `text` starts as a mission does."""
    return any(re.match(start, text[:200]) for start in _FORMATS)


def parse_mission(text: str, file: FilePath) -> Mission:
    """Return the items of a mission in either format."""
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{file} is over a mission's limit of {_MAX_CHARACTERS // 2**20} MB.")
    parse = next(parse for start, parse in _FORMATS.items() if re.match(start, text[:200]))
    mission = parse(text, file)
    if len(mission.items) > MAX_ITEMS:
        raise _too_long(file)
    return mission


def _too_long(file: FilePath) -> InputError:
    return InputError(f"{file} is over the limit of {MAX_ITEMS:,} mission items. Split it.")


def _waypoints(text: str, file: FilePath) -> Mission:
    """Rows of number, current, frame, command, seven parameters and autocontinue. Home is first."""
    items, started = [], False
    for number, line in enumerate(text.split("\n", 4 * MAX_ITEMS), 1):
        if len(items) > MAX_ITEMS + 1 or number > 4 * MAX_ITEMS:
            raise _too_long(file)
        if not (line := line.replace('"', "").strip(" \t,;")) or line.startswith("#"):
            continue
        if not started:
            started = True
            continue
        cells = re.split(r"[\s;]+", line, maxsplit=20)
        cells = (
            [x.replace(",", ".") for x in cells]
            if len(cells) > 10
            else re.split(r"[\s,]+", line[:999])
        )
        try:
            numbers = [float(cell) for cell in cells]
            if len(numbers) not in (11, 12):
                raise ValueError
            items.append(
                Item(int(numbers[0]), int(numbers[3]), int(numbers[2]), tuple(numbers[4:11]))
            )
        except (ValueError, OverflowError):
            raise InputError(
                f"{file}, line {number}: a mission item is 12 numbers, got {line!r:.80}."
            ) from None
    home = None
    if items and items[0].number == 0 and items[0].command in _HOME_COMMANDS:
        above_home = items[0].frame in (3, 6) and items[0].parameters[6] > 0
        home = None if above_home else items.pop(0).parameters[4:]
    return Mission(items, home, zero_is_unset=True)


def _plan(text: str, file: FilePath) -> Mission:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} starts like a .plan, but is not valid JSON: {error}.") from None
    plan = document.get("mission")
    if not isinstance(plan, dict) or not isinstance(plan.get("items"), list):
        raise InputError(
            f"{file} is JSON, but no .plan of QGroundControl: it has no mission items."
        )

    home = plan.get("plannedHomePosition")
    mission = Mission(
        [],
        None if home is None else _numbers(home, 3, f"{file}: plannedHomePosition"),
        _numbers([plan.get("hoverSpeed")], 1, f"{file}: hoverSpeed")[0],
        zero_is_unset=plan.get("firmwareType") == _ARDUPILOT,
        fixed_wing=plan.get("vehicleType") == _FIXED_WING,
    )
    for entry in plan["items"]:
        number = len(mission.items) + 1
        if not isinstance(entry, dict) or "command" in entry:
            mission.items.append(_simple_item(entry, number, file))
        elif isinstance(scan := entry.get("TransectStyleComplexItem"), dict) and isinstance(
            scan.get("Items"), list
        ):  # a survey or a corridor, whose legs are saved with it
            mission.items += [
                _simple_item(x, number + k, file) for k, x in enumerate(scan["Items"])
            ]
        else:
            kind = f"{entry.get('complexItemType', 'unknown')!s:.40}"
            mission.skipped.append(f"the {kind} pattern before item {number}")
        if len(mission.items) + len(mission.skipped) > MAX_ITEMS:
            raise _too_long(file)
    return mission


def _simple_item(entry: object, place: int, file: FilePath) -> Item:
    where = f"{file}: item {place}"
    if not isinstance(entry, dict):
        raise InputError(f"{where} must be an object with a command, got {entry!r:.60}.")
    given, coordinate = entry.get("params"), entry.get("coordinate", [])
    if isinstance(given, list) and isinstance(coordinate, list) and coordinate:
        given = given[:4] + coordinate  # as saved before 2018
    codes = [entry.get("doJumpId", place), entry.get("command"), entry.get("frame")]
    if not all(type(code) is int for code in codes):
        raise InputError(
            f"{where} needs whole numbers for command and frame, got {codes[1:]!r:.60}."
        )
    return Item(codes[0], codes[1], codes[2], _numbers(given, 7, f"{where}: params"))  # pyright: ignore


def _numbers(given: object, count: int, where: str) -> tuple[float, ...]:
    if (
        isinstance(given, list)
        and len(given) == count
        and all(x is None or (type(x) in (int, float) and not abs(x) > 1e300) for x in given)
    ):
        return tuple(math.nan if x is None else float(x) for x in given)
    raise InputError(f"{where} must be {count} numbers, got {given!r:.80}.")


# The pattern that a format starts with, and its parser.
_FORMATS: dict[str, Callable[[str, FilePath], Mission]] = {
    r'(?i)[\s,;"]*QGC\s+WPL': _waypoints,
    r'\s*\{\s*"': _plan,
}
