"""What each logged flight was flown with: a table of flights, or a parameter file beside a log."""

import contextlib
import dataclasses
import difflib
import re
from pathlib import Path

import numpy as np

from udaan_jax._core import dotted
from udaan_jax._core.arrays import PyTree
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.control.firmware.law import FirmwareController
from udaan_jax.files.firmware import load_parameters
from udaan_jax.files.logs.load import load_log
from udaan_jax.files.paths import load_path
from udaan_jax.files.table import Table, read_table, simplified
from udaan_jax.files.text import named_file
from udaan_jax.identification import FlightLog, LoggedFlight
from udaan_jax.references import Reference, Shifted, TimeScaled
from udaan_jax.simulation import Scenario

_TABLE = "flights.csv"  # the name under which one is found beside its logs
_MAX_MEGABYTES, _MAX_FLIGHTS = 1, 1000
_ALIASES = {"flownmass": "vehicle.mass"}
_OWN_COLUMNS = {"log", "oscillated", "outcome", "path", "timescale", "t0"}
_OUTCOMES: dict[str, bool | None] = {
    **dict.fromkeys(("oscillating", "oscillated", "true", "yes", "1"), True),
    **dict.fromkeys(("fine", "false", "no", "0"), False),
    **dict.fromkeys(("marginal", "nan")),
}


def read(file: FilePath, scenario: Scenario, **options: PyTree) -> list[FlightLog | LoggedFlight]:
    """Read one log, or each log that a table of flights lists. `options` go to `load_log`."""
    if (table := _as_table(Path(file))) is None:
        return [load_log(file, **options)]
    files = _files(table)
    for row, one in enumerate(files):
        if not one.is_file():
            raise table.error(row, f"there is no log {one}. Name each from the table's folder.")
    columns = _columns(table, scenario)
    return [_flight(table, k, load_log(x, **options), columns) for k, x in enumerate(files)]


def described(log: FlightLog, scenario: Scenario) -> LoggedFlight:
    """Return the log with its row of flights.csv, or the gains of a parameter file beside it."""
    file = Path(log.name)
    with contextlib.suppress(OSError):  # a name need not be a file's
        if not file.is_file():
            return LoggedFlight(log)
        if (table := _as_table(file.parent / _TABLE)) is not None:
            for row, listed in enumerate(_files(table)):
                if listed.is_file() and listed.samefile(file):
                    return _flight(table, row, log, _columns(table, scenario))
        names = [file.stem + suffix for suffix in (".yaml", ".yml", ".params")]
        names += [f"info{number}.yaml" for number in re.findall(r"^log(\d+)$", file.name)]
        for beside in filter(Path.is_file, map(file.with_name, names)):
            return _with_parameters(log, beside, scenario)
    return LoggedFlight(log)


def _as_table(file: Path) -> Table | None:
    """Return the file as a table if it has a column `log` and none of time."""
    if file.suffix.lower() not in (".csv", ".tsv", ".txt") or not file.is_file():
        return None
    if file.stat().st_size > _MAX_MEGABYTES * 2**20:
        return None
    try:
        table = read_table(file)
    except InputError:
        if file.name.lower() == _TABLE:
            raise
        return None  # the reader of logs will say what is wrong with it
    if table.find("log") is None or table.find("t", "time", "timestamp") is not None:
        return None
    if len(table.lines) > _MAX_FLIGHTS:
        raise InputError(f"{file} lists over {_MAX_FLIGHTS:,} flights. Split it.")
    return table


def _files(table: Table) -> list[Path]:
    """Return each row's log. A bare number stands for a Crazyflie's name, such as log07."""
    folder, files = Path(table.file).parent, []
    for name in table.labels("log").tolist():
        spellings = [name, f"log{name}", f"log{name:0>2}"] if name.isdecimal() else [name]
        candidates = [named_file(folder, spelling) for spelling in spellings]
        if (file := next(filter(Path.is_file, candidates), candidates[0])) in files:
            raise table.error(len(files), f"{file.name} is listed twice. Remove one of its rows.")
        files.append(file)
    return files


