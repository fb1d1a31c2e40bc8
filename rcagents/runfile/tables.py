"""The run file's tables and keys."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from rcagents.core.modules import is_reference
from rcagents.files.limits import MOST_AGENTS
from rcagents.files.options import ReadOptions
from rcagents.methods import AUTO, METHODS, is_users

RUN_FILE_VERSION = 1

GraphKind = Literal["ring", "path", "star", "complete", "grid", "regular"]


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


File = Annotated[Path, Field(strict=False), AfterValidator(_beside_the_file)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class TomlTable(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, ser_json_inf_nan="constants", defer_build=True
    )


class Bounded(TomlTable):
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


class ProblemTable(TomlTable):
    """What [problem] has for every kind. Each kind's `keys.py` adds its own keys in a subclass."""

    # Keys that people expect and that do not exist, each with what to do instead.
    misnomers: ClassVar[dict[str, str]] = {}
    # What the kind may write beside every run's files. A user's file there stops a run at once.
    result_files: ClassVar[tuple[str, ...]] = ()
    rare_files: ClassVar[tuple[str, ...]] = ()  # of few runs, so that no room is kept for them
    # What `compare` finds the optimum with. It must pose the same problem as the general methods.
    reference_method: ClassVar[str] = AUTO

    kind: str

    def given(self) -> dict[str, Any]:
        """The keys that say something which their absence does not."""
        return self.model_dump(exclude_defaults=True)

    @property
    def code(self) -> str | None:
        """The user's "module:function" that stands in for data files, if there is one."""
        return None


class DataTable(ReadOptions):
    file: File | None = None
    agents: Annotated[int, Field(ge=1, le=MOST_AGENTS)] | None = None
    test: File | None = None

    @property
    def options(self) -> ReadOptions:
        """The keys that say how files are read."""
        return ReadOptions(**self.model_dump(include=set(ReadOptions.model_fields)))


class AgentTable(Bounded):
    file: File | None = None


class GraphTable(TomlTable):
    kind: GraphKind | None = None
    file: File | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.kind and self.file:
            raise ValueError("both kind and file are given; keep one")
        return self


def _names_a_method(name: str) -> str:
    if is_users(name) and not is_reference(name):
        choices = ", ".join((AUTO, *METHODS))
        raise PydanticCustomError("method", f"Input should be {choices} or module:Class")
    return name


class MethodTable(TomlTable):
    name: Annotated[str, AfterValidator(_names_a_method)] = AUTO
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


class NetworkTable(TomlTable):
    window: Annotated[int, Field(ge=1)] = 10
    period: NotNegative = 0.0
    timeout: Positive = 60.0
    on_loss: Literal["wait", "drop"] = "wait"
    # The default fits the smallest limit among well-known brokers, AWS IoT's 128 KB.
    packet_limit: Annotated[int, Field(ge=1024, le=2**28 - 1)] = 128_000


class PrivacyTable(TomlTable):
    """A key that is None was not given. docs/privacy.md says what then holds."""

    encrypt: bool | None = None
    secure_aggregation: bool | None = None
    min_records: Annotated[int, Field(ge=0)] | None = None
    fingerprint: str | None = None

    def with_own(self, own: "PrivacyTable") -> "PrivacyTable":
        """A site's own keys hold where they are stricter. Silence is stricter than false."""

        def stricter(shared: bool | None, given: bool | None) -> bool | None:
            return True if given else shared

        least = [it for it in (self.min_records, own.min_records) if it is not None]
        return PrivacyTable(
            encrypt=stricter(self.encrypt, own.encrypt),
            secure_aggregation=stricter(self.secure_aggregation, own.secure_aggregation),
            min_records=max(least, default=None),
            fingerprint=self.fingerprint if own.fingerprint is None else own.fingerprint,
        )

    def on_broker(self, external: bool) -> "PrivacyTable":
        """With `encrypt` settled. A fingerprint would mean nothing without it."""
        encrypt = external if self.encrypt is None else self.encrypt
        return self.model_copy(
            update={"encrypt": encrypt or (external and self.fingerprint is not None)}
        )


class LiveTable(TomlTable):
    """For `rcagents track`. A level in braces stands for a node's name."""

    topic: str = ""
    publish: str = "where/{node}"

    @model_validator(mode="after")
    def _are_topics(self) -> Self:
        heard, told = self.topic.split("/"), self.publish.split("/")
        levels = [*heard[:-1], "" if heard[-1] == "#" else heard[-1], *told]
        special = [{"+", "{from}", "{to}"}] * len(heard) + [{"{node}"}] * len(told)
        for level, allowed in zip(levels, special, strict=True):
            if level not in allowed and set(level) & set("+#{}\0"):
                raise ValueError(
                    f'"{level}" cannot be a level there; topic may have {{from}}, {{to}}, + and a '
                    "last #, and publish may have {node}"
                )
        if not self.publish:
            raise ValueError("publish must not be empty")
        return self


class Settings(TomlTable):
    version: Literal[1] = 1
    problem: ProblemTable
    data: DataTable = DataTable()
    agents: dict[str, AgentTable] = {}
    graph: GraphTable = GraphTable()
    method: MethodTable = MethodTable()
    network: NetworkTable = NetworkTable()
    privacy: PrivacyTable = PrivacyTable()
    live: LiveTable = LiveTable()

    @property
    def code(self) -> list[str]:
        """Each "module:name" of the user's own that a run needs."""
        method = self.method.name if is_users(self.method.name) else None
        return [reference for reference in (self.problem.code, method) if reference]
