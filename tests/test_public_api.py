"""Released names, arguments and flags keep working: `public_api.txt` lists them all.

After adding one, write the list anew with `python -m tests.test_public_api`.
"""

import argparse
import dataclasses
import functools
import importlib
import inspect
from pathlib import Path

from udaan_jax import cli

LIST = Path(__file__).with_name("public_api.txt")
MODULES = """udaan_jax udaan_jax.manif udaan_jax.presets udaan_jax.integrators udaan_jax.references
udaan_jax.vehicles udaan_jax.control udaan_jax.estimation udaan_jax.simulation
udaan_jax.analysis udaan_jax.identification udaan_jax.planning udaan_jax.tuning udaan_jax.plots
udaan_jax.gym""".split()  # noqa: SIM905


def arguments(function):
    """Return a signature without its types and default values."""
    words, starred = [], False
    for name, parameter in inspect.signature(function).parameters.items():
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            words.append("*")
        starred |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        if name not in ("self", "cls"):
            words.append(stars + name + "=" * (parameter.default is not parameter.empty))
    return f"({', '.join(words)})"


def members(kind):
    """Yield the methods and properties that a class adds to those of its public bases."""
    public = [base for base in kind.__mro__[1:] if base in exported().values()]
    names = {name for base in kind.__mro__ if is_ours(base) for name in vars(base)}
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    for name in sorted(names - {field.name for field in fields}):
        member = getattr(kind, name, None)
        if name.startswith("_") or any(hasattr(base, name) for base in public):
            continue
        if "@private" in (inspect.getdoc(member) or ""):
            continue
        if isinstance(member, property | functools.cached_property):
            yield name
        elif inspect.isroutine(member):
            yield name + arguments(member)


def is_ours(kind):
    return kind.__module__.startswith("udaan_jax")


def exported():
    found, waiting = {}, list(map(importlib.import_module, MODULES))
    for module in waiting:
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value):
                found[f"{module.__name__}.{name}"] = value
            elif value not in waiting:
                waiting.append(value)
    return found


def commands():
    parser = cli._parser()
    (choice,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    for name, command in choice.choices.items():
        words = (x.option_strings[-1] if x.option_strings else x.dest for x in command._actions)
        yield " ".join(["udaan-jax", name, *words])


def public_api():
    lines, described = [], []
    for name, value in exported().items():
        if any(value is other for other in described) or not callable(value):
            lines.append(name)
        elif inspect.isclass(value):
            is_built = dataclasses.is_dataclass(value) or inspect.isfunction(value.__init__)
            fields = f"({', '.join(value._fields)})" if issubclass(value, tuple) else ""
            built = is_built and not getattr(value, "_is_protocol", False)
            lines.append(name + (arguments(value.__init__) if built else fields))
            lines += [f"    .{member}" for member in members(value)]
        else:
            lines.append(name + arguments(value))
        described.append(value)
    return [*lines, *commands()]


def test_the_public_api_is_as_listed():
    assert public_api() == LIST.read_text("utf-8").splitlines()


if __name__ == "__main__":
    LIST.write_text("\n".join(public_api()) + "\n", "utf-8")
