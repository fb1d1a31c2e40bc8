"""The run-file keys that settle how a file is read, where the file itself leaves it open."""

from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, field_validator


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    refuses_absent_columns: ClassVar[bool] = True

    format: Literal["matrix", "triples", "wide"] | None = None
    missing: list[float | str] | dict[str, list[float | str]] = []  # for all columns, or by column
    columns: list[str | int] | None = None
    exclude: list[str | int] = []
    time: str | int | None = None
    header: bool | None = None
    separator: Literal[",", ";", "\t", "|", "::", " "] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(
                f'"{name}" is no known encoding; use a name such as "utf-8", "cp1250" or "cp932"'
            ) from None
        return name

    @property
    def missing_anywhere(self) -> list[float | str]:
        return self.missing if isinstance(self.missing, list) else []

    @property
    def missing_by_column(self) -> dict[str, list[float | str]]:
        return self.missing if isinstance(self.missing, dict) else {}

    def lenient(self) -> "ReadOptions":
        """These keys for a file beside the data, which need not have the excluded columns."""
        return _LenientOptions(**self.model_dump(include=set(ReadOptions.model_fields)))


class _LenientOptions(ReadOptions):
    refuses_absent_columns: ClassVar[bool] = False
