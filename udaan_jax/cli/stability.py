"""The check of stability that goes with a command's real work."""

import warnings

from udaan_jax.simulation import Batch, Scenario
from udaan_jax.tuning import Analysis, analyze


def check(x: Scenario | Batch) -> Analysis | None:
    """Warn if the loop is unstable, or cannot be analysed."""
    if (x if isinstance(x, Scenario) else x.scenario).controller.is_costly:
        return None
    try:
        return analyze(x)
    except Exception as error:  # the command's result stands without it, whatever went wrong
        warnings.warn(f"The loop's stability could not be analysed: {error}", stacklevel=1)
        return None
