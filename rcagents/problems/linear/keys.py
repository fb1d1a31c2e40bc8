"""The keys of [problem] for linear models."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from rcagents.runfile.tables import ProblemTable

_PENALTIES = "lambda lam lambda_ lambda1 alpha c l1 l1_ratio l1_penalty penalty regularization"
_USE_RADIUS = (
    "the penalty is set by radius, which bounds the sum of the coefficients' sizes. "
    "Without it, a run chooses the radius from the data, and every result gives the alpha or C "
    "at which scikit-learn finds the same model"
)


class LinearKeys(ProblemTable):
    result_files: ClassVar[tuple[str, ...]] = ("coefficients.csv",)
    rare_files: ClassVar[tuple[str, ...]] = ("estimates.csv",)
    misnomers: ClassVar[dict[str, str]] = dict.fromkeys(_PENALTIES.split(), _USE_RADIUS) | {
        "fit_intercept": "it is called intercept",
        "normalize": "it is called standardize",
        "exclude": "it belongs under [data]",
    }

    radius: Annotated[float, Field(gt=0)] | None = None  # inf for no penalty
    target: str | int | None = None
    standardize: bool = True
    intercept: bool = True
    categorical: list[str | int] = []  # noqa: RUF012
    share_correlations: bool = True
    unpenalized: list[str] = []  # noqa: RUF012
    site_effects: bool = False
    reference: dict[str, str | int | float | bool] = {}  # noqa: RUF012

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        if self.site_effects and not self.intercept:
            raise ValueError("site_effects gives each site an intercept; remove intercept = false")
        return self
