"""Print the changes that make a vehicle's firmware fly a scenario's gains.

The gains are judged as `tune` judges them, at the corners of the uncertainty too. The file is
printed either way, and the command exits with 1 if they fail.
"""

import argparse
import functools
import io
import itertools
import os
import sys
from pathlib import Path

from udaan_jax._core import atomic
from udaan_jax._core.errors import InputError
from udaan_jax.cli import outputs, preflight, terminal
from udaan_jax.cli.export_verdicts import Verdicts
from udaan_jax.files.firmware import exporting
from udaan_jax.files.firmware.exporting import Export
from udaan_jax.files.firmware.formats import FIRMWARES
from udaan_jax.files.firmware.numbers import written
from udaan_jax.files.scenario import load
from udaan_jax.simulation import Scenario

_STEPS = {"step-1": 1 / 3, "step-2": 2 / 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a TOML file, or the name of a built-in scenario")
    add(
        "--to",
        required=True,
        type=str.lower,
        choices=sorted(FIRMWARES),
        help="Crazyswarm2's YAML, or QGroundControl's .params",
    )
    add(
        "--against",
        metavar="FILE",
        help="the vehicle's own .params, .ulg or crazyflies.yaml. It is compared with what the "
        "simulation assumed, and a crazyflies.yaml is printed whole, with the change in it",
    )
    add("--all", action="store_true", help="write every parameter, limits and filters too")
    add("--robot", metavar="NAME", help="the robot in crazyflies.yaml that gets the change")
    add("--robot-type", metavar="NAME", help="the type that gets it instead")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--undo", action="store_true", help="print the file that puts the old values back")
    one("--fraction", metavar="F", type=float, default=1.0, help="go this share of the way")
    one(
        "--out",
        metavar="DIR",
        type=Path,
        help="write the change, a file that undoes it, and two partial changes, each judged",
    )
    parser.set_defaults(out_prefix="export")


def run(arguments: argparse.Namespace) -> int:
    scenario = load(arguments.scenario)
    preflight.warn_if_route_is_not_flown(scenario)
    choices = arguments.against, arguments.all, arguments.robot, arguments.robot_type
    whole = exporting.prepare(scenario, arguments.to, *choices)
    if arguments.out is not None:
        return _write_folder(arguments, scenario, whole)
    export = exporting.chosen(whole, arguments.fraction, arguments.undo)
    export.text()  # what cannot be written is refused before any flight
    _show_differences(export)
    passed, verdict = Verdicts(scenario, whole).on(export)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the user's own comments may be in any script
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(export.text(verdict))
    terminal.say(verdict)
    if arguments.undo:  # the way back must not look like a failure
        return 0
    if passed and export.change.vehicle.values and export.change.written:
        terminal.say("--undo prints the old values. --out DIR writes them, and partial changes.")
    return int(not passed)


def _write_folder(arguments: argparse.Namespace, scenario: Scenario, whole: Export) -> int:
    if whole.is_empty:
        raise InputError(f"Nothing differs from {whole.change.vehicle.source}. Tune first.")
    steps = {name: whole.partway(fraction) for name, fraction in _STEPS.items()}
    exports = {"undo": whole.undone(), **steps, "tuned": whole}
    exports = {name + whole.firmware.suffix: export for name, export in exports.items()}
    whole.text()
    inputs = [arguments.against] if arguments.against else []
    with outputs.locked_folder(arguments, *exports, inputs=inputs) as folder:
        _show_differences(whole)
        writers, passed, verdicts = {}, False, Verdicts(scenario, whole)
        for name, export in exports.items():
            passed, verdict = verdicts.on(export)
            terminal.say(f"{name}: {verdict}")
            writers[name] = functools.partial(atomic.write_text, text=export.text(verdict))
        undo = "undo" + whole.firmware.suffix
        folder.write(_earlier_way_back(folder.path / undo, exports[undo].text()) | writers)
    return int(not passed)  # by the last, the whole change


def _earlier_way_back(undo: Path, new: str) -> dict[str, outputs.Writer]:
    """Keep an undo file that leads elsewhere: it may be the only record of the first gains."""

    def settings(text: str) -> list[str]:
        return [x for line in text.splitlines() if (x := line.partition("#")[0].rstrip())]

    if not undo.is_file():
        return {}
    old = undo.read_bytes()
    if settings(old.decode(errors="replace")) == settings(new):
        return {}
    numbered = (undo.with_stem(f"undo-earlier-{k}") for k in itertools.count(1))
    kept = next(file for file in numbered if not os.path.lexists(file))
    terminal.say(f"The {undo.name} that was there sets other values, and is kept as {kept.name}.")
    return {kept.name: lambda file: file.write_bytes(old)}


def _show_differences(export: Export) -> None:
    settings = export.change.written
    width = max((len(x.key) for x in settings), default=0)
    for x in settings:
        old = "unknown" if x.old is None else f"{x.old:.6g}{'' if x.stated else ' (default)'}"
        print(f"{x.key:<{width}}  {old:>21} -> {written(x.new)}", file=sys.stderr)
    for line in export.advice:
        terminal.say(line)
