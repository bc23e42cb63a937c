"""Every call that the release allowed is still allowed. Its `public_api.txt` is never changed."""

import inspect
import json
import pkgutil
from inspect import Parameter
from pathlib import Path

import pytest

import udaan_jax as uj
from tests.released.record import classes
from tests.test_public_api import commands

HERE = Path(__file__).parent
LINES = (HERE / "public_api.txt").read_text("utf-8").splitlines()
STARS = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD


def parsed(arguments):
    """Return the parameters of a listed signature such as "a, b=, *, c="."""
    kind, found = Parameter.POSITIONAL_OR_KEYWORD, []
    for word in filter(None, arguments.split(", ")):
        name = word.strip("*=")
        if word.startswith("*"):
            kind = Parameter.KEYWORD_ONLY
            found += [Parameter(name, STARS[word.startswith("**")])] if name else []
        else:
            found.append(Parameter(name, kind, default=None if "=" in word else Parameter.empty))
    return found


def breaks(old, new):
    """Yield each way in which a call that fits the `old` parameters may not fit the `new`."""
    by_name, kinds = {x.name: x for x in new}, {x.kind for x in new}
    for position, was in enumerate(old):
        now = by_name.get(was.name)
        if was.kind in STARS:
            if was.kind not in kinds:
                yield f"no longer takes {was}"
        elif now is None or now.kind in (*STARS, Parameter.POSITIONAL_ONLY):
            yield f"no longer takes {was.name} by name"
        elif was.kind is was.POSITIONAL_OR_KEYWORD and (
            now.kind is not was.kind or new.index(now) != position
        ):
            yield f"no longer takes {was.name} in place {position}"
    required = {x.name for x in old if x.default is x.empty}
    for now in new:
        if now.default is now.empty and now.kind not in STARS and now.name not in required:
            yield f"now requires {now.name}"


def parameters(value):
    built = inspect.isclass(value) and not issubclass(value, tuple)
    signature = inspect.signature(value.__init__ if built else value)
    return [x for name, x in signature.parameters.items() if name not in ("self", "cls")]


def test_every_released_name_takes_its_released_arguments():
    broken, owner = [], ""
    for line in (line for line in LINES if not line.startswith("udaan-jax")):
        name, listed, arguments = line.strip().removesuffix(")").partition("(")
        name, owner = (owner + name, owner) if name.startswith(".") else (name, name)
        try:
            value = pkgutil.resolve_name(name)
        except (AttributeError, ImportError):
            broken.append(f"{name} is gone")
        else:
            found = breaks(parsed(arguments), parameters(value)) if listed else ()
            broken += [f"{name} {problem}" for problem in found]
    assert not broken


def test_every_released_command_takes_its_released_arguments():
    today = {words[1]: words[2:] for words in map(str.split, commands())}
    for _, command, *words in (line.split() for line in LINES if line.startswith("udaan-jax")):
        assert set(words) <= set(today[command])
        old, new = ([x for x in each if x[0] != "-"] for each in (words, today[command]))
        assert new[: len(old)] == old


def test_classes_keep_their_bases_and_ask_no_more_of_a_subclass():
    today = classes()
    for name, was in json.loads((HERE / "classes.json").read_text("utf-8")).items():
        assert all(issubclass(getattr(uj, name), getattr(uj, base)) for base in was["bases"]), name
        public = {method for method in today[name]["abstract"] if method not in was["abstract"]}
        assert not public, name


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("a, b=, *, c=", True),
        ("a=, b=, d=, *, e=, c=", True),
        ("a, b=, c=", True),
        ("a, d=, b=, *, c=", False),
        ("a, b, *, c=", False),
        ("a, *, b=, c=", False),
        ("a, b=", False),
        ("a, b=, *, c=, d", False),
        ("x, b=, *, c=", False),
    ],
)
def test_the_check_tells_an_addition_from_a_break(new, compatible):
    assert (not list(breaks(parsed("a, b=, *, c="), parsed(new)))) == compatible
