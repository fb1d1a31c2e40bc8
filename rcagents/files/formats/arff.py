"""ARFF files as tables, dense or sparse. scipy's reader knows neither strings nor sparse rows."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.wording import counted
from rcagents.files import limits
from rcagents.files.cells.grid import Block, NumberColumn, block_of
from rcagents.files.cells.numerals import Markers, is_number
from rcagents.files.formats.delimited import require_room
from rcagents.files.formats.named import named_table
from rcagents.files.table import Table
from rcagents.files.text.chunks import Chunk, Text
from rcagents.files.text.encoding import shown
from rcagents.files.text.splitting import cleaned

_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_TOKEN = re.compile(rf"{_QUOTED}|%.*|[,{{}}]|[^\s,{{}}%]+")
_ATTRIBUTE = re.compile(rf"(?i)\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*|\w*)")
_NUMERIC = ("numeric", "real", "integer")
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


class _Invalid(Exception):
    """What is wrong with a line."""


@dataclass(frozen=True)
class _Attribute:
    name: str
    numeric: bool
    levels: dict[str, None] | None  # of a nominal one, in their order

    def has_codes(self) -> bool:
        """Whether its levels would pass for a quantity. Two make the same model either way."""
        numeric = list(map(is_number, self.levels or ()))
        return len(numeric) > 2 and (all(numeric) or (any(numeric) and len(numeric) <= 20))

    def omitted(self) -> str:
        """What a sparse row means by leaving it out."""
        return "0" if self.numeric else next(iter(self.levels or ()), "")


@dataclass
class _Reader:
    markers: Markers
    attributes: list[_Attribute] = field(default_factory=list)
    in_data: bool = False

    def row(self, line: str) -> list[str] | None:
        """A line's record, unless it is a comment or a declaration."""
        if not line or line.startswith("%"):
            return None
        if not self.in_data:
            self._declare(line)
            return None
        cells = self._sparse(line) if line.startswith("{") else _values(_tokens(line))
        if len(cells) != len(self.attributes):
            declared = counted(len(self.attributes), "attribute")
            raise _Invalid(f"it has {counted(len(cells), 'value')} for {declared}")
        return cells

    def misfit(self, block: Block) -> tuple[int, str] | None:
        """The line of a value that its attribute does not allow, and what is wrong."""
        for attribute, column in zip(self.attributes, block.columns, strict=False):
            allowed: Callable[[str], bool]
            if attribute.numeric:
                if isinstance(column, NumberColumn):
                    continue
                allowed, wanted = is_number, "a number"
            elif attribute.levels is not None:
                allowed, wanted = attribute.levels.__contains__, "among the levels"
            else:
                continue
            texts, codes = column.labels()
            for code, text in enumerate(texts):
                if not (allowed(text) or self.markers.no_value(text)):
                    line = int(block.lines[np.argmax(codes == code)])
                    return line, f"{shown(text)} is not {wanted}, as {shown(attribute.name)} needs"
        return None

    def _declare(self, line: str) -> None:
        if re.match(r"(?i)@data\b", line):
            self.in_data = True
            if _tokens(line)[1:]:
                raise _Invalid("the records should start on the line after @data")
        elif found := _ATTRIBUTE.match(line):
            kind, levels = found[2].lower(), None
            if kind.startswith("{"):
                levels = dict.fromkeys(_values(_within_braces(_tokens(found[2]))))
            elif kind not in (*_NUMERIC, "string", "date"):
                raise _Invalid(f"attributes of the type {shown(kind)} are not read")
            self.attributes.append(_Attribute(_text(found[1]), kind in _NUMERIC, levels))
        elif not re.match(r"(?i)@(relation|inputs?|outputs?)\b", line):  # the last two are KEEL's
            raise _Invalid("it should start with @attribute or @data")

    def _sparse(self, line: str) -> list[str]:
        cells = [attribute.omitted() for attribute in self.attributes]
        tokens = [token for token in _within_braces(_tokens(line)) if token != ","]
        indices = [int(t) if re.fullmatch("[0-9]{1,9}", t) else len(cells) for t in tokens[::2]]
        if len(tokens) % 2 or len(set(indices)) < len(indices) or max([-1, *indices]) >= len(cells):
            raise _Invalid(f"it should pair different indices below {len(cells)} with values")
        for index, token in zip(indices, tokens[1::2], strict=True):
            cells[index] = _text(token)
        return cells


