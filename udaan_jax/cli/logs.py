"""The options with which `identify` and `validate` read their logs."""

import argparse
import dataclasses

from udaan_jax.files.logs import flown
from udaan_jax.identification import FlightLog, LoggedFlight
from udaan_jax.simulation import Scenario

_READING = ("start", "end", "quaternion", "frame", "rotor_order", "keep_ground")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add LOG... and the options that `read` follows."""
    kinds = "a Crazyflie SD-card log, a PX4 ULog, a CSV log, or a CSV table of logs and their gains"
    parser.add_argument("logs", metavar="LOG", nargs="+", help=kinds)
    add = parser.add_argument_group("reading the logs").add_argument
    add("--start", metavar="S", type=float, help="the first time to use, on each log's clock")
    add("--end", metavar="S", type=float, help="the last")
    add("--ignore", metavar="SIGNAL", action="append", default=[], help="a signal not to use")
    add("--keep-ground", action="store_true", help="keep rows in which it seems not to fly")
    add("--rotor-order", metavar="1,4,2,3", type=_order, help="each rotor's place in the log")
    pairs = {"action": "append", "type": _pair, "default": []}
    add("--unit", metavar="SIGNAL=UNIT", help="for CSV, such as time=ms", **pairs)
    add("--columns", metavar="SIGNAL=A,B,C", help="for CSV, a signal's columns", **pairs)
    # Released as a short form of --columns, which --closed-loop would make ambiguous.
    add("--c", dest="columns", help=argparse.SUPPRESS, **pairs)
    add("--quaternion", metavar="wxyz|xyzw", help="for CSV, the order of numbered columns")
    add("--frame", metavar="ned|nwu|enu", help="for CSV, ned if z points down")


def read(arguments: argparse.Namespace, scenario: Scenario) -> list[FlightLog | LoggedFlight]:
    """Return each log that the command line names, or that a table which it names lists."""
    options = {name: getattr(arguments, name) for name in _READING}
    options["units"] = dict(arguments.unit)
    options["columns"] = {signal: names.split(",") for signal, names in arguments.columns}
    return [
        dataclasses.replace(x, log=x.log.without(*arguments.ignore))
        if isinstance(x, LoggedFlight)
        else x.without(*arguments.ignore)
        for file in arguments.logs
        for x in flown.read(file, scenario, **options)
    ]


def _pair(text: str) -> tuple[str, str]:
    signal, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected SIGNAL=VALUE, got {text!r}")
    return signal.strip(), value.strip()


def _order(text: str) -> list[int]:
    if not all(place.strip().isdecimal() for place in text.split(",")):
        raise argparse.ArgumentTypeError(f"expected numbers such as 1,4,2,3, got {text!r}")
    return [int(place) for place in text.split(",")]
