"""Short tables, as text and as HTML, in place of dumps of arrays."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from udaan_jax._core.arrays import Numbers

_MOST_NUMBERS = 9


class Table(NamedTuple):
    """Rows of text. The first cell of each names it."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    title: str = ""
    note: str = ""

    def as_text(self) -> str:
        rows = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(filter(None, [self.title, *lines, textwrap.fill(self.note, 96)]))

    def as_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            opening = f'<{tag} style="text-align:left">'  # Jupyter would align them right
            return f"<tr>{''.join(f'{opening}{html.escape(x)}</{tag}>' for x in cells)}</tr>"

        title = self.title and f"<p><b>{html.escape(self.title)}</b></p>"
        header = f"<thead>{row(self.header, 'th')}</thead>" if self.header else ""
        body = "".join(row(cells, "td") for cells in self.rows)
        note = self.note and f"<p>{html.escape(self.note)}</p>"
        return f"{title}<table>{header}<tbody>{body}</tbody></table>{note}"


class Tabulated:
    """Shows as its `_table()`. With tracers or other stand-ins for leaves, it shows its tree."""

    def _table(self) -> Table:
        raise NotImplementedError

    def _readable_table(self) -> Table | None:
        try:
            return self._table()
        except (TypeError, ValueError, AttributeError, IndexError):
            return None

    def __repr__(self) -> str:
        table = self._readable_table()
        return table.as_text() if table else eqx.tree_pformat(self)

    def _repr_html_(self) -> str | None:
        table = self._readable_table()
        return table and table.as_html()


def numbers(value: Numbers, unit: str = "", scale: float = 1.0) -> str:
    """Write a few numbers to three digits, and many as their range."""
    x = scale * np.asarray(value, float).ravel()
    if len(x) > _MOST_NUMBERS:
        text = f"{len(x):,} values, {_number(x.min())} to {_number(x.max())}"
    else:
        text = ", ".join(map(_number, x))
    return f"{text} {unit}".strip()


def _number(x: float) -> str:
    return "n/a" if np.isnan(x) else f"{x:.0f}" if 999 < abs(x) < 1e6 else f"{x + 0.0:.3g}"
