"""The identifier's front door, which takes logs or the names of their files."""

import os
from collections.abc import Sequence

from udaan_jax._core import door
from udaan_jax._core.atomic import FilePath
from udaan_jax.identification.fit import fit_logs
from udaan_jax.identification.log import FlightLog
from udaan_jax.identification.result import Identification
from udaan_jax.simulation import Scenario


def identify(
    scenario: Scenario,
    logs: FlightLog | FilePath | Sequence[FlightLog | FilePath],
    fit: str | Sequence[str],
    *,
    window: float = 0.25,
) -> Identification:
    """Fit some of a scenario's numbers to flight logs, starting from the values that it has.

    Each log's inputs are replayed through the vehicle in short windows, and a robust loss compares
    the result with whatever the log measured. One window in five is held out to check the fit.

    Args:
        logs: One or several, each a `FlightLog` or the name of a file for `load_log`.
        fit: Paths or patterns under `vehicle` or `environment`, or "delay". End one in ".x", ".y"
            or ".z" for one axis. Of an inertia, the diagonal is fitted.
        window: Seconds. Longer ones see slow effects better, and a model's errors grow in them.
    """
    given = [logs] if isinstance(logs, FlightLog | str | os.PathLike) else logs
    if not isinstance(given, Sequence) or not all(
        isinstance(log, FlightLog | str | os.PathLike) for log in given
    ):
        raise TypeError(
            f"logs must be FlightLogs or names of files, got {type(logs).__name__}. "
            "For a simulated flight, use FlightLog.from_flight."
        )
    load_log = door.files("logs").load_log
    loaded = [log if isinstance(log, FlightLog) else load_log(log) for log in given]
    return fit_logs(scenario, loaded, fit, window)
