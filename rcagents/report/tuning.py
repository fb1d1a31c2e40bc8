"""tune.html: the held-out error at each radius that was tried."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rcagents.problems.radius_search import Trial, best
from rcagents.report.charts import LineChart, Series, chart
from rcagents.report.page import write_page


def write_tuning(folder: Path, curve: Sequence[Trial]) -> Path:
    """Write folder/tune.html for trials in order of radius, and return its path."""
    content = {"curve": curve, "chosen": best(curve), "chart": tuning_chart(curve)}
    return write_page(folder / "tune.html", "tuning.html", **content)


def tuning_chart(curve: Sequence[Trial]) -> LineChart | None:
    chosen = best(curve)
    radii, errors = np.array([(trial.radius, trial.error) for trial in curve]).T
    return chart(
        "Mean loss on the held-back records",
        "radius",
        [Series("held-out loss", radii, errors)],
        log_y=bool(errors.max() > 10 * errors.min() > 0),
        mark=(chosen.radius, chosen.error, "chosen"),
    )
