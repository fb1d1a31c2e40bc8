"""Reads a run file, and says in plain words what is wrong with one."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args

from pydantic import BaseModel, ValidationError, create_model

from rcagents.core.errors import InputError
from rcagents.files import read_text
from rcagents.runfile.tables import (
    RUN_FILE_VERSION,
    AgentTable,
    MethodTable,
    ProblemTable,
    Settings,
)

Model = TypeVar("Model", bound=BaseModel)

_STRING_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\xa0\u202f\u3000]""")
# Each kind's [problem] table, by the kind's name.
Kinds = Mapping[str, type[ProblemTable]]


def settings_from(keys: dict[str, Any], source: str, folder: Path, kinds: Kinds) -> Settings:
    """The settings that these keys spell, with paths taken from `folder`."""
    if isinstance(version := keys.get("version"), int) and version > RUN_FILE_VERSION:
        raise InputError(f"{source}: version {version} needs a later release of rcagents; upgrade")
    problem = keys.get("problem")
    kind = problem.get("kind") if isinstance(problem, dict) else None
    if not (isinstance(kind, str) and kind in kinds):
        return validated(_settings_of(_any_of(tuple(kinds))), keys, source, folder)  # refuses
    check_keys_belong(keys["problem"], kind, kinds, f"{source}: [problem]")
    return validated(_settings_of(kinds[kind]), keys, source, folder)


def check_keys_belong(keys: Iterable[str], kind: str, kinds: Kinds, where: str) -> None:
    """Refuse a key that is another kind's, or that people mistake for one of this kind's."""
    table = kinds[kind]
    for key in sorted(set(keys) - set(table.model_fields)):
        if advice := table.misnomers.get(key.lower()):
            raise InputError(f'{where}: there is no key "{key}"; {advice}')
        if any(key in other.model_fields for other in kinds.values()):
            raise InputError(
                f'{where}: {key} has no meaning for kind = "{kind}"; remove it '
                f"(this kind takes {', '.join(sorted(set(table.model_fields) - {'kind'}))})"
            )


@cache
def _settings_of(problem: type[ProblemTable]) -> type[Settings]:
    return create_model("Settings", __base__=Settings, problem=(problem, ...))


def _any_of(kinds: tuple[str, ...]) -> type[ProblemTable]:
    """A [problem] table that looks at nothing but its kind."""
    lenient: Any = {"extra": "ignore"}
    choice: Any = (Literal[kinds], ...)
    return create_model("AnyKind", __base__=ProblemTable, __cls_kwargs__=lenient, kind=choice)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    # Text pasted from a web page has no-break spaces, which nobody could find by eye.
    text = _STRING_OR_ODD_SPACE.sub(lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = (
            'write each setting as key = value, with text in straight quotes: kind = "completion"'
        )
        if "\\" in str(error) or "hex value" in str(error):
            hint = "write a Windows path with / or in single quotes: 'C:\\data\\file.csv'"
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None


def with_method(settings: Settings, **options: Any) -> Settings:
    """The settings with keys of [method] replaced by those command-line options that are given."""
    keys = settings.method.model_dump() | {k: v for k, v in options.items() if v is not None}
    try:
        method = MethodTable.model_validate(keys)
    except ValidationError as error:
        words = _explain(MethodTable, error.errors()[0])
        raise InputError(f"--{re.sub('^name', 'method', words)}") from None
    return settings.model_copy(update={"method": method})


def validated(model: type[Model], keys: Any, source: str, folder: Path = Path()) -> Model:
    try:
        return model.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the news.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(model, faults[0])}") from None


def _explain(model: type[BaseModel], fault: Any) -> str:
    place = [str(part) for part in fault["loc"]]
    depth, tables = 0, _tables(model)
    if issubclass(model, Settings) and place and place[0] in tables:
        depth = 2 if place[0] == "agents" else 1
        model = tables[place[0]]
    table = f"[{'.'.join(place[:depth])}]" if depth else ""
    key = place[depth] if len(place) > depth else ""
    where = " ".join(filter(None, (table, key)))
    if fault["type"] == "extra_forbidden":
        hint = _nearest(key, model, tables)
        return f'unknown key "{key}"{" in " + table if table else ""}; {hint}'
    if fault["type"] == "missing":
        choices = get_args(model.model_fields[key].annotation) if key else ()
        return f"{where} is missing; add it" + f" (one of {', '.join(choices)})" * bool(choices)
    if fault["type"] == "value_error":
        return f"{where}: {fault['ctx']['error']}".removeprefix(": ")
    if fault["type"] in ("model_type", "dict_type"):
        return f"{where} must be a table of keys, not {fault['input']!r}"
    wanted = fault["msg"].removeprefix("Input ").replace("should", "must")
    return f"{where} {wanted}, not {fault['input']!r}"


def _tables(model: type[BaseModel]) -> dict[str, Any]:
    fields = (model if issubclass(model, Settings) else Settings).model_fields
    return {
        name: AgentTable if name == "agents" else field.annotation
        for name, field in fields.items()
        if name != "version"
    }


def _nearest(key: str, model: type[BaseModel], tables: dict[str, Any]) -> str:
    for name, table in tables.items():
        if key in table.model_fields and name != "agents":
            return f"it belongs under [{name}]"
    known = list(model.model_fields)
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
    return f'did you mean "{close[0]}"?' if close else f"the keys here are {', '.join(known)}"
