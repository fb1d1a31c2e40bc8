"""The keys of [problem] for a problem of the user's own."""

from typing import ClassVar, Self

from pydantic import model_validator

from rcagents.runfile.tables import ProblemTable


class CustomKeys(ProblemTable):
    rare_files: ClassVar[tuple[str, ...]] = ("prices.csv",)

    factory: str = ""

    @property
    def code(self) -> str:
        return self.factory

    @model_validator(mode="after")
    def _names_a_function(self) -> Self:
        if ":" not in self.factory:
            raise ValueError('kind = "custom" needs factory = "module:function"')
        return self
