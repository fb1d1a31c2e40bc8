"""A result inside a notebook: its outcome and curves, apart from the notebook's own styles."""

from html import escape

from rcagents.core.types import State
from rcagents.report.page import render
from rcagents.report.run import convergence
from rcagents.results import outcome


def notebook_view(summary: State, rows: list[dict[str, float | None]]) -> str:
    charts = convergence(rows, summary)
    lines = [outcome.headline(summary), *outcome.warnings(summary, resumable=False)]
    text = "".join(f"<p>{escape(line)}</p>" for line in lines)
    if not charts:
        return text
    page = escape(render("curves.html", charts=charts))
    style = "width: 100%; height: 380px; border: 0"
    return f'{text}<iframe title="Convergence" style="{style}" sandbox srcdoc="{page}"></iframe>'
