"""The five classical modes of an aeroplane, picked out of its linear model."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

_NAMES = [f"{x}.{axis}" for x in ("velocity", "orientation", "angular_velocity") for axis in "xyz"]
_LONGITUDINAL = [0, 2, 4, 7]  # u, w, pitch and q
_WEATHERCOCK = [1, 8]  # sideslip and r


def classical_modes(
    A: np.ndarray, states: Sequence[str], orientation: np.ndarray, airspeed: float
) -> dict[str, complex]:
    """Name the poles by the states that take part in them.

    A mode with two poles is given by the upper one or, if they are real, by the less stable.
    """
    rigid = [list(states).index(name) for name in _NAMES]
    to_body = np.eye(9)  # from the velocity in world axes to that which the air meets
    to_body[:3, :3], to_body[1, 5], to_body[2, 4] = orientation.T, -airspeed, airspeed
    poles, right = scipy.linalg.eig(to_body @ A[np.ix_(rigid, rigid)] @ np.linalg.inv(to_body))[:2]
    shares = np.abs(np.linalg.pinv(right).T * right)
    shares /= shares.sum(axis=0)
    moving = np.argsort(np.abs(poles))[1:]  # the heading is neutral

    def split(among: np.ndarray, score: np.ndarray, count: int) -> list[np.ndarray]:
        return np.split(among[np.argsort(-score[among], kind="stable")], [count])

    longitudinal, lateral = split(moving, shares[_LONGITUDINAL].sum(axis=0), 4)
    short_period, phugoid = split(longitudinal, shares[[2, 7]].sum(axis=0), 2)
    dutch_roll, others = split(lateral, shares[_WEATHERCOCK].sum(axis=0) + (poles.imag != 0), 2)
    roll, spiral = split(others, np.abs(poles), 1)
    found = {
        "short period": short_period,
        "phugoid": phugoid,
        "roll": roll,
        "Dutch roll": dutch_roll,
        "spiral": spiral,
    }
    return {name: complex(np.sort_complex(poles[group])[-1]) for name, group in found.items()}
