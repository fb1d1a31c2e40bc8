"""The map of the positions. Each view has the arguments of the templates' `draw_map`."""

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import State

_MOST_SUSPECTS, _MOST_LINKS = 30, 4000


def picture(answer: Answer) -> State:
    model, nodes = answer.model, answer.labels["rows"]
    positions = np.array(model["positions"])
    links = model["links"] if len(model["links"]) <= _MOST_LINKS else []
    suspects = [(row["from"], row["to"]) for row in model["suspects"]]
    styles = dict.fromkeys(model["anchors"], "special")
    return {
        "template": "localization/page.html",
        "views": {
            f"x across, {name} up": (
                dict(zip(nodes, positions[:, [0, axis]], strict=True)),
                links,
                styles,
                suspects,
            )
            for axis, name in enumerate("yz"[: positions.shape[1] - 1], start=1)
        },
        "suspects": model["suspects"][:_MOST_SUSPECTS],
    }
