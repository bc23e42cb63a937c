"""Print a scenario's gains as parameters for its firmware."""

import argparse
import sys

from udaan_jax.files.firmware import export
from udaan_jax.files.scenario import load


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or the name of a built-in scenario"
    )
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=("crazyflie", "px4"),
        help="Crazyswarm2's YAML, or QGroundControl's .params",
    )


def run(arguments: argparse.Namespace) -> int:
    sys.stdout.write(export(load(arguments.scenario), arguments.to))
    return 0
