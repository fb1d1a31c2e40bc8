"""Who may log in to a broker, and the topics that each may read and write."""

import base64
import hashlib
import re
import secrets
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace

from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.topics import COORDINATOR

# Mosquitto's own figures. Stretching adds nothing to a password of 192 random bits.
_ITERATIONS, _SALT_BYTES = 101, 12


@dataclass(frozen=True)
class Account:
    username: str
    reads: frozenset[str]
    writes: frozenset[str]
    password: str = field(default_factory=lambda: secrets.token_hex(24), repr=False)


def label_of(account: Account, run: str, who: int) -> str:
    """The role that a participant was first given, which stays when its number changes."""
    label = account.username.removeprefix(f"{run}-")
    return label if re.fullmatch(r"agent-\d+", label) else role(who)


def role(who: int) -> str:
    """A participant's name wherever the user's own text would not be safe."""
    return "coordinator" if who == COORDINATOR else f"agent-{who}"


def account_for(spec: RunSpec, label: str, members: Collection[int]) -> Account:
    """An account that may do just what these participants do."""
    topics, peers = spec.topics, spec.peers
    return Account(
        f"{spec.run}-{label}",
        frozenset(topic for who in members for topic in topics.read_by(who, peers(who))),
        frozenset(topic for who in members for topic in topics.written_by(who, peers(who))),
    )


def widened(account: Account) -> Account:
    """The coordinator's rights as wildcards: Mosquitto goes through them all for each message."""

    def widen(topics: frozenset[str]) -> frozenset[str]:
        return frozenset(re.sub(r"/(report|command)/\w+$", r"/\1/+", topic) for topic in topics)

    return replace(account, reads=widen(account.reads), writes=widen(account.writes))


def bridge_account(spec: RunSpec, label: str, site: Collection[int]) -> Account:
    """An account for only those topics that cross between a site and everyone else."""
    inside = account_for(spec, label, site)
    outside = account_for(spec, label, {COORDINATOR, *spec.topology.members} - {*site})
    return Account(inside.username, inside.reads & outside.writes, inside.writes & outside.reads)


def password_file(accounts: Iterable[Account], run: str) -> str:
    """As mosquitto_passwd would write it: salted PBKDF2-SHA512."""
    lines = []
    for account in accounts:
        # The same line for the same account, so that an update changes no more than it must.
        salt = hashlib.sha256(f"{run} {account.username}".encode()).digest()[:_SALT_BYTES]
        digest = hashlib.pbkdf2_hmac("sha512", account.password.encode(), salt, _ITERATIONS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
        lines.append(f"{account.username}:$7${_ITERATIONS}${encoded}\n")
    return "".join(lines)


def acl_file(accounts: Iterable[Account]) -> str:
    lines = ["# Whatever is not listed is denied. Agents go by their numbers in bundle.toml."]
    for account in accounts:
        lines += ["", f"user {account.username}"]
        lines += [f"topic readwrite {topic}" for topic in sorted(account.reads & account.writes)]
        lines += [f"topic read {topic}" for topic in sorted(account.reads - account.writes)]
        lines += [f"topic write {topic}" for topic in sorted(account.writes - account.reads)]
    return "\n".join(lines) + "\n"
