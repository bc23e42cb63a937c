"""Tune a scenario's gains, and write tuned.toml, summary.json and report.html.

Exits with 1 if the gains miss their margins. After Ctrl-C it writes the best gains so far, and the
same command then resumes.
"""

import argparse
import warnings

from udaan_jax.cli import outputs, terminal
from udaan_jax.control import UnstableWarning
from udaan_jax.files.scenario import load, save
from udaan_jax.tuning import tune


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "tune")
    parser.add_argument(
        "--seed", metavar="N", type=int, default=0, help="chooses the random flights (default: 0)"
    )


def run(arguments: argparse.Namespace) -> int:
    warnings.simplefilter("ignore", UnstableWarning)  # the verdict says so, where it matters
    scenario = load(arguments.scenario)
    tuned, summary, report, checkpoint = outputs.output_files(
        arguments, "tuned.toml", "summary.json", "report.html", "checkpoint.npz"
    )
    if checkpoint.exists():
        terminal.say(f"Resuming from {checkpoint}, unless the scenario or the seed has changed.")
    result = tune(scenario, seed=arguments.seed, checkpoint=checkpoint)

    # The gains go first, so that nothing that befalls the report can lose them.
    save(result.scenario, tuned)
    outputs.write_json(summary, result.summary())
    report.unlink(missing_ok=True)  # an earlier one tells of other gains
    terminal.show(repr(result))
    result.report(report, title=scenario.name or outputs.scenario_name(arguments))
    terminal.show(f"Wrote {tuned}, {summary.name} and {report.name}.")
    if result.interrupted:
        terminal.say(f"Interrupted. Run the same command again to resume from {checkpoint}.")
        return terminal.INTERRUPTED
    checkpoint.unlink(missing_ok=True)
    return 0 if result.success else 1
