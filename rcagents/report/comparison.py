"""Methods side by side: the paper's figure as a page and as an image, and a table."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rcagents.core.types import Array
from rcagents.report.charts import LineChart, Series, chart
from rcagents.report.page import write_file, write_page
from rcagents.report.words import NOTHING, duration, number, small, volume

MEASURES = {
    "relative_error": "Objective error",
    "consensus_error": "Consensus error",
    "violation": "Violation",
}
COSTS = {"round": "rounds", "seconds": "seconds", "bytes_sent": "bytes sent"}
_TARGETS = (1e-2, 1e-4, 1e-6)
# Smaller values would only stretch the axis, and flatten the slower methods' curves.
_FLOOR = 1e-10
# The first five are those of style.css.
_COLOURS = (
    *("#2563c9", "#d9730d", "#1a936f", "#a347ba", "#c73e5a"),
    *("#0fa3b8", "#8a6d3b", "#e377c2", "#8f9a16", "#7f7f7f"),
)


@dataclass(frozen=True)
class Trace:
    """One method's run."""

    method: str
    columns: dict[str, Array]  # of metrics.csv, with `objective_error` and `relative_error`
    number: int = 0

    @property
    def end(self) -> dict[str, float]:
        return {name: float(column[-1]) for name, column in self.columns.items()}

    @property
    def colour(self) -> int:
        return self.number % len(_COLOURS)


@dataclass(frozen=True)
class Comparison:
    traces: list[Trace]
    doubt: float  # how far off the reference optimum may be, in the units of the objective error
    notes: list[str]

    def table(self) -> list[list[str]]:
        header = ["method", "rounds", "seconds", "sent", "error", "consensus", "violation"]
        rows = [header + [f"to 1e{np.log10(target):.0f}" for target in _TARGETS]]
        for trace in self.traces:
            end = trace.end
            costs = number(end["round"]), number(end["seconds"], 3), volume(end["bytes_sent"])
            last = [small(end[measure]) for measure in MEASURES]
            if end["relative_error"] < self.doubt:
                last[0] = f"<{small(self.doubt)}"
            reached = (self._rounds_to(target, trace) for target in _TARGETS)
            rows.append([trace.method, *costs, *last, *reached])
        return rows

    def headline(self) -> str:
        def rank(trace: Trace) -> tuple[float, int]:
            errors = trace.columns["relative_error"]
            return max(errors[-1], self.doubt), int(np.sum(errors > self.doubt))

        best = min(self.traces, key=rank)
        error = best.end["relative_error"]
        size = f"of {small(error)}" if error > self.doubt else "too small to measure"
        return (
            f"{best.method} came closest, with an objective error {size} "
            f"after {number(best.end['round'])} rounds and {duration(best.end['seconds'])}."
        )

    def series(self, measure: str, cost: str) -> list[Series]:
        return [
            Series(
                trace.method,
                trace.columns[cost],
                np.where(trace.columns[measure] > _FLOOR, trace.columns[measure], np.nan),
                trace.colour,
            )
            for trace in self.traces
        ]

    def level(self, measure: str) -> tuple[float, str] | None:
        """The line under which the objective error means nothing, if any curve gets there."""
        least = min(trace.columns[measure].min() for trace in self.traces)
        matters = measure == "relative_error" and self.doubt > max(least, _FLOOR)
        return (self.doubt, "accuracy of the reference") if matters else None

    def _rounds_to(self, target: float, trace: Trace) -> str:
        """The round from which the objective error stays within the target."""
        if target < self.doubt:
            return "?"
        errors = trace.columns["relative_error"]
        within = np.flatnonzero(np.maximum.accumulate(errors[::-1])[::-1] <= target)
        return f"{trace.columns['round'][within[0]]:,.0f}" if within.size else NOTHING


def write_comparison(folder: Path, comparison: Comparison) -> None:
    charts = {}
    for cost, name in COSTS.items():
        row = (
            chart(title, name, comparison.series(measure, cost), level=comparison.level(measure))
            for measure, title in MEASURES.items()
        )
        charts[name] = [drawn for drawn in row if drawn]
    write_page(
        folder / "compare.html",
        "comparison.html",
        comparison=comparison,
        charts=charts,
        colours=_COLOURS,
    )
    write_file(folder / "compare.png", _image(list(charts.values())))


def _image(rows: list[list[LineChart]]) -> bytes:
    """The page's charts again, for a paper or a slide."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3 * len(rows)), layout="constrained")
    legend = {}
    for down, row in enumerate(rows):
        for across, drawn in enumerate(row):
            panel = figure.add_subplot(len(rows), len(row), down * len(row) + across + 1)
            for name, colour, points in drawn.lines:
                x, y = np.transpose(points)
                marker = "o" if len(points) == 1 else None
                (legend[name],) = panel.plot(x, 100 - y, color=_COLOURS[colour], marker=marker)
            if drawn.level:
                height, name = drawn.level
                legend[name] = panel.axhline(100 - height, color="grey", linestyle="--")
            for axis, scale in (panel.xaxis, drawn.x), (panel.yaxis, drawn.y):
                axis.set_ticks([at for at, _ in scale.ticks], [text for _, text in scale.ticks])
            panel.set(
                xlim=(0, 100), ylim=(0, 100), xlabel=drawn.x_title, ylabel=drawn.title.lower()
            )
            panel.grid(color="#e6e6e6")
            panel.spines[["top", "right"]].set_visible(False)
    if legend:
        lines, names = list(legend.values()), list(legend)
        figure.legend(
            lines, names, loc="outside upper center", ncols=min(len(names), 7), frameon=False
        )
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()
