"""GML and GraphML, as far as they name nodes and edges.

networkx refuses ordinary files of both kinds: repeated edges or labels and text beyond ASCII in
GML, mixed edge directions or a mistyped attribute in GraphML.
"""

import html
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from rcagents.core.errors import InputError


class Drawing(NamedTuple):
    labels: dict[str, str | None]  # by id
    edges: list[tuple[str, str]]  # of ids


_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')


def is_gml(text: str) -> bool:
    return bool(re.search(r"(?im)(?:^|\s)graph\s*\[", text[:20_000]))


def is_graphml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml\b)", text))


def read_gml(text: str, path: Path) -> Drawing:
    drawing = Drawing({}, [])
    lists: list[tuple[str, dict[str, str]]] = [("", {})]
    key = None

    def fault(position: int, complaint: str) -> InputError:
        line = text.count("\n", 0, position) + 1
        return InputError(f"{path}, line {line}: {complaint}; correct the GML, or export it again")

    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if token == "]":
            if len(lists) == 1 or key is not None:
                raise fault(match.start(), "a bracket closes too early")
            kind, fields = lists.pop()
            if lists[-1][0] != "graph" or kind not in ("node", "edge"):
                continue
            for needed in {"node": ["id"], "edge": ["source", "target"]}[kind]:
                if needed not in fields:
                    raise fault(match.start(), f"this {kind} has no {needed}")
            if kind == "edge":
                drawing.edges.append((fields["source"], fields["target"]))
            else:
                drawing.labels[fields["id"]] = fields.get("label", fields.get("name"))
        elif key is None:
            if token[0] in '["':
                raise fault(match.start(), "a value has no key")
            key = token.lower()
        elif token == "[":
            lists.append((key, {}))
            key = None
        else:
            lists[-1][1][key], key = html.unescape(token.strip('"')), None
    if len(lists) > 1:
        raise fault(len(text), "the file ends inside a list")
    return drawing


def read_graphml(text: str, path: Path) -> Drawing:
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read; export it again")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not valid GraphML ({error}); export it again") from None
    keys = [
        key.get("id")
        for wanted in ("label", "name")
        for key in root.iterfind("{*}key")
        if key.get("attr.name", "").lower() == wanted and key.get("for", "all") in ("node", "all")
    ]
    try:
        labels = {node.attrib["id"]: _label(node, keys) for node in root.iterfind(".//{*}node")}
        edges = [(e.attrib["source"], e.attrib["target"]) for e in root.iterfind(".//{*}edge")]
    except KeyError as error:
        raise InputError(f"{path}: a node or edge has no {error}; export it again") from None
    return Drawing(labels, edges)


def _label(node: ElementTree.Element, keys: list[str | None]) -> str | None:
    data = {item.get("key"): item.text for item in node.iterfind("{*}data")}
    drawn = node.findtext("{*}data//{*}NodeLabel")  # where yEd keeps it
    return next((data[key] for key in keys if data.get(key)), drawn)
