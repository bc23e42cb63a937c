"""A Markdown extension that turns `$...$` and `$$...$$` into MathML.

Browsers draw MathML themselves, so the site needs no script and no network for its equations.
"""

import re
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from markdown.preprocessors import Preprocessor

_DISPLAYED = re.compile(r"^( *)\$\$(.+?)\$\$ *$", re.M | re.S)
_INLINE = r"(?<![\\$])\$(?!\s)([^$]+?)(?<!\s)\$"


def mathml(latex: str, display: str) -> str:
    """Return the markup of one formula. An unknown command fails the build."""
    tree = convert_to_element(latex.strip(), display=display)
    if unknown := re.findall(r"\\[a-zA-Z]+", "".join(tree.itertext())):
        raise ValueError(f"{unknown[0]} cannot be turned into MathML, in: {latex}")
    return tostring(tree, encoding="unicode").replace("&amp;#", "&#")


class Displayed(Preprocessor):
    """It runs before blocks are parsed, since a line of a formula may look like a list item."""

    def run(self, lines: list[str]) -> list[str]:
        def stash(found: re.Match[str]) -> str:
            markup = f'<div class="equation">{mathml(found[2], "block")}</div>'
            return found[1] + self.md.htmlStash.store(markup)

        return _DISPLAYED.sub(stash, "\n".join(lines)).split("\n")


class Inline(InlineProcessor):
    def handleMatch(self, m: re.Match[str], data: str) -> tuple[Element | str, int, int]:
        return self.md.htmlStash.store(mathml(m[1], "inline")), m.start(), m.end()


class MathML(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.preprocessors.register(Displayed(md), "displayed_mathml", 22)  # after fenced code
        md.inlinePatterns.register(Inline(_INLINE, md), "inline_mathml", 185)  # after `code`


def makeExtension(**options: object) -> MathML:
    return MathML(**options)
