"""Fills a template. Every value is escaped, so users' labels stay text."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from rcagents import problems
from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.report import words
from rcagents.report.maps import draw_map
from rcagents.runtime.storage.disk import replacing


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader([Path(__file__).with_name("templates"), *problems.__path__]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    shown = words.number, words.small, words.duration, words.volume, counted
    environment.filters.update({function.__name__: function for function in shown})
    environment.globals["draw_map"] = draw_map
    return environment


def write_page(path: Path, template: str, **values: Any) -> Path:
    write_file(path, render(template, **values).encode(errors="replace"))
    return path


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def write_file(path: Path, content: bytes) -> None:
    try:
        with replacing(path) as file:
            file.write(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
