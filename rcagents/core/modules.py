"""Imports what a run file names as "module:name"."""

import importlib
import sys
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rcagents.core.errors import InputError, RunError


def is_reference(text: str) -> bool:
    """Whether this is "module:name"."""
    module, _, name = text.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), name))


def import_named(reference: str, key: str, what: str, folders: Sequence[Path]) -> Any:
    """The function or class (`what`) that the setting `key` names. `folders` are searched first."""
    module, _, name = reference.partition(":")
    module, setting = module.removesuffix(".py"), f'{key} = "{reference}"'
    if not is_reference(f"{module}:{name}"):
        raise InputError(f'{setting} must be "module:{what}", without a folder')
    sys.path[:0] = [str(folder) for folder in folders if str(folder) not in sys.path]
    try:
        found = getattr(importlib.import_module(module), name, None)
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            place = f"put it in {folders[0]} or " if folders else ""
            raise InputError(
                f'{setting}: there is no module "{module}"; {place}install it'
            ) from None
        raise failure_of(f'{setting}: importing "{module}" failed', error) from error
    if not callable(found):
        raise InputError(f'{setting}: the module has no {what.lower()} "{name}"')
    return found


def failure_of(opening: str, error: Exception) -> RunError:
    """A user's exception, with the traceback that they need to find it."""
    return RunError(f"{opening}: {error}\n{''.join(traceback.format_exception(error)).rstrip()}")
