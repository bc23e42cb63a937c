"""The `udaan-jax` command.

Each subcommand is a module, with `add_arguments(parser)` and `run(arguments) -> exit code`. The
first line of its docstring is its help. For bad input it raises, and `main` prints the message.
"""

import argparse
import importlib.metadata
import os
import sys
import traceback
from collections.abc import Sequence
from typing import NoReturn

from udaan_jax._core.errors import InputError
from udaan_jax.cli import (
    compilation,
    examples,
    export,
    identify,
    plan,
    run,
    terminal,
    train,
    tune,
    validate,
)

__all__ = ["main"]

_COMMANDS = (tune, run, plan, train, examples, identify, validate, export)
_BAD_INPUT, _CRASHED = 2, 3


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        terminal.say(f"error: {message}. See `{self.prog} --help`.")
        raise SystemExit(_BAD_INPUT)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default this process's own, and return its exit code."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.print_help()
        return _BAD_INPUT
    try:
        with terminal.plain_warnings(), terminal.interruptible(), compilation.cached():
            code = arguments.command.run(arguments)
            sys.stdout.flush()
            return code
    except KeyboardInterrupt:
        terminal.say("Interrupted.")
        return terminal.INTERRUPTED
    except BrokenPipeError:  # the reader has gone, as `head` does; Python must not flush again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, ImportError, MemoryError) as error:
        if arguments.traceback:
            raise
        terminal.say(f"error: {_cause(error)}")
        return _BAD_INPUT
    except Exception:  # Python would exit with 1, which says that tune has written its gains
        traceback.print_exc()
        return _CRASHED


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="udaan-jax",
        description="Simulate quadrotors and cable-suspended loads, and tune their gains.",
        epilog="Start with `udaan-jax tune payload`.",
    )
    version = f"%(prog)s {importlib.metadata.version('udaan-jax')}"
    parser.add_argument("--version", action="version", version=version)
    parser.add_argument("--traceback", action="store_true", help="show where an error came from")
    parser.set_defaults(command=None)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in _COMMANDS:
        name, summary = command.__name__.rpartition(".")[2], (command.__doc__ or "").split("\n")[0]
        subparser = subparsers.add_parser(name, help=summary, description=command.__doc__)
        command.add_arguments(subparser)
        subparser.set_defaults(command=command)
    return parser


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error) or type(error).__name__
