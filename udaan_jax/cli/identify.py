"""Fit a scenario to flight logs, and write identified.toml and report.html."""

import argparse

from udaan_jax.cli import outputs, terminal
from udaan_jax.files.logs import load_log
from udaan_jax.files.scenario import load, save
from udaan_jax.identification import identify

_READING = ("start", "end", "quaternion", "frame", "rotor_order", "keep_ground")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "identify")
    add = parser.add_argument
    add("logs", metavar="LOG", nargs="+", help="a Crazyflie SD-card log, a PX4 ULog or a CSV file")
    add("--fit", metavar="PATH", action="append", required=True, help="such as vehicle.mass")
    add("--window", metavar="S", type=float, default=0.25, help="of each replay (default: 0.25)")
    add("--ignore", metavar="SIGNAL", action="append", default=[], help="a signal not to use")

    add = parser.add_argument_group("reading the logs").add_argument
    add("--start", metavar="S", type=float, help="the first time to use, on each log's clock")
    add("--end", metavar="S", type=float, help="the last")
    add("--keep-ground", action="store_true", help="keep rows in which it seems not to fly")
    add("--rotor-order", metavar="1,4,2,3", type=_order, help="each rotor's place in the log")
    pairs = {"action": "append", "type": _pair, "default": []}
    add("--unit", metavar="SIGNAL=UNIT", help="for CSV, such as time=ms", **pairs)
    add("--columns", metavar="SIGNAL=A,B,C", help="for CSV, a signal's columns", **pairs)
    add("--quaternion", metavar="wxyz|xyzw", help="for CSV, the order of numbered columns")
    add("--frame", metavar="ned|nwu|enu", help="for CSV, ned if z points down")


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    options = {name: getattr(arguments, name) for name in _READING}
    options["units"] = dict(arguments.unit)
    options["columns"] = {signal: names.split(",") for signal, names in arguments.columns}
    logs = [load_log(file, **options).without(*arguments.ignore) for file in arguments.logs]
    fitted, report = outputs.output_files(
        arguments, "identified.toml", "report.html", inputs=arguments.logs
    )
    terminal.say(f"Fitting {', '.join(arguments.fit)} ...")
    result = identify(scenario, logs, arguments.fit, window=arguments.window)
    save(result.scenario, fitted)
    terminal.show(repr(result))

    from udaan_jax.plots.identification import identification_report

    identification_report(result, scenario.name or outputs.scenario_name(arguments)).save(report)
    terminal.show(f"Wrote {fitted} and {report.name}.")
    return 0


def _pair(text: str) -> tuple[str, str]:
    signal, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected SIGNAL=VALUE, got {text!r}")
    return signal.strip(), value.strip()


def _order(text: str) -> list[int]:
    if not all(place.strip().isdecimal() for place in text.split(",")):
        raise argparse.ArgumentTypeError(f"expected numbers such as 1,4,2,3, got {text!r}")
    return [int(place) for place in text.split(",")]
