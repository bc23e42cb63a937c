"""At which steps of a cycle each loop takes a new sample, as its Jacobians show."""

from typing import NamedTuple

import numpy as np

from udaan_jax.analysis.closed_loop import System

_NEW = 1e-6  # a relative change of a signal that no error in the equilibrium explains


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
    signals, steps = system.block(rows.loop, columns.state)[:, loops], system.transitions
    # Each used signal is carried back to the step of the one before, to see whether they differ.
    each, due = np.arange(len(loops)), np.zeros_like(used)
    later, source = signals[0], np.zeros(len(loops), int)
    for k in np.tile(np.arange(count), 2)[::-1]:  # twice, for what wraps round the cycle
        later, now = later @ steps[k], used[k]
        differs = np.abs(later - signals[k]).max(axis=1) > _NEW * np.abs(signals[k]).max(axis=1)
        due[source[now], each[now]] = differs[now]
        later, source = np.where(now[:, None], signals[k], later), np.where(now, k, source)
    due &= used
    due |= used & ~due.any(axis=0)
    # Harmonics part only evenly spaced samples. A held value may count as sampled more often.
    due = np.where(list(map(_is_even, due.T)), due, used)
    age = np.zeros(used.shape, int)
    for k in np.tile(np.arange(count), 2):
        age[k] = np.where(due[k], 0, age[k - 1] + 1)
    return Sampling(used, due, age)


def _is_even(due: np.ndarray) -> bool:
    steps = np.flatnonzero(due)
    return bool(np.ptp(np.diff(steps, append=steps[0] + len(due))) == 0)
