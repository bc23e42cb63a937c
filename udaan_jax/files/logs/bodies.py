"""A table whose rows take turns among several bodies, as those of ROS's /tf or of a swarm do."""

import re

import numpy as np

from udaan_jax._core.errors import InputError
from udaan_jax.files.table import Table, simplified

_NAME = re.compile(r"(?:vehicle|robot|drone|agent|body|cf)(?:id|name)?|id|name|.*childframeid")
_MOST = 100  # bodies; a column with more values than this numbers something else


def one_body(table: Table, vehicle: int | str | None) -> tuple[Table, str]:
    """Return the rows of `vehicle`, or else those of the first body, with a warning to give."""
    for k, name in enumerate(table.names):
        if not _NAME.fullmatch(simplified(name)) or not _is_filled(table, k):
            continue
        labels = table.labels(k)
        ids = list(dict.fromkeys(labels.tolist()))
        listed = f"{', '.join(ids[:_MOST]):.200}"
        if vehicle is not None and str(vehicle) in ids and len(ids) < len(labels):
            return table.rows(labels == str(vehicle)), ""
        if len(ids) > _MOST or np.sum(labels[1:] != labels[:-1]) < 2 * len(ids):
            continue
        if vehicle is not None:
            raise InputError(f"cannot be {vehicle!r}: {table.file} holds {listed}.", path="vehicle")
        doubt = f"The rows are of {listed}, and {ids[0]} was read. Choose with vehicle=."
        return table.rows(labels == ids[0]), doubt
    if vehicle is not None:
        raise InputError(f"cannot be {vehicle!r}: no rows of {table.file} are.", path="vehicle")
    return table, ""


def _is_filled(table: Table, k: int) -> bool:
    worded = table.texts[k].astype(bool) if k in table.texts else False
    return bool(np.all(np.isfinite(table.values[:, k]) | worded))