def is_arff(source: Text) -> bool:
    return bool(re.match(r"(?i)(?:\s|%.*)*+@(relation|attribute)\s", source.start))


def arff_table(source: Text) -> Table:
    require_room(source, source.start.count(","))
    reader = _Reader(Markers(source.options.missing_anywhere))
    blocks = list(_blocks(source, reader))
    if not reader.in_data:
        raise InputError(f"{source.path} is an ARFF file without @data; add its records")
    for line, complaint in filter(None, map(reader.misfit, blocks)):
        raise _invalid(source, line, complaint)
    names = [attribute.name for attribute in reader.attributes]
    options = source.options.model_copy(update={"decimal": "."})
    table = named_table(names, blocks, source.path, options, ["ARFF", *source.remarks], ",")
    table.coded = {column for column, it in enumerate(reader.attributes) if it.has_codes()}
    return table


def _blocks(source: Text, reader: _Reader) -> Iterator[Block]:
    first, height, bulk = 1, 0, None
    rows: dict[int, list[str]] = {}
    for chunk in source.chunks():
        block = None
        if chunk.in_body and (bulk or rows) and _is_plain(chunk):
            from rcagents.files.text.bulk import BulkSplitter

            bulk = bulk or BulkSplitter(list(rows.values()), ",", source.options)
            block = bulk.split(chunk, first)
        if block is None:
            rows, lines = {}, chunk.data.decode().split("\n")
            for number, line in enumerate(lines, first):
                try:
                    if row := reader.row(line.strip()):
                        rows[number] = row
                except _Invalid as invalid:
                    raise _invalid(source, number, str(invalid)) from None
                if len(rows) == 1 and row:  # sparse rows take more room than their text
                    cells = (height + len(lines)) * len(row)
                    limits.require_memory(cells, 4, f"{source.path}: this table")
            block = block_of(list(rows.values()), list(rows))
        yield block
        first, height = first + chunk.data.count(b"\n"), height + len(block.lines)


def _is_plain(chunk: Chunk) -> bool:
    """Whether these lines mean the same in CSV."""
    return not any(sign in chunk.data for sign in b"'\"{}%")


def _invalid(source: Text, line: int, complaint: str) -> InputError:
    return InputError(f"{source.path}, line {line} is not valid ARFF: {complaint}; correct it")


def _tokens(line: str) -> list[str]:
    return [token for token in _TOKEN.findall(line) if token[0] != "%"]


def _within_braces(tokens: list[str]) -> list[str]:
    if "}" not in tokens:
        raise _Invalid("a brace is not closed")
    if tokens.index("}") < len(tokens) - 1:
        raise _Invalid("something follows the brace, and weights of records are not read")
    return tokens[1:-1]


def _values(tokens: list[str]) -> list[str]:
    """Between commas, or between spaces where there is no comma."""
    if "{" in tokens:
        raise _Invalid("weights of records are not read")
    if "," not in tokens:
        return list(map(_text, tokens))
    cells = [""]
    for token in tokens:
        if token == ",":
            cells.append("")
        else:
            cells[-1] += " " + _text(token) if cells[-1] else _text(token)
    return cells


def _text(token: str) -> str:
    if token[0] not in "'\"":
        return "" if token == "?" else cleaned(token)
    if len(token) < 2 or token[-1] != token[0]:
        raise _Invalid("a quote is not closed")
    return cleaned(re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), token[1:-1]))
