"""The run-file keys that settle how a file is read, where the file itself leaves it open."""

from typing import Literal

from pydantic import BaseModel, ConfigDict


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    format: Literal["matrix", "triples"] | None = None
    missing: list[float | str] = []
    columns: list[str | int] | None = None
