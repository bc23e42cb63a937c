"""From whatever names some flights to the flights themselves."""

import os
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from udaan_jax._core import door
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.identification.closed_loop.flights import LoggedFlight
from udaan_jax.identification.log import FlightLog
from udaan_jax.identification.unknowns import airframe
from udaan_jax.simulation import Scenario

MAX_SECONDS = 3600  # of flight, in all the logs together

Log: TypeAlias = FlightLog | LoggedFlight
Logs: TypeAlias = Log | FilePath | Sequence[Log | FilePath]
_ONE = FlightLog, LoggedFlight, str, os.PathLike


def gather(scenario: Scenario, logs: Logs) -> list[Log]:
    """Read the files among `logs`. A table gives a `LoggedFlight` for each of its rows."""
    given = [logs] if isinstance(logs, _ONE) else logs
    if not isinstance(given, Sequence) or not all(isinstance(log, _ONE) for log in given):
        raise TypeError(
            f"logs must be FlightLogs or names of files, got {type(logs).__name__}. "
            "For a simulated flight, use FlightLog.from_flight."
        )
    check(scenario, [])
    read = door.files("logs.flown").read
    found = [x for one in given for x in ([one] if isinstance(one, Log) else read(one, scenario))]
    if not found:
        raise InputError("logs is empty. Give one or more.")
    check(scenario, list(map(bare, found)))
    return found


def check(scenario: Scenario, logs: Sequence[FlightLog]) -> None:
    """Refuse a scenario that no log can describe, and too much flight."""
    if not isinstance(scenario, Scenario):
        raise TypeError(f"Expected a Scenario, got {type(scenario).__name__}. See uj.load.")
    airframe(scenario)
    seconds = sum(np.minimum(np.diff(log.time), 0.5).sum() for log in logs)
    if seconds > MAX_SECONDS:
        raise InputError(
            f"The logs hold {seconds:,.0f} s of flight, over the limit of {MAX_SECONDS:,}. "
            "Choose the lively parts with start and end."
        )


def bare(log: Log) -> FlightLog:
    """Return the log without what it was flown with."""
    return log.log if isinstance(log, LoggedFlight) else log


def with_own_gains(scenario: Scenario, logs: Sequence[Log]) -> list[LoggedFlight]:
    """Give each plain log whatever the files beside it say of its flight."""
    described = door.files("logs.flown").described
    return [x if isinstance(x, LoggedFlight) else described(x, scenario) for x in logs]
