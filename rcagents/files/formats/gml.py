"""GML and GraphML, as far as they name nodes and edges.

networkx refuses ordinary files of both kinds: repeated edges or labels and text beyond ASCII in
GML, mixed edge directions or a mistyped attribute in GraphML.
"""

import re
from collections import Counter
from html.entities import html5
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from rcagents.core.errors import InputError
from rcagents.files.text.encoding import shown


class Drawing(NamedTuple):
    labels: dict[str, str | None]  # by id
    edges: list[tuple[str, str]]  # of ids


_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_NEEDED = {"node": ["id"], "edge": ["source", "target"]}
_ENTITY = re.compile(r"&(?:#([0-9]{1,7})|#[xX]([0-9a-fA-F]{1,6})|(\w+));")


def is_gml(text: str) -> bool:
    return bool(re.search(r"(?im)(?:^|\s)graph(?:\s|#.*)*+\[", text[:20_000]))


def is_graphml(text: str) -> bool:
    return bool(re.match(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml\b)", text))


def read_gml(text: str, path: Path) -> Drawing:
    nodes: list[tuple[str, str | None]] = []
    edges: list[tuple[str, str]] = []
    lists: list[tuple[str, dict[str, str]]] = [("", {})]
    key, graphs = None, 0

    def fault(position: int, complaint: str) -> InputError:
        line = text.count("\n", 0, position) + 1
        return InputError(f"{path}, line {line}: {complaint}; correct the GML, or export it again")

    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if token == '"':
            raise fault(match.start(), "a quote is not closed")
        if token == "]":
            if len(lists) == 1 or key is not None:
                raise fault(match.start(), "a bracket closes too early")
            kind, fields = lists.pop()
            if lists[-1][0] != "graph" or kind not in _NEEDED:
                continue
            for needed in _NEEDED[kind]:
                if needed not in fields:
                    raise fault(match.start(), f"this {kind} has no {needed}")
            if kind == "edge":
                edges.append((fields["source"], fields["target"]))
            else:
                nodes.append((fields["id"], fields.get("label", fields.get("name"))))
        elif key is None:
            if token[0] in '["+-.0123456789':
                raise fault(match.start(), "a value has no key")
            key = token.lower()
        elif token == "[":
            graphs += key == "graph" and len(lists) == 1
            if graphs > 1:
                raise fault(match.start(), "a second graph starts")
            lists.append((key, {}))
            key = None
        else:
            kind, fields = lists[-1]
            if key in fields and key in _NEEDED.get(kind, ()):
                raise fault(match.start(), f"this {kind} has a second {key}")
            fields[key], key = _value(token), None
    if len(lists) > 1:
        raise fault(len(text), "the file ends inside a list")

    # Ids are whole numbers, so an edge may call node 01 just 1.
    ids = {node for node, _ in nodes}
    by_number = {_unpadded(node): node for node, _ in nodes}
    ends = [[e if e in ids else by_number.get(_unpadded(e), e) for e in edge] for edge in edges]
    return _drawing(nodes, [(source, target) for source, target in ends], path)


def _unpadded(text: str) -> str:
    found = re.fullmatch(r"(?:\+|(-))?([0-9]+)(?:\.0*)?", text)
    return (found[1] or "") + (found[2].lstrip("0") or "0") if found else text


def _value(token: str) -> str:
    """Only an entity with its semicolon is one: html.unescape would find ¬ in a&notes."""

    def character(entity: re.Match[str]) -> str:
        if entity[3]:
            return html5.get(entity[3] + ";", entity[0])
        code = int(entity[1]) if entity[1] else int(entity[2], 16)
        return chr(code) if 0 < code < 0xD800 or 0xE000 <= code < 0x110000 else entity[0]

    return _ENTITY.sub(character, " ".join(map(str.strip, token.strip('"').split("\n"))))


def _drawing(
    nodes: list[tuple[str, str | None]], edges: list[tuple[str, str]], path: Path
) -> Drawing:
    """A slip in an id would otherwise make an agent more, or one fewer."""
    labels = dict(nodes)
    for node, count in Counter(node for node, _ in set(nodes)).most_common(1):
        if count > 1:
            raise InputError(f"{path} has {count} nodes with the id {shown(node)}; renumber them")
    for end in (end for edge in edges for end in edge if labels and end not in labels):
        raise InputError(f"{path}: an edge leads to the unknown id {shown(end)}; add that node")
    return Drawing(labels, edges)


def read_graphml(text: str, path: Path) -> Drawing:
    if "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which are not read; export it again")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path} is not valid GraphML ({error}); export it again") from None
    keys = [
        key.get("id")
        for wanted in ("label", "name")
        for key in root.iterfind("{*}key")
        if key.get("attr.name", "").lower() == wanted and key.get("for", "all") in ("node", "all")
    ]
    try:
        nodes = [(node.attrib["id"], _label(node, keys)) for node in root.iterfind(".//{*}node")]
        edges = [(e.attrib["source"], e.attrib["target"]) for e in root.iterfind(".//{*}edge")]
    except KeyError as error:
        raise InputError(f"{path}: a node or edge has no {error}; export it again") from None
    if root.find(".//{*}hyperedge") is not None or len(root.findall("{*}graph")) > 1:
        raise InputError(f"{path} has hyperedges or several graphs; export one plain graph")
    return _drawing(nodes, edges, path)


def _label(node: ElementTree.Element, keys: list[str | None]) -> str | None:
    data = {item.get("key"): item.text for item in node.iterfind("{*}data")}
    drawn = node.findtext("{*}data//{*}NodeLabel")  # where yEd keeps it
    return next((data[key] for key in keys if data.get(key)), drawn)
