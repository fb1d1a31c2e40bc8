"""Tables, matrices and graphs as people save them.

The readers are imported on first use, so that the run file's keys can be had without them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rcagents.files.limits import require_memory as require_memory
    from rcagents.files.options import ReadOptions as ReadOptions
    from rcagents.files.readers.entries import read_choices as read_choices
    from rcagents.files.readers.entries import read_entries as read_entries
    from rcagents.files.readers.filling import filled_rows as filled_rows
    from rcagents.files.readers.filling import sheet_of as sheet_of
    from rcagents.files.readers.graphs import read_graph as read_graph
    from rcagents.files.readers.lists import read_ids as read_ids
    from rcagents.files.readers.lists import read_pairs as read_pairs
    from rcagents.files.readers.lists import read_points as read_points
    from rcagents.files.readers.samples import read_features as read_features
    from rcagents.files.readers.samples import read_samples as read_samples
    from rcagents.files.records import EdgeList as EdgeList
    from rcagents.files.records import Entries as Entries
    from rcagents.files.records import Points as Points
    from rcagents.files.records import Samples as Samples
    from rcagents.files.text.encoding import read_text as read_text
    from rcagents.files.writing import write_rows as write_rows

_MODULES = {
    "readers.entries": ["read_choices", "read_entries"],
    "readers.filling": ["filled_rows", "sheet_of"],
    "readers.graphs": ["read_graph"],
    "limits": ["require_memory"],
    "readers.lists": ["read_ids", "read_pairs", "read_points"],
    "options": ["ReadOptions"],
    "records": ["Entries", "EdgeList", "Points", "Samples"],
    "readers.samples": ["read_features", "read_samples"],
    "text.encoding": ["read_text"],
    "writing": ["write_rows"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
