"""The folder that a command writes to."""

import argparse
import json
import os
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from udaan_jax import examples
from udaan_jax._core.atomic import FilePath, write_text
from udaan_jax._core.errors import InputError
from udaan_jax.files.scenario.reading import MAX_MEGABYTES
from udaan_jax.files.text import read_text
from udaan_jax.tuning.evidence import plain


def add_scenario_and_out(parser: argparse.ArgumentParser, command: str) -> None:
    """Add SCENARIO and --out, which `output_files` reads."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or the name of a built-in scenario"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help=f"where to write (default: out/{command}-NAME)"
    )
    parser.set_defaults(out_prefix=command)


def scenario_name(arguments: argparse.Namespace) -> str:
    """Return the scenario file's name without its suffix, fit to print."""
    return os.fsencode(Path(arguments.scenario).stem).decode(errors="replace")


def output_files(
    arguments: argparse.Namespace, *names: str, inputs: Iterable[FilePath] = ()
) -> list[Path]:
    """Make the folder, and return these files in it. Call it once the scenario has loaded.

    It refuses a folder that cannot be written to, and a file that is the scenario, one that the
    scenario names, or one of the further `inputs`.
    """
    default = Path("out", f"{arguments.out_prefix}-{scenario_name(arguments)}")
    folder, fix = (arguments.out or default).expanduser(), "Name another folder with --out."
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if os.path.isfile(folder) else error.strerror
        raise InputError(f"Cannot write to the folder {folder}: {cause}. {fix}") from None
    sources = [*_scenario_files(arguments.scenario), *inputs]
    files = [folder / name for name in names]
    for file in filter(Path.exists, files):
        if any(map(file.samefile, sources)):
            raise InputError(f"{file} is an input, and would be overwritten. {fix}")
        if not file.is_file():
            raise InputError(f"{file} is in the way, and is not a file. {fix}")
    return files


def write_json(file: Path, content: Mapping[str, object]) -> None:
    """Write strict JSON, in which a number that is not finite is null."""
    write_text(file, json.dumps(plain(content), indent=2, allow_nan=False) + "\n")


def _scenario_files(scenario: str) -> list[Path]:
    file = examples.resolve(scenario)
    document = tomllib.loads(read_text(file, MAX_MEGABYTES))
    named = (file.parent / os.path.expanduser(text) for text in _texts(document))
    return [file, *filter(os.path.isfile, named)]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for child in value.values() if isinstance(value, dict) else value:
            yield from _texts(child)
