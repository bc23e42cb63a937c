"""Fly logged flights again, and compare the predicted error, spectrum and stability with the real.

Writes validated.toml, which records the check, with summary.json and report.html. Exits with 1 if
the model does not predict the flights.
"""

import argparse

from udaan_jax.cli import logs, outputs, preflight, terminal
from udaan_jax.files.scenario import load, save
from udaan_jax.identification import validate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "validate")
    logs.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    preflight.refuse_if_too_long_to_save(scenario)
    flights = logs.read(arguments, scenario)
    title = scenario.name or outputs.scenario_name(arguments)
    names = "validated.toml", "summary.json", "report.html"
    with outputs.locked_folder(arguments, *names, inputs=arguments.logs) as folder:
        terminal.say(f"Flying {len(flights)} flight{'s' * (len(flights) > 1)} again ...")
        result = validate(scenario, flights)
        terminal.show("\n".join([*result.notes, repr(result)]))
        folder.write(
            {
                "validated.toml": lambda file: save(result.scenario, file),
                "summary.json": lambda file: outputs.write_json(file, result.summary()),
                "report.html": lambda file: result.report(file, title),
            }
        )
    return 0 if result.agrees else 1
