"""A bundle's site/: the participant's key, the keys that it has pinned, and its own [privacy].

`deploy` never reads or writes this folder.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

import tomli_w
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from pydantic import Field

from rcagents.core.errors import InputError, from_later_release
from rcagents.core.types import State
from rcagents.protocol.privacy.keys import fingerprint
from rcagents.protocol.wire.topics import COORDINATOR
from rcagents.runfile.reading import read_toml, validated
from rcagents.runfile.tables import PrivacyTable, TomlTable
from rcagents.runtime.storage.disk import atomically

FOLDER, PRIVACY, PINS, KEY = "site", "privacy.toml", "pins.toml", "key.pem"
VERSION = 1
_HEADING = "# The public keys as this site first saw them. Delete a line to accept a new key.\n"

Hex = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class _Pins(TomlTable):
    version: Literal[1] = 1
    coordinator: Hex | None = None
    agents: dict[str, Hex] = Field(default_factory=dict)


def own_privacy(bundle: Path) -> PrivacyTable:
    """The keys may stand under [privacy], or alone."""
    path = bundle / FOLDER / PRIVACY
    keys = _read_versioned(path)
    keys.pop("version", None)
    inner = keys.pop("privacy") if isinstance(keys.get("privacy"), dict) else {}
    return validated(PrivacyTable, keys | inner, str(path))


class SiteKeyring:
    """Pins are read anew at each use, so that a user can accept a key while the service runs."""

    lasts = True

    def __init__(self, bundle: Path, names: Sequence[str]) -> None:
        self._folder, self._names = bundle / FOLDER, names

    @property
    def how_to_accept(self) -> str:
        return f"delete its line in {FOLDER}/{PINS}"

    @cached_property
    def private(self) -> X25519PrivateKey:
        """Made at the first start, so that whoever deploys never has it."""
        path = self._folder / KEY
        if not path.exists():
            content = X25519PrivateKey.generate().private_bytes(
                serialization.Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.NoEncryption(),
            )
            self._write(KEY, content, private=True)
        try:
            key = serialization.load_pem_private_key(path.read_bytes(), None)
        except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, X25519PrivateKey):
            raise InputError(
                f"the key in {path} cannot be read; run this as the bundle's owner, restore the "
                "file from a backup, or delete it and have the other sites accept a new key"
            )
        return key

    def pinned(self) -> Mapping[int, bytes]:
        pins = self._pins()
        keys = {who: pins.agents.get(name) for who, name in enumerate(self._names)}
        keys[COORDINATOR] = pins.coordinator
        return {who: bytes.fromhex(key) for who, key in keys.items() if key}

    def pin(self, keys: Mapping[int, bytes]) -> None:
        before = self._pins().model_dump(exclude_none=True)
        agents = {self._names[who]: key.hex() for who, key in keys.items() if who != COORDINATOR}
        pins = before | {"agents": before["agents"] | agents}
        if COORDINATOR in keys:
            pins["coordinator"] = keys[COORDINATOR].hex()
        if pins != before:
            self._write(PINS, (_HEADING + tomli_w.dumps(pins)).encode())

    def fingerprint(self) -> str | None:
        """None until the key of every agent has been seen."""
        keys = self.pinned()
        whole = all(who in keys for who in range(len(self._names)))
        return fingerprint(self._names, keys) if whole else None

    def _pins(self) -> _Pins:
        path = self._folder / PINS
        return validated(_Pins, _read_versioned(path), str(path))

    def _write(self, name: str, content: bytes, private: bool = False) -> None:
        try:
            with atomically(self._folder / name, private=private) as file:
                file.write(content)
        except OSError as error:
            raise InputError(
                f"cannot write {self._folder / name}: {error.strerror}; the bundle's {FOLDER}/ "
                "must be writable, and kept from one start to the next"
            ) from None


def _read_versioned(path: Path) -> State:
    keys = read_toml(path) if path.exists() else {}
    if isinstance(version := keys.get("version"), int) and version > VERSION:
        raise from_later_release(path)
    return keys
