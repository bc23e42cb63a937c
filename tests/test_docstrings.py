"""Each public function and class has a docstring with an example, and the example runs."""

import enum
import inspect
import re
import textwrap

import jax
import matplotlib.pyplot as plt
import pytest

from tests.test_public_api import exported, is_ours
from udaan_jax import manif

IMPORTS = "import udaan_jax as uj, numpy as np, jax, jax.numpy as jnp"
MOST_LINES = 5
# Each of these results has no example, and names the function that returns it.
RESULTS = {
    "Evidence": "tune",
    "Identification": "identify",
    "PlanResult": "plan",
    "Tradeoff": "tradeoff",
    "TuneResult": "tune",
    "Validation": "validate",
    "Verdict": "judge",
}


def public():
    """Return each public function and class once, by the first name that it is exported under."""
    names = {}
    for name, value in exported().items():
        if callable(value):
            names.setdefault(value, name.removeprefix("udaan_jax."))
    return {name: value for value, name in names.items()}


PUBLIC = public()
# The small functions on each group share the example of their module.
MODULES = {
    f"manif.{name}": x
    for name, x in vars(manif).items()
    if name in manif.__all__ and inspect.ismodule(x)
}


def docstring(value):
    """Return its own docstring: not that of a base, nor the signature that a dataclass writes."""
    text = inspect.cleandoc(value.__doc__ or "")
    return "" if inspect.isclass(value) and text.startswith(f"{value.__name__}(") else text


def examples(value):
    section = docstring(value).partition("\nExamples:\n")[2]
    return list(map(textwrap.dedent, re.findall(r"```python\n(.*?)^ *```", section, re.S | re.M)))


def is_exempt(value):
    """Whether it is an exception, an enumeration, a named tuple, an interface or a result."""
    return inspect.isclass(value) and (
        issubclass(value, BaseException | enum.Enum | tuple)
        or inspect.isabstract(value)
        or getattr(value, "_is_protocol", False)
        or value.__name__ in RESULTS
    )


def with_examples():
    """Return the public functions, classes and methods that have an example."""
    methods = {
        f"{name}.{member}": method
        for name, kind in PUBLIC.items()
        if inspect.isclass(kind)
        for base in kind.__mro__
        if base is kind or (is_ours(base) and base not in PUBLIC.values())
        for member in vars(base)
        if not member.startswith("_") and inspect.isroutine(method := getattr(kind, member, None))
    }
    return {name: value for name, value in (PUBLIC | MODULES | methods).items() if examples(value)}


WITH_EXAMPLES = with_examples()


def test_every_public_name_has_a_docstring():
    assert not [name for name, value in PUBLIC.items() if not docstring(value)]


def test_every_public_name_has_an_example():
    lacking = [name for name, x in PUBLIC.items() if not (is_exempt(x) or examples(x))]
    assert not [name for name in lacking if name.rpartition(".")[0] not in WITH_EXAMPLES]


def test_every_result_names_the_function_that_returns_it():
    found = {value.__name__: docstring(value) for value in PUBLIC.values()}
    assert not [name for name, function in RESULTS.items() if f"`{function}`" not in found[name]]


def test_every_example_is_short_and_is_python():
    for name, value in WITH_EXAMPLES.items():
        for code in examples(value):
            compile(code, name, "exec")
            assert 1 <= sum(bool(line.strip()) for line in code.splitlines()) <= MOST_LINES, name


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    try:
        for code in examples(WITH_EXAMPLES[name]):
            exec(
                compile(f"{IMPORTS}\n{code}", f"<example of {name}>", "exec"),
                {"__name__": "__main__"},
            )
    finally:
        plt.close("all")
        jax.clear_caches()  # together they would compile more kernels than one process may map
