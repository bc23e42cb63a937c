"""A page of HTML that needs no other file and no network. All text given to it stays text."""

import base64
import html
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Literal

import plotly.offline
from matplotlib import rc_context
from matplotlib.figure import Figure, SubFigure

from udaan_jax._core.atomic import FilePath, write_text
from udaan_jax._core.display import Table
from udaan_jax.plots.charts import Chart, specification

_POLICY = (
    "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline' 'unsafe-eval'"  # Plotly builds its WebGL calls with eval
)
CONFIG = {"displayModeBar": False, "responsive": True, "scrollZoom": False}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; background: #fff;
       max-width: 60rem; margin: 2.5rem auto 4rem; padding: 0 1.25rem; overflow-wrap: break-word }
h1 { font-size: 1.75rem; line-height: 1.2; margin: 0 0 .25rem }
h2 { font-size: 1.2rem; margin: 2.5rem 0 .5rem; padding-top: 1rem; border-top: 1px solid #e4e7eb }
p { margin: .5rem 0; color: #52606d }
.notice { margin: 1.25rem 0; padding: .75rem 1rem; border-left: 4px solid; color: #1f2933 }
.good { border-color: #2f855a; background: #f0faf4 }
.caution { border-color: #c98a00; background: #fffaeb }
.bad { border-color: #c53030; background: #fff5f5 }
.table { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 60% }
th, td { padding: .3rem 1.5rem .3rem 0; border-bottom: 1px solid #eef0f2; vertical-align: top }
th { border-color: #9aa5b1; font-weight: 600 }
td:not(:first-child, :last-child) { white-space: nowrap }
td:first-child { color: #52606d }
.FAIL { color: #c53030; font-weight: 700 }
summary { cursor: pointer; color: #52606d; margin: .5rem 0 }
.charts { display: flex; flex-wrap: wrap; margin: .75rem 0; break-inside: avoid }
.charts > div { flex: 1 1 0; min-width: 17rem }
img { display: block; max-width: 100%; margin: 1rem 0 }
"""


class Page:
    """Collects headings, text, tables and figures in order, and then writes them as one file."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = html.escape(title)
        self._body = [f"<h1>{self._title}</h1>"]
        self._plots: dict[str, dict[str, object]] = {}
        self.text(subtitle)

    def heading(self, text: str, introduction: str = "") -> None:
        """Start a section."""
        self._body.append(f"<h2>{html.escape(text)}</h2>")
        self.text(introduction)

    def text(self, text: str) -> None:
        """Add a paragraph, unless it is empty."""
        self._body.append(text and f"<p>{html.escape(text)}</p>")

    def notice(self, lead: str, text: str, tone: Literal["good", "caution", "bad"]) -> None:
        """Add a coloured box that starts with a few words in bold."""
        content = f"<b>{html.escape(lead)}</b> {html.escape(text)}"
        content = re.sub("`([^`]*)`", r"<code>\1</code>", content)
        self._body.append(f'<p class="notice {tone}">{content}</p>')

    def table(
        self, rows: Iterable[Sequence[object]], header: Sequence[str] = (), *, folded: str = ""
    ) -> None:
        """Add a table. Each cell is shown as its `str`. With `folded`, a click on that opens it."""
        table = Table([[str(cell) for cell in row] for row in rows], header)
        content = table.as_html().replace(">FAIL</td>", ' class="FAIL">FAIL</td>')
        content = f'<div class="table">{content}</div>'
        if folded:
            content = f"<details><summary>{html.escape(folded)}</summary>{content}</details>"
        self._body.append(content)

    def charts(self, charts: Sequence[Chart], height: int) -> None:
        """Add charts side by side, this many pixels high."""
        places = [
            self._place(f"chart{len(self._plots)}", specification(x, height), x.title, height)
            for x in charts
        ]
        self._body.append(f'<div class="charts">{"".join(places)}</div>')

    def plotly(self, name: str, figure: dict[str, object], height: int) -> None:
        """Add a figure of Plotly's, given as plain data, in an element with this id."""
        self._body.append(self._place(name, figure, name, height))

    def figure(self, figure: Figure | SubFigure, description: str) -> None:
        """Add a Matplotlib figure. Its `description` is for those who cannot see it."""
        image = io.BytesIO()
        with rc_context({"svg.fonttype": "none"}):  # text as text, which is quicker and smaller
            figure.figure.savefig(image, format="svg", metadata={"Date": None})
        source = "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
        self._body.append(f'<img alt="{html.escape(description)}" src="{source}">')

    def as_html(self) -> str:
        """Return the whole document."""
        head = (
            '<meta charset="utf-8">'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(filter(None, [*self._body, self._scripts()]))
        return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>'

    def save(self, file: FilePath) -> None:
        """Write the page, whole or not at all."""
        write_text(file, self.as_html())

    def _place(self, name: str, figure: dict[str, object], description: str, height: int) -> str:
        self._plots[name] = figure | {"config": CONFIG}
        label = f'role="figure" aria-label="{html.escape(description)}"'
        return f'<div id="{html.escape(name)}" {label} style="height:{height}px"></div>'

    def _scripts(self) -> str:
        if not self._plots:
            return ""
        figures = json.dumps(self._plots, separators=(",", ":")).replace("<", "\\u003c")
        draw = "Plotly.newPlot(id, figure)"
        return (
            f"<script>{plotly.offline.get_plotlyjs()}</script>"
            f"<script>for (const [id, figure] of Object.entries({figures})) {draw}</script>"
        )
