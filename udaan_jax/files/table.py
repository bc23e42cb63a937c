"""The one reader of delimited tables of numbers, as spreadsheets and loggers save them."""

import contextlib
import dataclasses
import functools
import itertools
import re
import sys
from collections.abc import Iterator

import numpy as np

from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.files import table_layout as layout
from udaan_jax.files.text import read_text

MAX_ROWS = 2_000_000
_MAX_COLUMNS = 5000
_MAX_LINE = 100 * _MAX_COLUMNS  # characters
_MAX_CELLS = 50_000_000
_MAX_COMMENTS = 100_000
_PROBED_LINES = 200
_HEAD_LINES = 400  # Betaflight's viewer puts some 150 settings above the header
_BLOCK_LINES = 2000
_CONTENT = re.compile(r"[^\s,;|\"`].*")  # the rest of a line that is not blank
_INDEX = re.compile(r"\[(\d+)[,;](\d+)\]")  # PlotJuggler leaves covariance[4,4] unquoted
_TRUTHS = {"false": 0.0, "true": 1.0}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-"}


def simplified(name: str) -> str:
    """Return a column's name without case, spaces or punctuation: `Pos_X` becomes `posx`."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A file's rows. A bad cell is an error only once `numbers` is asked for its column."""

    file: FilePath
    names: tuple[str, ...]  # as written, less any unit; empty without a header
    units: tuple[str, ...]  # from `x [m]`, `x (m)` or a row of units; "" where there is none
    values: np.ndarray  # (rows, columns) float64; NaN where a cell is empty or holds text
    lines: np.ndarray  # each row's line in the file, from 1
    texts: dict[int, np.ndarray]  # column -> its cells that hold text, and None for the others
    truncated: bool = False  # whether a last row that was cut short has been dropped

    @functools.cached_property
    def first_text(self) -> dict[int, tuple[int, str]]:
        """For each column that holds text, the first such row and its cell."""
        rows = {k: np.flatnonzero(cells) for k, cells in self.texts.items()}
        return {k: (int(at[0]), str(self.texts[k][at[0]])) for k, at in rows.items() if at.size}

    def find(self, *names: str) -> int | None:
        """Return the column of the first of `names` present, ignoring case and punctuation."""
        for name in names:
            found = [k for k, have in enumerate(self.names) if have == name] or [
                k for k, have in enumerate(self.names) if simplified(have) == simplified(name)
            ]
            if len(found) > 1:
                raise InputError(
                    f"{self.file}: columns {found[0] + 1} and {found[1] + 1} are both called "
                    f"{name!r}. Rename or remove one."
                )
            if found:
                return found[0]
        return None

    def numbers(self, *columns: int | str, gaps: bool = False) -> np.ndarray:
        """Return the columns, by index or name, as an array of shape `(rows, len(columns))`.

        Text is refused with its line. So are empty and non-finite cells, unless `gaps`.
        """
        indices = [self._index(column) for column in columns]
        if texts := [(*self.first_text[k], k) for k in indices if k in self.first_text]:
            row, cell, k = min(texts)
            raise self.error(row, f"{self._label(k)} holds {cell!r:.40}, which is not a number.")
        block = self.values[:, indices]
        if not gaps and not np.isfinite(block).all():
            row, k = np.argwhere(~np.isfinite(block))[0]
            raise self.error(row, f"{self._label(indices[k])} is empty or not a finite number.")
        return block

    def labels(self, column: int | str) -> np.ndarray:
        """Return a column of names or numbers as strings, refusing an empty cell."""
        k = self._index(column)
        texts = self.texts.get(k, [None] * len(self.lines))
        cells = zip(texts, self.values[:, k], strict=True)
        labels = np.array([text or f"{number:.15g}" for text, number in cells])
        if (labels == "nan").any():
            raise self.error(np.argmax(labels == "nan"), f"{self._label(k)} is empty.")
        return labels

    def rows(self, keep: np.ndarray) -> "Table":
        """Return the table of the rows where the mask `keep` is true."""
        texts = {k: cells[keep] for k, cells in self.texts.items()}
        kept = {"values": self.values[keep], "lines": self.lines[keep], "texts": texts}
        return dataclasses.replace(self, **kept)

    def error(self, row: int | np.integer, cause: str) -> InputError:
        """Return the error to raise for a fault in `row`, which names the file and the line."""
        return InputError(f"{self.file}, line {self.lines[row]}: {cause}")

    def _index(self, column: int | str) -> int:
        index = self.find(column) if isinstance(column, str) else column
        if index is None:
            hint = nearest(str(column), self.names)
            raise InputError(f"{self.file} has no column {column!r}. {hint}")
        return index

    def _label(self, k: int) -> str:
        return f"column {self.names[k]!r}" if self.names else f"column {k + 1}"


def read_table(
    file: FilePath,
    *,
    drop_truncated: bool = False,
    max_megabytes: int = 256,
    max_rows: int = MAX_ROWS,
) -> Table:
    """Read a file as `parse_table` does its text."""
    text = read_text(file, max_megabytes)
    return parse_table(text, file, drop_truncated=drop_truncated, max_rows=max_rows)


