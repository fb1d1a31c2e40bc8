"""The map of the positions. Each view has the arguments of the templates' `draw_map`."""

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.types import State

_MOST_SUSPECTS, _MOST_LINKS, _MOST_HALOS = 30, 4000, 2000


def picture(answer: Answer) -> State:
    model, nodes = answer.model, answer.labels["rows"]
    positions, tracks = np.array(model["positions"]), model.get("tracks", {})
    # A moving node's links would only show where it stopped.
    links = [link for link in model["links"] if not tracks.keys() & link]
    suspects = [(row["from"], row["to"]) for row in model["suspects"]]
    paths = [np.array(fixes) for fixes in tracks.values()]
    halos = np.column_stack([positions, model.get("errors", np.zeros(len(nodes)))])
    halos = np.vstack([halos, *paths])
    halos = halos[np.argsort(-halos[:, -1], kind="stable")[:_MOST_HALOS]]
    return {
        "template": "localization/page.html",
        "views": {
            f"x across, {name} up": (
                dict(zip(nodes, positions[:, [0, axis]], strict=True)),
                links if len(links) <= _MOST_LINKS else [],
                dict.fromkeys(model["anchors"], "special"),
                [link for link in suspects if not tracks.keys() & link],
                halos[halos[:, -1] > 0][:, [0, axis, -1]],
                [path[:, [0, axis]] for path in paths],
            )
            for axis, name in enumerate("yz"[: positions.shape[1] - 1], start=1)
        },
        "suspects": model["suspects"][:_MOST_SUSPECTS],
    }
