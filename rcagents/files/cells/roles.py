"""What the names in a header say about their columns."""

import re
from collections.abc import Iterable

_ROLES = {
    "row": "row user customer reader rater reviewer from source src origin sender tx initiator "
    "client tag",
    "column": "column col item movie film product book song to target dst dest destination "
    "receiver rx responder server anchor neighbor neighbour peer",
    "value": "value val rating score stars distance dist range miles km meters metres latency rtt "
    "delay weight measurement",
    "time": "timestamp time date datetime ts",
    "id": "id node name label agent device station site city index sensor point",
}
INDEX_NAMES = ("", "#", "unnamed: 0")  # of a column that only numbers the rows
_ROLE_OF_WORD = {word: role for role, words in _ROLES.items() for word in words.split()}
# Too short to mean anything inside a longer name.
_ROLE_OF_NAME = {"uid": "row", "iid": "column", "mid": "column"}


def words(name: str) -> list[str]:
    """The lower-case words of a name such as userId, USER_ID or "distance (m)"."""
    parts = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return [re.sub(r"(?<=\w{3})id$", "", part.lower()) for part in parts]


def role(name: str) -> str | None:
    """One of row, column, value, time and id, if the name suggests it."""
    found = [_ROLE_OF_WORD[word] for word in words(name) if word in _ROLE_OF_WORD]
    for decisive in ("time", "value"):  # as in rating_date and user_rating
        if decisive in found:
            return decisive
    ends = [kind for kind in found if kind != "id"]
    return next(iter(ends or found), _ROLE_OF_NAME.get(name.lower()))


def is_plain(name: str) -> bool:
    """Whether a name is a role and no more, like movie_id and unlike "Scary Movie"."""
    return not re.search(r"\d", name) and all(map(role, words(name)))


def count(names: Iterable[str]) -> int:
    """How many of a record's three parts these names account for."""
    return len({role(name) for name in names} & {"row", "column", "value"})


def name_two_ends(first: str, second: str) -> bool:
    """Whether two cells read as the header of a list of pairs: from,to or node1,node2."""
    stems = {re.sub(r"[\W_]*[1a]$", "", first.lower()), re.sub(r"[\W_]*[2b]$", "", second.lower())}
    if len(stems) == 1 and first != second:
        return role(stems.pop()) == "id"
    if (first.lower(), second.lower()) in (("i", "j"), ("u", "v")):
        return True
    if not (is_plain(first) and is_plain(second)):
        return False
    kinds = {role(first), role(second)}
    return kinds == {"row", "column"} or (None not in kinds and "id" in kinds)
