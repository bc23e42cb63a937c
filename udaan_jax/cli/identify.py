"""Fit a scenario to flight logs, and write identified.toml and report.html.

Exits with 1 if the logs cannot settle a value. That value keeps its guess, and excitation.csv is
the trajectory of a flight that shows more. It also exits with 1 if the fit does not converge, or
does not predict the flights.
"""

import argparse
from pathlib import Path

from udaan_jax._core import door
from udaan_jax.cli import logs, outputs, preflight, terminal
from udaan_jax.files.paths import save_path
from udaan_jax.files.scenario import load, save
from udaan_jax.identification import identify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "identify")
    add = parser.add_argument
    add("--fit", metavar="PATH", action="append", required=True, help="such as vehicle.mass")
    add(
        "--window",
        metavar="S",
        type=float,
        default=0.25,
        help="seconds for which commands are replayed at a time (default: 0.25)",
    )
    add(
        "--closed-loop",
        action=argparse.BooleanOptionalAction,
        help="fly each flight again under its own gains, or only replay its commands",
    )
    logs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    preflight.refuse_if_too_long_to_save(scenario)
    flights = logs.read(arguments, scenario)
    title = scenario.name or outputs.scenario_name(arguments)
    names = "identified.toml", "excitation.csv", "report.html"
    with outputs.locked_folder(arguments, *names, inputs=arguments.logs) as folder:
        terminal.say(f"Fitting {', '.join(arguments.fit)} ...")
        method = {"window": arguments.window, "closed_loop": arguments.closed_loop}
        result = identify(scenario, flights, arguments.fit, **method)
        terminal.show(repr(result))

        def report(file: Path) -> None:
            door.plots("identification").identification_report(result, title).save(file)

        writers: dict[str, outputs.Writer] = {names[0]: lambda file: save(result.scenario, file)}
        if result.unsettled:
            writers[names[1]] = lambda file: save_path(result.excitation(), file)
        folder.write(writers | {names[2]: report})
    if result.unsettled:
        terminal.say(
            f"Not settled: {', '.join(result.unsettled)}. Fly {folder.path / names[1]}, log the "
            "state and the commands at 100 Hz or more, and identify from that log."
        )
    elif not result.success:
        terminal.say("The fitted model is not ready to tune with. See the notes above.")
    return 0 if result.success else 1
