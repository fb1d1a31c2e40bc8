"""Reads a run file, and says in plain words what is wrong with one."""

import difflib
import re
import tomllib
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from rcagents.errors import InputError
from rcagents.files import read_text
from rcagents.settings import RUN_FILE_VERSION, Agent, Method, Settings

Model = TypeVar("Model", bound=BaseModel)

_STRING_OR_ODD_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|[\xa0\u202f\u3000]""")
_TABLES: dict[str, Any] = {
    name: Agent if name == "agents" else field.annotation
    for name, field in Settings.model_fields.items()
    if name != "version"
}


def read_settings(path: Path) -> Settings:
    """The run file's settings, with its paths made absolute."""
    keys = read_toml(path)
    if isinstance(version := keys.get("version"), int) and version > RUN_FILE_VERSION:
        raise InputError(f"{path}: version {version} needs a later release of rcagents; upgrade")
    return validated(Settings, keys, str(path), path.absolute().parent)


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
        method = Method.model_validate(keys)
    except ValidationError as error:
        words = _explain(Method, error.errors()[0])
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
    depth = 0
    if model is Settings and place and place[0] in _TABLES:
        depth = 2 if place[0] == "agents" else 1
        model = _TABLES[place[0]]
    table = f"[{'.'.join(place[:depth])}]" if depth else ""
    key = place[depth] if len(place) > depth else ""
    where = " ".join(filter(None, (table, key)))
    if fault["type"] == "extra_forbidden":
        return f'unknown key "{key}"{" in " + table if table else ""}; {_nearest(key, model)}'
    if fault["type"] == "missing":
        choices = get_args(model.model_fields[key].annotation) if key else ()
        return f"{where} is missing; add it" + f" (one of {', '.join(choices)})" * bool(choices)
    if fault["type"] == "value_error":
        return f"{where}: {fault['ctx']['error']}".removeprefix(": ")
    if fault["type"] in ("model_type", "dict_type"):
        return f"{where} must be a table of keys, not {fault['input']!r}"
    wanted = fault["msg"].removeprefix("Input ").replace("should", "must")
    return f"{where} {wanted}, not {fault['input']!r}"


def _nearest(key: str, model: type[BaseModel]) -> str:
    for name, table in _TABLES.items():
        if key in table.model_fields and name != "agents":
            return f"it belongs under [{name}]"
    known = list(model.model_fields)
    close = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.5)
    return f'did you mean "{close[0]}"?' if close else f"the keys here are {', '.join(known)}"
