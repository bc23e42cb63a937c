"""Plan a scenario's flight, and write flight.csv, planned.toml, summary.json and report.html.

Exits with 1 if no flight within the limits was found, or if it is not safe in closed loop.
"""

import argparse
import functools

from udaan_jax.cli import outputs, preflight, terminal
from udaan_jax.files.scenario import load, save
from udaan_jax.planning import plan

_RESULTS = "planned.toml", "summary.json", "flight.csv", "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "plan")
    outputs.add_seed(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    preflight.refuse_if_too_long_to_save(scenario)
    with outputs.locked_folder(arguments, *_RESULTS) as folder:
        result = plan(scenario, seed=arguments.seed)
        terminal.show(repr(result))
        title = scenario.name or outputs.scenario_name(arguments)
        writers: dict[str, outputs.Writer] = {
            "planned.toml": functools.partial(save, result.scenario),
            "summary.json": lambda file: outputs.write_json(file, result.summary()),
            "flight.csv": lambda file: result.flight.save(file),
            "report.html": functools.partial(result.report, title=title),
        }
        if result.monte_carlo is None:  # a miss is there to be looked at, and not to be flown
            del writers["planned.toml"], writers["flight.csv"]
        folder.write(writers)
    return 0 if result.success else 1
