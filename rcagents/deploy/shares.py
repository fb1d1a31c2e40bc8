"""An agent's share of a dealt file, as JSON that loads back bit for bit."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from rcagents.core.errors import InputError, from_later_release
from rcagents.core.types import State

VERSION = 1


def share_text(records: State) -> str:
    fields = (
        f" {json.dumps(key)}: {json.dumps(value, ensure_ascii=False, default=_spell)}"
        for key, value in records.items()
    )
    return f'{{"version": {VERSION}, "records": {{\n' + ",\n".join(fields) + "\n}}\n"


def read_share(path: Path) -> State:
    try:
        content = json.loads(path.read_bytes(), object_hook=_revive)
        later, records = content["version"] > VERSION, dict(content["records"])
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError(f"{path} is damaged; copy it again from the deployment") from None
    if later:
        raise from_later_release(path)
    return records


def _spell(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    # Python writes the shortest digits that give the same number back. JSON has no NaN.
    numbers = [None if math.isnan(number) else number for number in value.ravel().tolist()]
    return {"shape": value.shape, "type": value.dtype.name, "numbers": numbers}


def _revive(fields: dict[str, Any]) -> Any:
    if fields.keys() != {"shape", "type", "numbers"}:
        return fields
    dtype = {"float64": np.float64, "int64": np.int64}[fields["type"]]
    return np.array(fields["numbers"], dtype).reshape(fields["shape"])
