"""List the built-in scenarios, or print one to start your own from."""

import argparse

from udaan_jax import examples
from udaan_jax._core.errors import InputError
from udaan_jax._core.quantities import nearest
from udaan_jax.cli import terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the scenario to print")


def run(arguments: argparse.Namespace) -> int:
    texts = {name: file.read_text("utf-8") for name, file in examples.files().items()}
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            terminal.show(f"{name:<{width}}  {text.splitlines()[0].removeprefix('# ')}")
        return 0
    name = arguments.name.lower().removesuffix(".toml")
    if name not in texts:
        raise InputError(f"{arguments.name} is not a built-in scenario. {nearest(name, texts)}")
    terminal.show(texts[name].rstrip("\n"))
    return 0
