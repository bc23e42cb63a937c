"""From TOML text to tables, with the limits that keep the parser quick."""

import re
import tomllib

import tomlkit
import tomlkit.exceptions

from udaan_jax._core.errors import InputError, reworded
from udaan_jax.files.scenario.tables import Table

MAX_DEPTH = 32  # of the steps in one key, and of brackets within brackets
MAX_KEYS = 100_000
_QUOTED_CHARACTERS = 100_000
# A string that is never closed ends with its line or the file, so that no text is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'"""(?:\\.|[^\\"]++|"(?!""))*+"{0,5}' r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:\\.|[^"\\\n]++)*+"?' r"|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)  # fmt: skip
_LONG_KEY = re.compile(rf"\.(?:[^.,=\[\]{{}}\n]*+\.){{{MAX_DEPTH - 1}}}")


def parse_toml(text: str) -> Table:
    """Return the tables of `text`, or raise an error that quotes the line at fault."""
    _check_limits(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        if "\xa0" in text:  # no-break spaces, from a web page
            return parse_toml(text.replace("\xa0", " "))
        line = _faulty_line(text)
        hint = "Put text in straight quotes, and write numbers as 0.9: a digit, a point, no unit."
        raise reworded(
            f"not valid TOML: {error}{line and f': {line:.80}'}. {hint}", error
        ) from None


def _check_limits(text: str) -> None:
    """Refuse what tomllib would stall on: its time and memory go as the square of a key's steps."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if found := _LONG_KEY.search(bare):
        line = bare.count("\n", 0, found.start()) + 1
        raise InputError(f"line {line} has a key of over {MAX_DEPTH} steps, which is the limit.")
    headers = len(re.findall(r"^[ \t]*+\[[\[ \t]*+[^\]\n,]*+\]++[ \t]*+$", bare, re.MULTILINE))
    if bare.count("=") + bare.count("{") + headers > MAX_KEYS:
        raise InputError(f"it is over the limit of {MAX_KEYS:,} keys and tables.")
    depth = 0
    for bracket in re.finditer(r"([\[{])|[\]}]", bare):
        depth = depth + 1 if bracket[1] else max(depth - 1, 0)
        if depth > MAX_DEPTH:
            raise InputError(f"its tables or lists are nested too deeply: over {MAX_DEPTH} levels.")


def _faulty_line(text: str) -> str:
    """Return the line to quote. Only tomlkit's errors hold it, and it is too slow for big files."""
    head = text[:_QUOTED_CHARACTERS]
    try:
        tomlkit.parse(head)
    except tomlkit.exceptions.ParseError as error:
        lines = head.splitlines()
        if error.line < len(lines) or head == text:
            return "".join(lines[error.line - 1 : error.line]).strip()
    except (tomlkit.exceptions.TOMLKitError, ValueError):  # such as a key given twice
        pass
    return ""
