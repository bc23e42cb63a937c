"""The XML of a URDF file: its elements and its numbers. Nothing in it is expanded or fetched."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from udaan_jax._core.errors import InputError

MAX_ELEMENTS, MAX_DEPTH = 100_000, 64
_XACRO = "is Xacro, which is not read. Expand it first: xacro robot.xacro > robot.urdf"
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.A | re.I)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse(text: str) -> Element:
    """Return the root element, with every tag and attribute name in lower case."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    elements = depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal elements, depth
        elements, depth = elements + 1, depth + 1
        if elements > MAX_ELEMENTS or depth > MAX_DEPTH:
            raise InputError(
                f"is over the limit of {MAX_ELEMENTS:,} elements, nested {MAX_DEPTH} deep. "
                "Remove its visual and collision shapes, which are not read."
            )
        if tag.lower().startswith("xacro:"):
            raise InputError(_XACRO)
        lowered = {name.lower(): value for name, value in attributes.items()}
        if len(lowered) < len(attributes):
            raise InputError(f"gives an attribute of <{tag}> twice, in different letter case.")
        builder.start(tag.lower(), lowered)

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.lower())

    def entity(*_: object) -> NoReturn:
        raise InputError("declares an XML entity, which is not read. Write its text in its place.")

    def doctype(name: str, system: str | None, public: str | None, inner: bool) -> None:
        if system or public:  # an entity that it might declare would read as empty text
            entity()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler, parser.StartDoctypeDeclHandler = entity, doctype
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        line = error.lineno + text[: len(text) - len(text.lstrip())].count("\n")
        cause = expat.ErrorString(error.code)
        raise InputError(f"is not well-formed XML: {cause}, in line {line}.") from None
    return builder.close()


def children(parent: Element, known: Iterable[str], where: str) -> dict[str, Element]:
    """Return the children with these tags. Others are passed over, unless they look like slips."""
    known, found = list(known), {}
    for child in parent:
        if child.tag in found:
            raise InputError(f"has two <{child.tag}> in {where}. Keep one.")
        if child.tag in known:
            found[child.tag] = child
        elif alike := difflib.get_close_matches(child.tag, known, 1, 0.75):
            raise InputError(f"has <{child.tag}> in {where}. Did you mean <{alike[0]}>?")
    return found


def attributes(element: Element | None, known: Iterable[str], where: str) -> dict[str, str]:
    """Return an element's attributes, refusing one that looks like a slip."""
    given, known = {} if element is None else element.attrib, list(known)
    for name in sorted(given.keys() - set(known)):
        if alike := difflib.get_close_matches(name, known, 1, 0.6 if len(name) < 4 else 0.75):
            raise InputError(f"has {name} in {where}. Did you mean {alike[0]}?")
    return given


def text_of(element: Element | None, attribute: str, where: str) -> str:
    """Return an attribute that must be there."""
    if element is None or not (text := element.get(attribute, "").strip()):
        raise InputError(f"lacks the {attribute} of {where}.")
    if "${" in text or "$(" in text:
        raise InputError(_XACRO)
    return text


def numbers(text: str, count: int, where: str, *, infinite: bool = False) -> list[float]:
    """Read this many numbers. They may have decimal commas, or commas between them."""
    if "${" in text or "$(" in text:
        raise InputError(_XACRO)
    words = text.split()
    if len(words) != count or any(word.endswith(",") for word in words[:-1]):
        words = [word.strip() for word in re.split(r"[,;]", text)]
    if len(words) != count or not all(len(x) < 400 and _NUMBER.fullmatch(x) for x in words):
        expected = "one number" if count == 1 else f"{count} numbers"
        raise InputError(f"must give {expected} as {where}, got {text!r:.60}.")
    if doubtful := [word for word in words if _THOUSANDS.fullmatch(word)]:
        raise InputError(
            f"has {doubtful[0]} as {where}, where the comma could be a decimal mark or part "
            "thousands. Write it with a decimal point."
        )
    values = [float(word.replace(",", ".")) for word in words]
    if not infinite and not all(map(math.isfinite, values)):
        raise InputError(f"must give finite numbers as {where}, got {text!r:.60}.")
    return values
