"""What each logged flight was flown with: a table of flights, or a parameter file beside a log."""

import contextlib
import dataclasses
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
from udaan_jax.files.table import Table, read_table, simplified
from udaan_jax.files.text import named_file
from udaan_jax.identification import FlightLog, LoggedFlight
from udaan_jax.simulation import Scenario

_TABLE = "flights.csv"  # the name under which one is found beside its logs
_MAX_MEGABYTES, _MAX_FLIGHTS = 1, 1000
_ALIASES = {"flownmass": "vehicle.mass"}
_OUTCOMES = dict.fromkeys(("oscillating", "oscillated", "true", "yes", "1"), True)
_OUTCOMES |= dict.fromkeys(("fine", "false", "no", "0"), False) | {"marginal": None, "nan": None}


def read(file: FilePath, scenario: Scenario, **options: PyTree) -> list[FlightLog | LoggedFlight]:
    """Read one log, or each log that a table of flights lists. `options` go to `load_log`."""
    if (table := _as_table(Path(file))) is None:
        return [load_log(file, **options)]
    files = _files(table)
    for row, one in enumerate(files):
        if not one.is_file():
            raise table.error(row, f"there is no log {one}. Name each from the table's folder.")
    return [_flight(table, k, load_log(x, **options), scenario) for k, x in enumerate(files)]


def described(log: FlightLog, scenario: Scenario) -> LoggedFlight:
    """Return the log with its row of flights.csv, or the gains of a parameter file beside it."""
    file = Path(log.name)
    with contextlib.suppress(OSError):  # a name need not be a file's
        if not file.is_file():
            return LoggedFlight(log)
        table = _as_table(file.parent / _TABLE)
        for row, listed in enumerate([] if table is None else _files(table)):
            if table is not None and listed.is_file() and listed.samefile(file):
                return _flight(table, row, log, scenario)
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
        files.append(next(filter(Path.is_file, candidates), candidates[0]))
    return files


def _flight(table: Table, row: int, log: FlightLog, scenario: Scenario) -> LoggedFlight:
    one, values, unused = table.rows(np.arange(len(table.lines)) == row), {}, []
    paths = {simplified(p): p for p, x in dotted.walk(scenario) if not dotted.children(x)}
    outcome = table.find("oscillated", "outcome")
    for column, name in enumerate(table.names):
        key = simplified(name)
        path = _ALIASES.get(key) or paths.get(f"controller{key}")
        if path is None and "." in name:
            path = paths.get(key, name)
            dotted.get(scenario, path)
        if path is None:
            unused += [name] * (column not in (outcome, table.find("log")) and bool(name))
        elif path in values:
            raise table.error(row, f"two columns give {path}. Remove one.")
        elif np.isfinite(number := one.numbers(column, gaps=True).item()):
            values[path] = number
    notes = [f"flown with the values on line {table.lines[row]} of {Path(table.file).name}."]
    notes += [f"columns that set nothing: {', '.join(unused)}."] * bool(unused and row == 0)
    log = dataclasses.replace(log, notes=(*log.notes, *notes))
    return LoggedFlight(log, values, oscillated=_oscillated(one, outcome))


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
