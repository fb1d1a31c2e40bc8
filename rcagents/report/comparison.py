"""Methods side by side: the paper's figure as a page and as an image, and a table."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rcagents.plain import Array, State
from rcagents.report.charts import Series, chart
from rcagents.report.page import write_file, write_page
from rcagents.report.words import NOTHING, duration, number, small, volume
from rcagents.settings import METHOD_NAMES

MEASURES = {
    "objective_error": "Objective error",
    "consensus_error": "Consensus error",
    "violation": "Violation",
}
COSTS = {"round": "rounds", "seconds": "seconds", "bytes_sent": "bytes sent"}
_TARGETS = (1e-2, 1e-4, 1e-6)
# Smaller values would only stretch the axis, and flatten the slower methods' curves.
_FLOOR = 1e-10
_COLOURS = ("#2563c9", "#d9730d", "#1a936f", "#a347ba", "#c73e5a")  # as in style.css


@dataclass(frozen=True)
class Trace:
    """One method's run."""

    summary: State
    columns: dict[str, Array]  # of metrics.csv, with `objective_error`

    @property
    def colour(self) -> int:
        return (METHOD_NAMES.index(self.summary["method"]) - 1) % len(_COLOURS)


@dataclass(frozen=True)
class Comparison:
    traces: list[Trace]
    doubt: float  # how far off the reference optimum may be, in the units of the objective error
    notes: list[str]

    def table(self) -> list[list[str]]:
        header = ["method", "rounds", "seconds", "sent", "error", "consensus", "violation"]
        rows = [header + [f"to 1e{np.log10(target):.0f}" for target in _TARGETS]]
        for trace in self.traces:
            summary, columns = trace.summary, trace.columns
            costs = f"{summary['rounds']:,}", number(summary["seconds"], 3)
            last = [small(columns[measure][-1]) for measure in MEASURES]
            if columns["objective_error"][-1] < self.doubt:
                last[0] = f"<{small(self.doubt)}"
            reached = (self._rounds_to(target, trace) for target in _TARGETS)
            rows.append([summary["method"], *costs, volume(summary["bytes_sent"]), *last, *reached])
        return rows

    def headline(self) -> str:
        def rank(trace: Trace) -> tuple[float, int]:
            errors = trace.columns["objective_error"]
            return max(errors[-1], self.doubt), int(np.sum(errors > self.doubt))

        best = min(self.traces, key=rank)
        error, summary = best.columns["objective_error"][-1], best.summary
        size = f"of {small(error)}" if error > self.doubt else "too small to measure"
        return (
            f"{summary['method']} came closest, with an objective error {size} "
            f"after {summary['rounds']:,} rounds and {duration(summary['seconds'])}."
        )

    def series(self, measure: str, cost: str) -> list[Series]:
        return [
            Series(
                trace.summary["method"],
                trace.columns[cost],
                np.where(trace.columns[measure] > _FLOOR, trace.columns[measure], np.nan),
                trace.colour,
            )
            for trace in self.traces
        ]

    def level(self, measure: str) -> tuple[float, str] | None:
        """The line under which the objective error means nothing, if any curve gets there."""
        least = min(trace.columns[measure].min() for trace in self.traces)
        matters = measure == "objective_error" and self.doubt > max(least, _FLOOR)
        return (self.doubt, "accuracy of the reference") if matters else None

    def _rounds_to(self, target: float, trace: Trace) -> str:
        """The round from which the objective error stays within the target."""
        if target < self.doubt:
            return "?"
        errors = trace.columns["objective_error"]
        within = np.flatnonzero(np.maximum.accumulate(errors[::-1])[::-1] <= target)
        return f"{trace.columns['round'][within[0]]:,.0f}" if within.size else NOTHING


def write_comparison(folder: Path, comparison: Comparison) -> None:
    charts = {
        name: [
            chart(title, name, comparison.series(measure, cost), level=comparison.level(measure))
            for measure, title in MEASURES.items()
        ]
        for cost, name in COSTS.items()
    }
    write_page(folder / "compare.html", "comparison.html", comparison=comparison, charts=charts)
    write_file(folder / "compare.png", _image(comparison))


def _image(comparison: Comparison) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 9), layout="constrained")
    panels = figure.subplots(len(COSTS), len(MEASURES), sharex="row", sharey="col")
    for row, (cost, name) in zip(panels, COSTS.items(), strict=True):
        for panel, (measure, title) in zip(row, MEASURES.items(), strict=True):
            series = comparison.series(measure, cost)
            for one in series:
                marker = "o" if len(one.x) == 1 else None
                panel.plot(one.x, one.y, color=_COLOURS[one.colour], label=one.name, marker=marker)
            if level := comparison.level(measure):
                panel.axhline(level[0], color="grey", linestyle="--", linewidth=1, label=level[1])
            if any(np.isfinite(one.y).any() for one in series):
                panel.set(xscale="log", yscale="log")
            else:
                panel.text(0.5, 0.5, "zero, or nearly", ha="center", transform=panel.transAxes)
                panel.set_yticks([])
            panel.set(xlabel=name, ylabel=title.lower())
            panel.grid(color="#e6e6e6")
            panel.spines[["top", "right"]].set_visible(False)
    lines, names = panels[0, 0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside upper center", ncols=len(names), frameon=False)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=120)
    return file.getvalue()
