"""Checking each rotor's measured speed against the others'."""

from collections.abc import Iterator

import numpy as np

from udaan_jax.files.logs.frozen import LASTING
from udaan_jax.files.logs.pairs import has
from udaan_jax.files.logs.recording import Note
from udaan_jax.identification.log import FlightLog, runs

_APART = 4.0  # in speed, and so 16 in thrust, which no trim or manoeuvre keeps up


def odd_rotors(log: FlightLog) -> Iterator[Note]:
    """Warn of a rotor that stops, or is far from the others while they are alike."""
    if not has(log, "rotor_speeds"):
        return
    times, speeds = log.samples("rotor_speeds")
    speeds = np.abs(speeds)
    for k in range(speeds.shape[1]) if speeds.shape[1] > 2 else ():
        own, others = speeds[:, k], np.delete(speeds, k, axis=1)
        usual = np.median(others, axis=1)
        flying, alike = usual > np.percentile(usual, 75) / 2, others.min(axis=1) > usual / 2
        apart = alike & ((own > _APART * usual) | (own < usual / _APART))
        spans = [
            (first, last)
            for first, last in runs(flying & (apart | (own == 0)))
            if times[last] - times[first] >= LASTING
            or (first > 0 and own[first] == 0 and own[first - 1] > usual[first] / 2)
        ]
        if not spans:
            continue
        first, last = spans[0]
        ratio = np.median(own[first : last + 1] / usual[first : last + 1])
        what = f"turns {ratio:.2g} times as fast as the others" if ratio else "reads 0"
        more = f", and {len(spans) - 1:,} more times" if len(spans) > 1 else ""
        cause = "Check its unit and its count of poles" if ratio else "It or its sensor has failed"
        text = (
            f"The log's rotor {k + 1} {what} from {times[first]:.2f} to {times[last]:.2f} s{more}. "
            f"{cause}. Choose other times, or leave rotor_speeds out."
        )
        yield Note(text, "rotor_speeds", warns=True)
