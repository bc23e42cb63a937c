"""Other places to start from, for when the given gains are missing, sluggish or unstable."""

import dataclasses

import numpy as np

from udaan_jax._core import dotted
from udaan_jax.control import Controller, Gains
from udaan_jax.optimize.parameters import Values
from udaan_jax.simulation import Scenario

_POWERS = {"kd": 1, "kp": 2, "ki": 3}  # of the frequency, to which each gain is proportional


def computed_gains(scenario: Scenario) -> Values:
    """Return the gains that each controller computes from its model when they are left out."""
    values = {}
    for path, node in dotted.walk(scenario):
        if not isinstance(node, Controller) or not hasattr(node, "model"):
            continue
        names = [name for name, child in dotted.children(node).items() if isinstance(child, Gains)]
        try:
            computed = dataclasses.replace(node, **dict.fromkeys(names))
            gains = dotted.arrays(computed, names)
        except (TypeError, ValueError):  # a user's controller need not be able to
            continue
        values |= {f"{path}.{name}": np.asarray(x) for name, x in gains.items()}
    return values


def retimed(values: Values, speed: float) -> Values:
    """Return the gains that make each loop `speed` times as fast, with the same damping."""
    return {
        path: x * speed ** _POWERS.get(path.rpartition(".")[2], 0) for path, x in values.items()
    }


def each_stiffened(values: Values) -> list[Values]:
    """Return the gains with one loop at a time made twice as fast.

    A loop that is too soft for a steady load has no hover, and so no poles to lead the way.
    """
    loops = dict.fromkeys(path.rpartition(".")[0] for path in values)
    faster = retimed(values, 2.0)
    return [
        values | {path: x for path, x in faster.items() if path.rpartition(".")[0] == loop}
        for loop in loops
    ]
