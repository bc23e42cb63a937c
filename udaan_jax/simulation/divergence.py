"""Why a flight stopped counting."""

from enum import IntEnum

import numpy as np
from jax.typing import ArrayLike


class Divergence(IntEnum):
    """The first thing that went wrong in a flight: the values of `Scores.cause`.

    Examples:
        ```python
        scores = uj.evaluate(uj.replace(uj.load("quadrotor"), {"environment.force": [0, 0, -50]}))
        print(uj.Divergence(int(scores.cause)).name)  # ERROR_TOO_LARGE
        ```
    """

    NONE = 0
    """The flight did not diverge."""
    INVALID_INPUT = 1
    """A traced value was one that a constructor would have refused."""
    STATE_NOT_FINITE = 2
    """The state held a NaN or an infinity."""
    COMMAND_NOT_FINITE = 3
    """The controller's command held a NaN or an infinity."""
    ERROR_TOO_LARGE = 4
    """The tracking error grew by more than `max_error`."""
    ERROR_NOT_FINITE = 5
    """The tracking error was NaN, though the state was finite."""


_EXPLANATIONS = {
    Divergence.INVALID_INPUT: (
        "a value was impossible",
        "Check that the delay lies between 0 and max_delay, and that no first orientation is a "
        "reflection.",
    ),
    Divergence.STATE_NOT_FINITE: (
        "the state was not finite",
        "Look for a NaN among the values, or lower dt.",
    ),
    Divergence.COMMAND_NOT_FINITE: (
        "the controller's command was not finite",
        "Look for a NaN, a division by zero or the root of a negative number in the control law.",
    ),
    Divergence.ERROR_TOO_LARGE: (
        "the tracking error grew by more than max_error",
        "The loop is unstable or the actuators cannot follow the trajectory: see uj.analyze and "
        "uj.check_path.",
    ),
    Divergence.ERROR_NOT_FINITE: (
        "the tracking error was not finite",
        "Look for a NaN in the reference.",
    ),
}


def explain(cause: ArrayLike, valid_until: ArrayLike) -> str:
    """Say why and when one flight diverged or, for a batch, how many did for each reason."""
    causes, times, sentences = np.asarray(cause), np.asarray(valid_until), []
    for kind, (what, advice) in _EXPLANATIONS.items():
        if count := np.count_nonzero(causes == kind):
            when = f"{times[causes == kind].min():.4g} s"
            among = f"In {count:,} of {causes.size:,} flights, first at {when},"
            opening = among if causes.ndim else f"At {when}"
            sentences.append(f"{opening} {what}. {advice}")
    return " ".join(sentences)
