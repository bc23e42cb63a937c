"""The code in the manual runs, page by page."""

import importlib
import re
import tomllib
from pathlib import Path

import pytest

import udaan_jax
from tests.test_public_api import MODULES

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, run_python):
    run_python(code_of(page))


def test_every_link_leads_to_a_file():
    broken = [
        f"{page.name}: {target}"
        for page in PAGES
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[^)]*)?\)", page.read_text("utf-8"))
        if not (page.parent / target).exists()
    ]
    assert not broken


def listed(entry):
    if isinstance(entry, str):
        return [entry]
    return [
        page for x in (entry.values() if isinstance(entry, dict) else entry) for page in listed(x)
    ]


def test_every_page_is_in_the_navigation_of_the_site():
    navigation = tomllib.loads((ROOT / "zensical.toml").read_text("utf-8"))["project"]["nav"]
    pages = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert sorted(listed(navigation)) == sorted(pages)


def test_every_public_name_is_in_the_reference():
    text = "\n".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.md"))
    packages = set(re.findall(r"^::: (\S+)", text, re.M))
    assert packages == set(MODULES)
    shown = set(re.findall(r"^ +- (\w+)$", text, re.M))
    for package in packages - {"udaan_jax"}:
        shown |= {package.rpartition(".")[2], *importlib.import_module(package).__all__}
    assert not set(udaan_jax.__all__) - shown
