"""An agent's own checks and keys during one term. It takes the coordinator's word for little."""

import secrets
from functools import cached_property
from typing import Any

from rcagents.core.collectives import Collective, total
from rcagents.core.site import Site
from rcagents.core.types import Scalars
from rcagents.protocol.privacy.channel import Channel, changed_key
from rcagents.protocol.privacy.keys import KEY_BYTES, Handshake, Offer, fingerprint
from rcagents.protocol.privacy.masks import Masks, partners_of
from rcagents.protocol.privacy.policy import Declaration, Refusal, require_masks
from rcagents.protocol.privacy.sealing import Seal, link_seals
from rcagents.protocol.spec import RunSpec
from rcagents.protocol.wire.messages import Join, Roster

OFFER_BYTES = 2 * KEY_BYTES
ABSENT = bytes(OFFER_BYTES)  # in a roster


class Guard:
    def __init__(self, spec: RunSpec, who: int, site: Site[Any], channel: Channel) -> None:
        self._spec, self._who, self._site, self._channel = spec, who, site, channel
        self._seals = channel.seals = {}
        self._roster = b""
        self._offers: dict[int, Offer] = {}
        self._objection: str | None = None
        self.fingerprint: str | None = None

    @property
    def encrypts(self) -> bool:
        return self._channel.encrypts

    def offer(self) -> bytes:
        """The keys for the answer to a roll call, unless they can be of no use."""
        needed = self.encrypts or not self._site.masking(self._spec.method.name).obstacle
        return b"".join(self._handshake.offer) if needed else b""

    def take(self, page: Roster) -> None:
        """An objection waits for the next command, so that every site gets to see all keys."""
        self._roster += page.offers
        if len(self._roster) < OFFER_BYTES * len(self._spec.names):
            return
        for who in range(len(self._spec.names)):
            entry = self._roster[who * OFFER_BYTES : (who + 1) * OFFER_BYTES]
            if entry != ABSENT:
                self._offers[who] = Offer(entry[:KEY_BYTES], entry[KEY_BYTES:])
        self._roster, self._objection = b"", self._check_keys()
        # Only those that it talks or masks with are kept, however many agents there are.
        present = sorted(self._offers)
        partners = partners_of(self._who, present) if self._who in self._offers else []
        needed = {self._who, *self._spec.peers(self._who), *partners}
        self._offers = {who: offer for who, offer in self._offers.items() if who in needed}
        if self.encrypts and not self._objection:
            near = [other for other in self._spec.peers(self._who) if other in self._offers]
            self._seals |= link_seals(self._spec.topics, self._who, self._secrets(near).items())

    def declare(self) -> Scalars:
        self._require_keys(needed=self.encrypts)
        return Declaration.by(self._site, self._spec, self._who).scalars()

    def masks_for(self, join: Join) -> Masks | None:
        """Raises Refusal if the coordinator asks for less than this site's settings do."""
        self._require_keys(needed=self.encrypts or join.masked)
        spec = self._spec
        Declaration.by(self._site, spec, self._who)
        if spec.privacy.secure_aggregation and not join.masked:
            require_masks(spec, "the coordinator calls for a run without it", len(spec.names))
        if not join.masked:
            return None
        if join.absent and spec.network.on_loss != "drop":
            raise Refusal(
                f"{spec.title(self._who)} does not go on without {spec.titles(join.absent)}, as "
                'the new totals would give that part away; to allow it, set on_loss = "drop"'
            )
        members = spec.topology.without(join.absent).members
        return Masks(self._who, len(members), self._secrets(partners_of(self._who, members)))

    def count_sites(self) -> Collective[None]:
        """Under masks. The first sum shows whether later ones hide anything."""
        sites = yield from total(int(self._site.record_count != 0), "how many sites have records")
        if self._spec.privacy.secure_aggregation:
            require_masks(self._spec, None, sites)

    @cached_property
    def round_key(self) -> bytes:
        """Of what this agent publishes to all its neighbours at once."""
        return secrets.token_bytes(KEY_BYTES)

    def take_round_keys(self, keys: dict[int, bytes]) -> None:
        for who, key in (keys | {self._who: self.round_key}).items():
            self._seals[self._spec.topics.round(who)] = Seal(key)

    @cached_property
    def _handshake(self) -> Handshake:
        return Handshake(self._channel.keyring)

    def _secrets(self, others: list[int]) -> dict[int, bytes]:
        try:
            return {other: self._handshake.secret_with(self._offers[other]) for other in others}
        except (KeyError, ValueError):
            raise Refusal("the coordinator's list of keys is not whole; start it again") from None

    def _require_keys(self, needed: bool) -> None:
        if self._objection:
            raise Refusal(self._objection)
        if needed and not self._offers:
            raise Refusal("the coordinator has sent no list of keys; start it again")

    def _check_keys(self) -> str | None:
        spec, keyring = self._spec, self._channel.keyring
        if self._offers.get(self._who) != self._handshake.offer:
            return f"the coordinator lists another key for {spec.title(self._who)} than its own"
        seen, pinned = {who: offer.lasting for who, offer in self._offers.items()}, keyring.pinned()
        changed = [who for who, key in seen.items() if pinned.get(who, key) != key]
        wanted = spec.privacy.fingerprint if keyring.lasts else None
        if keyring.lasts:
            self.fingerprint = fingerprint(spec.names, {**pinned, **seen})
        matches = wanted is not None and _digits(wanted) == _digits(self.fingerprint or "")
        # A fingerprint that was compared says more than a pin from first sight.
        if changed and not matches:
            return changed_key(spec.title(changed[0]), keyring)
        keyring.pin(seen)
        if wanted is None or matches:
            return None
        return (
            f"{spec.title(self._who)} sees the fingerprint {self.fingerprint}, and sends no data "
            "until its own settings have it. Compare it with every other site, not through the "
            'hub; if all agree, put fingerprint = "…" in its site/privacy.toml'
        )


def _digits(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))
