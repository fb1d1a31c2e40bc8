"""Dataclasses as plain data and back, for checkpoints and messages.

Fields may be plain data, dataclasses, named tuples, and lists, tuples, dicts or optionals of those.
A field that an earlier release did not store needs a default, and keys without a field are ignored.
"""

from dataclasses import Field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from rcagents.core.types import Plain

T = TypeVar("T")


def stored_as(key: str) -> dict[str, str]:
    """The `metadata` of a field that is stored under another name than its own."""
    return {"key": key}


def as_plain(value: object) -> Plain:
    """Arrays are not copied."""
    if is_dataclass(value):
        return {_key(it): as_plain(getattr(value, it.name)) for it in fields(value)}
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return value


def from_plain(kind: type[T], data: Plain) -> T:
    restored: T = _restored(kind, data)
    return restored


def _restored(kind: Any, data: Plain) -> Any:
    if data is None:
        return None
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        choices = [choice for choice in arguments if choice is not NoneType]
        return _restored(choices[0], data) if len(choices) == 1 else data
    if origin is list:
        return [_restored(arguments[0], item) for item in data]
    if origin is tuple:
        kinds = [arguments[0]] * len(data) if arguments[-1] is ... else arguments
        return tuple(map(_restored, kinds, data))
    if origin is dict:
        return {key: _restored(arguments[1], item) for key, item in data.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        stored = (it for it in fields(kind) if _key(it) in data)
        return kind(**{it.name: _restored(_hints(kind)[it.name], data[_key(it)]) for it in stored})
    if hasattr(kind, "_fields"):
        return kind(*map(_restored, _hints(kind).values(), data))
    return data


def _key(field: Field[Any]) -> str:
    return str(field.metadata.get("key", field.name))


_hints = cache(get_type_hints)
