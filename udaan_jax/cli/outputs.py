"""The folder that a command writes to."""

import argparse
import contextlib
import dataclasses
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from udaan_jax import examples
from udaan_jax._core import atomic
from udaan_jax._core.atomic import FilePath
from udaan_jax._core.errors import InputError
from udaan_jax.cli import terminal
from udaan_jax.files.scenario import syntax
from udaan_jax.files.scenario.reading import MAX_MEGABYTES
from udaan_jax.files.text import named_file, read_text
from udaan_jax.tuning.evidence import plain

Writer = Callable[[Path], object]
_UNFINISHED = "unfinished"


def add_scenario_and_out(parser: argparse.ArgumentParser, command: str) -> None:
    """Add SCENARIO and --out, which `locked_folder` reads."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or the name of a built-in scenario"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help=f"where to write (default: out/{command}-NAME)"
    )
    parser.set_defaults(out_prefix=command)


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", metavar="N", type=int, default=0, help="chooses the random flights (default: 0)"
    )


def scenario_name(arguments: argparse.Namespace) -> str:
    """Return the scenario file's name without its suffix, fit to print."""
    return os.fsencode(Path(arguments.scenario).stem).decode(errors="replace")


@dataclasses.dataclass(frozen=True)
class OutputFolder:
    """A folder that this command holds, and the names of the files that make up its result."""

    path: Path
    names: tuple[str, ...]

    def write(self, writers: Mapping[str, Writer], *, finished: bool = True) -> None:
        """Run each writer on a file of its name, and replace the earlier result by all of them.

        If a writer fails, or the result is not `finished`, what was written is kept all the same,
        but in a folder below if it would replace a finished result.
        """
        with atomic.staging(self.path) as stage:
            written: list[str] = []
            try:
                for name, writer in writers.items():
                    with atomic.naming(self.path / name):
                        writer(stage / name)
                    written.append(name)
            finally:
                if written:
                    self._publish(stage, written, finished and len(written) == len(writers))

    def _publish(self, stage: Path, written: list[str], finished: bool) -> None:
        for file in stage.iterdir():
            if file.name not in written:  # half of the one that failed
                file.unlink()
        aside = self.path / _UNFINISHED
        folder = aside if not finished and self._holds_finished_result() else self.path
        folder.mkdir(exist_ok=True)
        atomic.swap(stage, folder, {*self.names, *written})
        *others, last = str(folder / written[0]), *written[1:]
        terminal.show(f"Wrote {', '.join(others)}{' and ' if others else ''}{last}.")
        if folder == aside:
            terminal.say(f"The finished result in {self.path} is as it was.")
        elif finished:
            with contextlib.suppress(OSError):
                for name in self.names:
                    (aside / name).unlink(missing_ok=True)
                aside.rmdir()

    def _holds_finished_result(self) -> bool:
        with contextlib.suppress(OSError, ValueError, AttributeError, RecursionError):
            if json.loads(read_text(self.path / "summary.json", MAX_MEGABYTES)).get("interrupted"):
                return False
        return any((self.path / name).exists() for name in self.names)


@contextlib.contextmanager
def locked_folder(
    arguments: argparse.Namespace,
    *names: str,
    working: Iterable[str] = (),
    inputs: Iterable[FilePath] = (),
) -> Iterator[OutputFolder]:
    """Make the folder and hold it against other commands. Call it once the scenario has loaded.

    `names` are the files of the result, and `working` those that the command looks after itself.
    It refuses a folder that cannot be written to, and a file that is the scenario, one that the
    scenario names, or one of the further `inputs`.
    """
    aside = [f"{_UNFINISHED}/{name}" for name in names]
    folder = output_files(arguments, *names, *working, *aside, inputs=inputs)[0].parent
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(atomic.locked(folder))
        except BlockingIOError:
            raise InputError(
                f"The folder {folder} is in use by another udaan-jax command. Wait for it to end, "
                "or name another folder with --out."
            ) from None
        yield OutputFolder(folder, names)


def output_files(
    arguments: argparse.Namespace, *names: str, inputs: Iterable[FilePath] = ()
) -> list[Path]:
    """Make the folder, and return these files in it, once they are known to be no inputs."""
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
    atomic.write_text(file, json.dumps(plain(content), indent=2, allow_nan=False) + "\n")


def _scenario_files(scenario: str) -> list[Path]:
    file = examples.resolve(scenario)
    document = syntax.parse_toml(read_text(file, MAX_MEGABYTES))
    named = (named_file(file.parent, text) for text in _texts(document))
    return [file, *filter(os.path.isfile, named)]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for child in value.values() if isinstance(value, dict) else value:
            yield from _texts(child)