def parse_table(
    text: str, file: FilePath, *, drop_truncated: bool = False, max_rows: int = MAX_ROWS
) -> Table:
    """Read a table whose cells are parted by commas, semicolons, tabs, bars or spaces.

    Titles, blank rows and `#` comments are skipped, and decimal commas understood. A row of the
    wrong length is an error, except that `drop_truncated` drops a last row that was cut short.
    """
    too_long = InputError(f"{file} is over the limit of {max_rows:,} rows. Split it or thin it.")
    text, most = text.replace("\N{MINUS SIGN}", "-"), max_rows + _MAX_COMMENTS
    if next(itertools.islice(_CONTENT.finditer(text), most, None), None):
        raise too_long
    lines = list(_filled_lines(text, file))
    head = [_uncommented(line) for _, line in lines[:_HEAD_LINES]]
    while sum(map(len, head)) > 8 * _MAX_LINE:  # fewer rows of a wide table show as much
        del head[len(head) // 2 :]
    delimiter = layout.find_delimiter(head[-20:])
    header = layout.find_header([layout.split(_INDEX.sub(r"[\1 \2]", x), delimiter) for x in head])
    names, units, first = header or ([], [], len(lines))
    lines = [(n, line) for n, line in lines[first:] if not _is_comment(line)]
    if not lines:
        raise InputError(f"{file} holds no rows of numbers. Give a CSV file with a row a line.")

    probe = lines[:: len(lines) // _PROBED_LINES + 1]
    decimal = layout.find_decimal(probe, delimiter, file)
    widths = [layout.filled_width(layout.split(line, delimiter)) for _, line in probe]
    width = len(names) or max(widths, key=widths.count)
    if width > _MAX_COLUMNS:
        raise InputError(f"{file} has {width} columns, over the limit of {_MAX_COLUMNS}.")
    if len(lines) > max_rows:
        raise too_long
    if len(lines) * width > _MAX_CELLS:
        raise InputError(f"{file} is over the limit of {_MAX_CELLS:,} cells. Remove some columns.")
    truncated = False
    if drop_truncated and len(lines) > 1 and len(layout.split(lines[-1][1], delimiter)) < width:
        truncated = lines.pop()[1].lstrip(' "-')[:1].isdigit()

    reader = _RowReader(file, delimiter, decimal, width, len(lines))
    values = np.empty((len(lines), width))
    for i in range(0, len(lines), _BLOCK_LINES):
        values[i : i + _BLOCK_LINES] = reader.read(lines[i : i + _BLOCK_LINES], i)
    numbers = np.array([n for n, _ in lines])
    return Table(file, tuple(names), tuple(units), values, numbers, reader.texts, truncated)


def _filled_lines(text: str, file: FilePath) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number."""
    number, counted = 1, 0
    for found in _CONTENT.finditer(text):
        start = text.rfind("\n", 0, found.start()) + 1
        number, counted = number + text.count("\n", counted, start), start
        if found.end() - start > _MAX_LINE:
            raise InputError(
                f"{file}, line {number}: too long for a table of up to {_MAX_COLUMNS} columns."
            )
        yield number, text[start : found.end()]


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%")) and not re.match(r"\W*#[A-Z/0]+[!?A]", line)


def _uncommented(line: str) -> str:
    """Return a line near the top, where a comment may be the header but is never data."""
    if not _is_comment(line):
        return line
    bare = re.sub(r"[#%]+ *", "", line, count=1)
    return "" if re.search(r"(?<![\w^\[(/.])(?<!\^-)\d", bare) else bare


@dataclasses.dataclass
class _RowReader:
    file: FilePath
    delimiter: str | None
    decimal: str
    width: int
    height: int
    texts: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)

    def read(self, lines: list[tuple[int, str]], first_row: int) -> np.ndarray:
        """Read a block with NumPy's fast parser if it is all plain numbers, else cell by cell."""
        plain = [line.rstrip(f" {self.delimiter or ''}") for _, line in lines]
        if self.decimal == ",":
            plain = [line.replace(".", "?").replace(",", ".") for line in plain]
        with contextlib.suppress(ValueError):
            block = np.loadtxt(plain, delimiter=self.delimiter, comments=None, ndmin=2)
            if block.shape == (len(lines), self.width):
                return block
        return np.array([self._row(row, *line) for row, line in enumerate(lines, first_row)])

    def _row(self, row: int, number: int, line: str) -> list[float]:
        cells = layout.split(line, self.delimiter)
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{self.file}, line {number}: expected {self.width} cells, found "
                f"{layout.filled_width(cells)}. Mend or remove the row."
            )
        values = [np.nan] * self.width
        for k, cell in enumerate(cells[: self.width]):
            try:
                if cell:
                    values[k] = layout.to_number(cell, self.decimal)
            except ValueError:
                if cell.lower() in _TRUTHS:
                    values[k] = _TRUTHS[cell.lower()]
                elif cell.lower() not in _MISSING:
                    if k not in self.texts:
                        self.texts[k] = np.full(self.height, None)
                    self.texts[k][row] = sys.intern(cell)
        return values
