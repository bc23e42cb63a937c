"""Tune a scenario's gains, and write tuned.toml, summary.json and report.html.

Exits with 1 if the gains miss a requirement. After Ctrl-C it writes the best gains so far, beside
any finished result and never over it, and the same command then resumes.
"""

import argparse
import dataclasses
import functools
import re
import warnings
from pathlib import Path

from udaan_jax.cli import outputs, preflight, terminal
from udaan_jax.control import UnstableWarning
from udaan_jax.files.scenario import load, save
from udaan_jax.simulation import Scenario
from udaan_jax.tuning import Tradeoff, TuneResult, price, tradeoff, tune
from udaan_jax.tuning.standard import with_settings

_RESULTS = ("tuned.toml", "summary.json", "report.html", "tradeoff.html")
_POINT = re.compile(r"tradeoff-\d[\d.e-]*\.toml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    outputs.add_scenario_and_out(parser, "tune")
    outputs.add_seed(parser)
    parser.add_argument(
        "--tradeoff",
        metavar="MARGIN",
        type=float,
        nargs="*",
        help="also tune for each of these disk margins, and write tradeoff.html and their gains "
        f"(default: {' '.join(map(str, price.MARGINS))})",
    )


def run(arguments: argparse.Namespace) -> int:
    warnings.simplefilter("ignore", UnstableWarning)  # the verdict says so, where it matters
    scenario = load(arguments.scenario)
    preflight.refuse_if_too_long_to_save(scenario)
    preflight.warn_if_route_is_not_flown(scenario)
    with outputs.locked_folder(arguments, *_RESULTS, working=["checkpoint.npz"]) as folder:
        # The points of an earlier trade-off go with the result that they belong to.
        points = [x.name for x in folder.path.iterdir() if _POINT.fullmatch(x.name)]
        outputs.output_files(arguments, *points)
        folder = dataclasses.replace(folder, names=(*folder.names, *points))
        if (checkpoint := folder.path / "checkpoint.npz").exists():
            terminal.say(
                f"Resuming from {checkpoint}, unless the scenario or the seed has changed."
            )
        result, curve = _tune(scenario, arguments, checkpoint)
        interrupted = (curve or result).interrupted
        if result.evaluations:
            terminal.show(repr(result) + (f"\n\n{curve!r}" if curve else ""))
            title = scenario.name or outputs.scenario_name(arguments)
            folder.write(_writers(result, curve, title), finished=not interrupted)
        if interrupted:
            resume = f" Run the same command again to resume from {checkpoint}."
            terminal.say("Interrupted." + resume * checkpoint.exists())
            return terminal.INTERRUPTED
        checkpoint.unlink(missing_ok=True)
    return 0 if result.success else 1


def _tune(
    scenario: Scenario, arguments: argparse.Namespace, checkpoint: Path
) -> tuple[TuneResult, Tradeoff | None]:
    """Return the result for the scenario's own margin, and the trade-off if it is asked for."""
    if arguments.tradeoff is None:
        return tune(scenario, seed=arguments.seed, checkpoint=checkpoint), None
    own = with_settings(scenario, {}).tune.disk_margin or 0.0
    margins = [own, *(arguments.tradeoff or price.MARGINS)]
    curve = tradeoff(scenario, margins, seed=arguments.seed, checkpoint=checkpoint)
    return curve.results[0 if curve.interrupted else list(curve.margins).index(own)], curve


def _writers(result: TuneResult, curve: Tradeoff | None, title: str) -> dict[str, outputs.Writer]:
    """The gains go first, so that nothing that befalls a report can lose them."""
    summary = result.summary() | ({"tradeoff": curve.summary()} if curve else {})
    writers: dict[str, outputs.Writer] = {
        "tuned.toml": functools.partial(save, result.scenario),
        "summary.json": lambda file: outputs.write_json(file, summary),
    }
    for point in curve.results if curve else ():
        name = f"tradeoff-{point.scenario.tune.disk_margin:g}.toml"
        writers[name] = functools.partial(save, point.scenario)
    writers["report.html"] = functools.partial(result.report, title=title)
    if curve:
        writers["tradeoff.html"] = functools.partial(curve.report, title=title)
    return writers
