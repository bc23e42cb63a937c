"""Times that a table holds as something other than one number: dates, or two parts of a stamp."""

import dataclasses
import datetime
import re

import numpy as np

from udaan_jax.files.table import Table, simplified

_NAMES = ("time", "t", "timestamp", "stamp", "datetime")
_DATE = re.compile(r"(?:(\d{4})[-/](\d\d)[-/](\d\d)[T/ _-])?(\d\d?):(\d\d:\d\d(?:[.,]\d+)?\S*)")
_WHOLE_SECONDS = re.compile(r"(|.*?[^a-z])secs?", re.IGNORECASE)


def with_seconds(table: Table) -> Table:
    """Return the table with such times as columns of seconds."""
    for k, name in enumerate(table.names):
        if k in table.first_text and simplified(name) in _NAMES:
            table = _from_dates(table, k)
    stamps = {}
    for k, name in enumerate(table.names):
        if whole := _WHOLE_SECONDS.fullmatch(name):
            parts = (whole[1] + word for word in ("nsec", "nsecs", "nanosec"))
            if (part := table.find(*parts)) is not None:
                stamp = whole[1].rstrip("./_ ") or "stamp"
                stamps[stamp] = table.values[:, k] + 1e-9 * table.values[:, part]
    stamps = {name: x for name, x in stamps.items() if table.find(name) is None}
    if not stamps:
        return table
    return dataclasses.replace(
        table,
        names=(*table.names, *stamps),
        units=(*table.units, *["s"] * len(stamps)),
        values=np.column_stack([table.values, *stamps.values()]),
    )


def _from_dates(table: Table, k: int) -> Table:
    """Count from the first row. The year must come first, as 01/02 could be either of two days."""
    moments = []
    for cell in table.texts[k]:
        if (found := _DATE.fullmatch(cell or "")) is None:
            return table
        day = "-".join(found.group(1, 2, 3)) if found[1] else "2000-01-01"
        try:
            moment = datetime.datetime.fromisoformat(f"{day}T{found[4]:0>2}:{found[5]}")
        except ValueError:
            return table
        moments.append(moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC))
    values = table.values.copy()
    values[:, k] = [(moment - moments[0]).total_seconds() for moment in moments]
    units = (*table.units[:k], "s", *table.units[k + 1 :])
    texts = {column: cells for column, cells in table.texts.items() if column != k}
    return dataclasses.replace(table, values=values, units=units, texts=texts)
