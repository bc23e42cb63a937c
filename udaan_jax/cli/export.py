"""Print a scenario's gains as parameters for its firmware.

Exits with 1 if the gains are unstable in any of 64 flights drawn from the scenario's uncertainty.
"""

import argparse
import sys

from udaan_jax.cli import stability, terminal
from udaan_jax.files.firmware import export
from udaan_jax.files.firmware.formats import FIRMWARES
from udaan_jax.files.scenario import load
from udaan_jax.simulation import sample

_FLIGHTS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or the name of a built-in scenario"
    )
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=sorted(FIRMWARES),
        help="Crazyswarm2's YAML, or QGroundControl's .params",
    )


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    sys.stdout.write(export(scenario, arguments.to))
    analysis = stability.check(sample(scenario, _FLIGHTS) if scenario.uncertainty else scenario)
    if analysis is None or analysis.stable:
        return 0
    terminal.say("Do not fly these gains. Run `udaan-jax tune` on the scenario first.")
    return 1
