"""At which steps of a cycle each loop takes a new sample, as its Jacobians show."""

from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.closed_loop import System


class Sampling(NamedTuple):
    """Arrays with a row for each step of the cycle and a column for each loop."""

    used: np.ndarray  # whether the signal at the break point goes on to affect anything
    due: np.ndarray  # whether it is used, and is new since it last was
    age: np.ndarray  # steps since it was last due

    @property
    def weights(self) -> np.ndarray:
        """The share of each step in a mean over those that are due."""
        return self.due / self.due.sum(axis=0)


def sampling_of(system: System, loops: np.ndarray) -> Sampling:
    """Return the sampling of these loops. One that is never used counts as always due."""
    rows, columns, count = system.rows, system.columns, len(system.kinds)
    used = (np.abs(system.block(rows.state, columns.loop)[..., loops]) > 1e-13).any(axis=1)
    used |= ~used.any(axis=0)
    if count == 1:
        return Sampling(used, used, np.zeros(used.shape, int))
    signals = system.block(rows.loop, columns.state)[:, loops]
    next_signals = np.array(
        [C @ A for C, A in zip(np.roll(signals, -1, 0), system.transitions, strict=True)]
    )
    change = np.abs(next_signals - signals).max(axis=2) > 1e-9 * np.abs(signals).max(axis=2)
    changed = np.roll(change, 1, axis=0) | ~change.any(axis=0)

    due, age = np.zeros_like(used), np.zeros(used.shape, int)
    unused_change = np.zeros(len(loops), bool)
    for k in np.tile(np.arange(count), 3):  # the first rounds settle what wraps round the cycle
        due[k] = used[k] & (unused_change | changed[k])
        unused_change = (unused_change | changed[k]) & ~used[k]
        age[k] = np.where(due[k], 0, age[k - 1] + 1)
    return Sampling(used, due, age)