def _columns(table: Table, scenario: Scenario) -> dict[str, int]:
    """Return the column that gives each of the scenario's values."""
    paths = {simplified(p): p for p, x in dotted.walk(scenario) if not dotted.children(x)}
    names = {simplified(name): name for name in dotted.children(scenario.controller)}
    columns = {}
    for column, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
        if (key := simplified(name)) in _OWN_COLUMNS or not key:
            continue
        path = _ALIASES.get(key) or paths.get(f"controller{key}") or paths.get(key)
        if path is None and name.casefold().partition(".")[0] in dotted.children(scenario):
            path = name
        if path is None:
            # A slip in a gain's name would fly the scenario's gain in its place.
            near = [x for x in names if len(key) > 1 and x.startswith(key)]
            if near := near or difflib.get_close_matches(key, names, 1, 0.8):
                raise InputError(
                    f"{table.file}: the controller has no {name!r}. Did you mean "
                    f"{names[near[0]]!r}? If the column is only a remark, rename it."
                )
            continue
        if path in columns:
            raise InputError(f"{table.file}: two columns give {path}. Remove one.")
        dotted.get(scenario, path)
        own = getattr(dotted.quantity_at(scenario, path), "unit", "")
        if unit and simplified(unit) != simplified(own):
            raise InputError(f"{table.file}: {name} is in {unit}. Give it in {own or 'SI units'}.")
        columns[path] = column
    return columns


def _flight(table: Table, row: int, log: FlightLog, columns: dict[str, int]) -> LoggedFlight:
    one = table.rows(np.arange(len(table.lines)) == row)
    values = {path: one.numbers(k, gaps=True).item() for path, k in columns.items()}
    note = f"flown with the values on line {table.lines[row]} of {Path(table.file).name}"
    used = _OWN_COLUMNS | {simplified(table.names[k]) for k in columns.values()}
    if unused := [name for name in table.names if name and simplified(name) not in used]:
        note += f" (not used: {', '.join(unused)})"
    return LoggedFlight(
        dataclasses.replace(log, notes=(*log.notes, f"{note}.")),
        {path: x for path, x in values.items() if not np.isnan(x)},
        reference=_path(one, log) if log.reference_position is None else None,
        oscillated=_oscillated(one, table.find("oscillated", "outcome")),
    )


def _path(row: Table, log: FlightLog) -> Reference | None:
    """Return the path that a row names, on a clock that starts at the log's first row."""
    if row.find("path") is None:
        return None
    file = named_file(Path(row.file).parent, row.labels("path").item())
    path = load_path(file if file.is_file() else file.with_name(f"{file.name}.csv"))
    if row.find("timescale") is not None:
        path = TimeScaled(path, row.numbers("timescale").item())
    if row.find("t0") is None:
        raise row.error(0, "a trajectory needs the column t0: when it starts, on the log's clock.")
    return Shifted(path, delay=row.numbers("t0").item() - log.time[0])


def _oscillated(row: Table, column: int | None) -> bool | None:
    if column is None:
        return None
    word = row.texts[column][0] if column in row.texts else None
    word = str(word or f"{row.values[0, column]:g}").strip().lower()
    if word not in _OUTCOMES:
        raise row.error(0, f"{row.names[column]} is {word!r:.40}. Write fine or oscillating.")
    return _OUTCOMES[word]


def _with_parameters(log: FlightLog, file: Path, scenario: Scenario) -> LoggedFlight:
    if not isinstance(ours := scenario.controller, FirmwareController):
        return LoggedFlight(log)
    law = load_parameters(file, ours.model)
    if type(law) is not type(ours):
        raise InputError(
            f"{file} says that {log.name} flew under a {type(law).__name__}, and the scenario has "
            f"a {type(ours).__name__}. Use a scenario with the law that was flown."
        )
    values = {f"controller.{name}": getattr(law, name) for name in law.ranges()}
    log = dataclasses.replace(log, notes=(*log.notes, f"flown with the gains of {file.name}."))
    return LoggedFlight(log, {path: x for path, x in values.items() if x is not None})
