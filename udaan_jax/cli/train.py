"""Train a scenario's policy, and write trained.toml, summary.json and report.html.

Exits with 1 if the policy misses a requirement.
"""

import argparse
import functools

from udaan_jax.cli import outputs, preflight, terminal
from udaan_jax.files.scenario import load, save
from udaan_jax.tuning import train

_RESULTS = "trained.toml", "summary.json", "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "train")
    outputs.add_seed(parser)
    parser.add_argument(
        "--steps", metavar="N", type=int, default=300, help="steps of the optimiser (default: 300)"
    )


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    preflight.refuse_if_too_long_to_save(scenario)
    with outputs.locked_folder(arguments, *_RESULTS) as folder:
        result = train(scenario, steps=arguments.steps, seed=arguments.seed)
        terminal.show(repr(result))
        title = scenario.name or outputs.scenario_name(arguments)
        writers: dict[str, outputs.Writer] = {
            "trained.toml": functools.partial(save, result.scenario),
            "summary.json": lambda file: outputs.write_json(file, result.summary()),
            "report.html": functools.partial(result.report, title=title),
        }
        folder.write(writers, finished=not result.interrupted)
    return terminal.INTERRUPTED if result.interrupted else int(not result.success)
