"""Working out how a table was saved: its delimiter, its decimal mark and where its header is."""

import csv
import re
import statistics
from collections.abc import Sequence

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError

_DELIMITERS = ("\t", ";", ",", "|", None)  # None is any run of spaces
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d[\d.,]*)?\d|\d+\.|[.,]\d+)(?:e[+-]?\d+)?|[+-]?(?:nan|inf)", re.I
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}
_NAME_AND_UNIT = re.compile(r"(.*)[\[(]([^\[\]()]*[^\[\]()\d][^\[\]()]*)[\])]")
_UNIT = re.compile(
    r"[\[(].*[\])]|-|([mcunµ]?[ms]|sec\w*|met[er]+s?|ft|rad\w*|deg\w*|°|g|n|v|rpm)(/s.{0,2})?", re.I
)


def split(line: str, delimiter: str | None) -> list[str]:
    """Return the cells of a line, without quotes or padding."""
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells, not counting the empty ones at the end."""
    return next((k for k in range(len(cells), 0, -1) if cells[k - 1]), 0)


def to_number(cell: str, decimal: str) -> float:
    """Return the number in a cell, or raise a `ValueError`."""
    grouping = "," if decimal == "." else "."
    if "_" in cell or (grouping in cell and not _GROUPED[decimal].fullmatch(cell)):
        raise InputError(cell)
    return float(cell.replace(grouping, "").replace(decimal, "."))


def name_and_unit(heading: str) -> tuple[str, str]:
    """Split `x [m]` or `x (m)` in two. An index, as in `q[0]`, stays in the name."""
    match = _NAME_AND_UNIT.fullmatch(heading.strip()) if len(heading) < 200 else None
    return (match[1].strip(), match[2].strip()) if match else (heading.strip(), "")


def find_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that cuts the most whole numbers out of `lines`."""

    def merit(delimiter: str | None) -> int:
        rows = [split(line, delimiter) for line in lines]
        # A cell like `5;2` is two decimal numbers that were cut at their commas.
        miscut = sum(";" in cell or "\t" in cell for row in rows for cell in row)
        return sum(map(_count_numbers, rows)) - miscut

    return max(_DELIMITERS, key=merit)


def find_decimal(lines: Sequence[tuple[int, str]], delimiter: str | None, file: FilePath) -> str:
    """Return the decimal mark of numbered `lines`, refusing one that could be read either way."""
    votes, doubtful = {".": 0, ",": 0}, None
    for number, line in lines:
        for cell in filter(_NUMBER.fullmatch, split(line, delimiter)):
            if "." not in cell and delimiter != ";" and _GROUPED["."].fullmatch(cell):
                doubtful = doubtful or (number, cell)
            elif "." in cell or "," in cell:
                votes[max(votes, key=cell.rfind)] += 1
    if doubtful and not any(votes.values()):
        raise InputError(
            f"{file}, line {doubtful[0]}: the comma in {doubtful[1]!r} could mark decimals or "
            "thousands. Save the file with decimal points and no thousands separators."
        )
    return max(votes, key=lambda mark: votes[mark])


def find_header(rows: Sequence[list[str]]) -> tuple[list[str], list[str], int] | None:
    """Return the names, their units and the index of the first data row; `None` with no data.

    Rows above the header are titles. A row of units may follow it.
    """
    counts = [_count_numbers(row) for row in rows]
    if not any(counts):
        return None
    usual = statistics.median_high(count for count in [*counts[-50:], max(counts)] if count)
    first = next(i for i, count in enumerate(counts) if 2 * count > usual)
    worded = [
        i
        for i in range(first)
        if not counts[i] and sum(map(bool, rows[i])) >= max(min(2, usual), usual / 2)
    ]
    if not worded:
        # A first row that is broken must be reported, not taken for a title.
        starts = (i for i in range(first) if counts[i] and len(rows[i]) >= usual)
        return [], [], next((i for i in starts if _is_broken_row(rows[i], usual)), first)
    last = worded[-1]
    are_units = [bool(_UNIT.fullmatch(cell)) for cell in rows[last] if cell]
    has_units = last - 1 in worded and 2 * sum(are_units) > len(are_units)
    header = rows[last - has_units]
    names, units = [], []
    for k, cell in enumerate(header[: filled_width(header)]):
        name, unit = name_and_unit(cell)
        if has_units and k < len(rows[last]):
            unit = unit or rows[last][k].strip("[]()")
        names.append(name)
        units.append(unit.strip(" -"))
    return names, units, last + 1


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(len(cell) < 100 and bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _is_broken_row(cells: Sequence[str], usual: int) -> bool:
    return not cells[0] or bool(_count_numbers(cells[:1])) or filled_width(cells) >= usual
