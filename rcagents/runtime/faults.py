"""Faults on purpose: the `--faults` option, and what it does to messages."""

import asyncio
import random
import re
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass, field

from rcagents.core.errors import InputError
from rcagents.protocol.wire.topics import COORDINATOR

_CHANCES = ("drop", "duplicate", "corrupt")
_EXAMPLE = "drop=0.1,duplicate=0.05,corrupt=0.01,delay=20ms,crash=3@200,lose=4@300,seed=1"


@dataclass(frozen=True)
class Faults:
    drop: float = 0.0
    duplicate: float = 0.0
    corrupt: float = 0.0
    delay: float = 0.0  # the most, in seconds; each delivery draws its own, which reorders them
    # (participant, round): it loses all that it has in memory, and restarts or stays away.
    crash: list[tuple[int, int]] = field(default_factory=list)
    lose: list[tuple[int, int]] = field(default_factory=list)
    seed: int = 0

    @classmethod
    def parse(cls, text: str, names: Sequence[str]) -> "Faults":
        numbers: dict[str, float] = {}
        events: dict[str, list[tuple[int, int]]] = {"crash": [], "lose": []}
        for item in filter(None, map(str.strip, text.split(","))):
            key, _, value = map(str.strip, item.partition("="))
            try:
                if key in events:
                    events[key].append(_event(value, names, key == "crash"))
                else:
                    numbers[key] = _number(key, value)
            except ValueError as error:
                raise InputError(f'--faults: "{item}" {error}; for example {_EXAMPLE}') from None
        seed = int(numbers.pop("seed", 0))
        return cls(**numbers, crash=events["crash"], lose=events["lose"], seed=seed)

    @property
    def touch_messages(self) -> bool:
        return bool(self.drop or self.duplicate or self.corrupt or self.delay)


def _number(key: str, value: str) -> float:
    number = re.fullmatch(r"(\d*\.?\d+(?:e-?\d+)?)(ms|s)?", value)
    if key == "delay":
        if not number or (not number[2] and float(number[1])):
            raise ValueError("needs a time in ms or s")
        return float(number[1]) / (1000 if number[2] == "ms" else 1)
    if key == "seed":
        if not value.isdecimal():
            raise ValueError("needs a whole number")
        return int(value)
    if key not in _CHANCES:
        raise ValueError("is no known fault")
    if not number or number[2] or float(number[1]) > 1:
        raise ValueError("needs a chance from 0 to 1")
    return float(number[1])


def _event(value: str, names: Sequence[str], coordinator_too: bool) -> tuple[int, int]:
    name, at, round_ = value.rpartition("@")
    if not at or not round_.isdecimal():
        raise ValueError("needs NAME@ROUND")
    if name in names:
        return names.index(name), int(round_)
    if name == "coordinator" and coordinator_too:
        return COORDINATOR, int(round_)
    raise ValueError("names no agent of this run")


class Mischief:
    """Disturbs the deliveries to one participant."""

    def __init__(self, faults: Faults, who: int) -> None:
        self._faults = faults
        self._random = random.Random(f"{faults.seed}/{who}")

    def deliver(
        self, payload: bytes, counts: MutableMapping[str, float], receive: Callable[[bytes], None]
    ) -> None:
        faults, draw = self._faults, self._random.random
        if draw() < faults.drop:
            counts["injected_drops"] += 1
            return
        if payload and draw() < faults.corrupt:
            counts["injected_corruptions"] += 1
            damaged = bytearray(payload)
            damaged[self._random.randrange(len(payload))] ^= self._random.randrange(1, 256)
            payload = bytes(damaged)
        twice = draw() < faults.duplicate
        counts["injected_duplicates"] += twice
        counts["injected_delays"] += faults.delay > 0
        for _ in range(1 + twice):
            asyncio.get_running_loop().call_later(faults.delay * draw(), receive, payload)
