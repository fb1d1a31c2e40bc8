"""The run file's tables and keys."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from rcagents.files.limits import MOST_AGENTS
from rcagents.files.options import ReadOptions

RUN_FILE_VERSION = 1

KindName = Literal["completion", "localization", "regression", "classification", "custom"]
MethodName = Literal["auto", "rc", "rlc", "rlc-block", "defw", "projected-gradient"]
GraphKind = Literal["ring", "path", "star", "complete", "grid", "regular"]
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)

_LINEAR_KEYS = {"radius", "target", "standardize", "intercept"}
KEYS_OF_KIND: dict[KindName, set[str]] = {
    "completion": {"radius", "symmetric", "lower", "upper", "diagonal", "center"},
    "localization": {"radius", "dimensions", "anchors"},
    "regression": _LINEAR_KEYS,
    "classification": _LINEAR_KEYS | {"negative"},
    "custom": {"factory"},
}


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


File = Annotated[Path, Field(strict=False), AfterValidator(_beside_the_file)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Table(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, ser_json_inf_nan="constants"
    )


class Bounded(Table):
    lower: float | File | None = None
    upper: float | File | None = None

    @model_validator(mode="after")
    def _bounds_leave_room(self) -> Self:
        lower = self.lower if isinstance(self.lower, float) else float("-inf")
        upper = self.upper if isinstance(self.upper, float) else float("inf")
        if lower > upper:
            raise ValueError(f"lower ({lower:g}) is above upper ({upper:g}); swap or correct them")
        if not (lower < float("inf") and upper > float("-inf")):
            raise ValueError("lower and upper must be numbers that some value lies between")
        return self


class Problem(Bounded):
    kind: KindName
    radius: Positive | None = None
    symmetric: bool = False
    diagonal: Finite | None = None
    center: Literal["none", "mean", "offsets"] = "none"
    target: str | int | None = None
    standardize: bool = True
    intercept: bool = True
    negative: list[float | str] | None = None
    dimensions: Literal[2, 3] | None = None
    anchors: File | None = None
    factory: str | None = None

    @model_validator(mode="after")
    def _keys_belong_to_the_kind(self) -> Self:
        allowed = KEYS_OF_KIND[self.kind]
        for key in sorted(self.model_fields_set - allowed - {"kind"}):
            raise ValueError(
                f'{key} has no meaning for kind = "{self.kind}"; remove it '
                f"(this kind takes {', '.join(sorted(allowed))})"
            )
        if self.kind == "custom" and ":" not in (self.factory or ""):
            raise ValueError('kind = "custom" needs factory = "module:function"')
        return self


class Data(ReadOptions):
    file: File | None = None
    agents: Annotated[int, Field(ge=1, le=MOST_AGENTS)] | None = None
    test: File | None = None

    @property
    def options(self) -> ReadOptions:
        """The keys that say how files are read."""
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))


class Agent(Bounded):
    file: File | None = None


class Graph(Table):
    kind: GraphKind | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.kind and self.file:
            raise ValueError("both kind and file are given; keep one")
        return self


class Method(Table):
    name: MethodName = "auto"
    rounds: Annotated[int, Field(ge=1, le=10**12)] = 10_000
    tolerance: NotNegative = 1e-4
    r0: Positive | None = None
    oracle: Literal["exact", "approximate"] | None = None
    kappa: Positive = 1.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0

    @model_validator(mode="before")
    @classmethod
    def _whole_rounds(cls, keys: Any) -> Any:
        # TOML reads 1e5 as a float.
        rounds = keys.get("rounds") if isinstance(keys, dict) else None
        if isinstance(rounds, float) and rounds.is_integer():
            return keys | {"rounds": int(rounds)}
        return keys


class Network(Table):
    window: Annotated[int, Field(ge=1)] = 10
    period: NotNegative = 0.0
    timeout: Positive = 60.0
    on_loss: Literal["wait", "drop"] = "wait"
    # The default fits the smallest limit among well-known brokers, AWS IoT's 128 KB.
    packet_limit: Annotated[int, Field(ge=1024, le=2**28 - 1)] = 128_000


class Settings(Table):
    version: Literal[1] = 1
    problem: Problem
    data: Data = Data()
    agents: dict[str, Agent] = {}
    graph: Graph = Graph()
    method: Method = Method()
    network: Network = Network()
