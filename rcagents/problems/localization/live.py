"""Tags that are followed as their ranges arrive, each fix weighed as in a log's room."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rcagents.core.answer import Answer
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.files.formats.devices import Range
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.earth import FlatMap
from rcagents.problems.localization.results.answers import points_of_answer
from rcagents.problems.localization.start.evidence import Heard, Radio, weigh
from rcagents.problems.localization.start.rooms import side_penalties

_MOST_TAGS = 10_000  # the one that was heard longest ago is forgotten
_STALE_SECONDS = 5.0  # a range this old belongs to no fix
_BLOCKED, _FIRST_NOISE, _LEARNING = 0.1, 0.01, 0.05
_BATCH = 200


class Fix(NamedTuple):
    node: str
    time: str
    point: Array
    error: float


@dataclass
class _Tag:
    heard: dict[int, float] = field(default_factory=dict)  # by anchor, since its last fix
    usual: frozenset[int] = frozenset()  # the anchors of that fix
    began: float = 0.0
    time: str = ""
    place: Array | None = None


class Tracker:
    def __init__(self, frame: AnchorFrame, warm_start: Answer | None) -> None:
        """A `warm_start` gives the places of its still nodes, and its delays and scale."""
        keys, self.earth = frame.problem, frame.earth
        places = dict(zip(frame.names, frame.coordinates, strict=True))
        self._scale, self._delays, self._bias = keys.factor, {}, 0.0
        if warm_start:
            model, moving = warm_start.model, warm_start.model.get("tracks", {})
            fitted = zip(warm_start.labels["rows"], points_of_answer(warm_start), strict=True)
            still = {node: point for node, point in fitted if node not in moving}
            places = still | {node: at for node, at in places.items() if node not in still}
            self._scale, self._delays = model.get("scale", keys.factor), model.get("delays", {})
            self._bias = model.get("bias", 0.0)
            self.earth = FlatMap(*model["earth"]) if model.get("earth") else self.earth
        elif keys.bias or keys.calibrates:
            raise InputError(
                "track does not fit delays or a scale; fit them with `rcagents run` on a log, and "
                "give its folder as --start-from"
            )
        if len(places) < 3 or len({len(point) for point in places.values()}) > 1:
            raise InputError(
                'track needs three anchors with the same axes; give anchors = "…" under [problem], '
                "or a run that placed them as --start-from"
            )
        self.anchors, self._side = list(places), keys.side
        self._numbers = {name: number for number, name in enumerate(places)}
        frame.names, frame.coordinates = self.anchors, np.array(list(places.values()))
        self._axes, self.columns = frame.dimensions(self.anchors)
        self._origin = frame.coordinates.mean(0)
        self._unit = float(np.linalg.norm(frame.coordinates - self._origin, axis=1).mean()) or 1.0
        self._places = (frame.coordinates - self._origin) / self._unit
        self._first_guess = np.zeros(frame.width)
        if keys.height is not None:
            self._first_guess[2] = (keys.height - self._origin[2]) / self._unit
        elif self._axes == 3:
            self._first_guess[2] = 0.1 if keys.side == "above" else -0.1
        self._tags: dict[str, _Tag] = {}
        self._due: list[tuple[str, _Tag, str, dict[int, float]]] = []
        self._noise = _FIRST_NOISE

    def hear(self, ranges: Iterable[Range], time: str, now: float) -> list[Range]:
        """Take in one message. Returns the ranges that join a tag to an anchor."""
        used, touched = [], Counter[str]()
        for one in ranges:
            near, far = (one.far, one.near) if one.near in self._numbers else one[:2]
            length = one.length * self._scale - self._delays.get(far, 0.0) - self._bias
            if near in self._numbers or far not in self._numbers or length > 1e6 * self._unit:
                continue
            self._tags[near] = tag = self._tags.pop(near, None) or _Tag()
            anchor = self._numbers[far]
            if now - tag.began > _STALE_SECONDS or (anchor in tag.heard and len(tag.heard) > 1):
                self._close(near, tag)
            tag.began, tag.time = tag.began if tag.heard else now, time
            tag.heard[anchor] = max(length / self._unit, 1e-6)
            touched[near] += 1
            used.append(Range(near, far, one.length))
        for name, count in touched.items():
            tag = self._tags[name]
            is_whole = len(tag.heard) == len(self.anchors) or tag.heard.keys() == tag.usual
            if count >= 3 or (is_whole and tag.heard):
                self._close(name, tag)
        while len(self._tags) > _MOST_TAGS:
            del self._tags[next(iter(self._tags))]
        return used

    def _close(self, name: str, tag: _Tag) -> None:
        if len(tag.heard) >= 3:
            self._due.append((name, tag, tag.time, tag.heard))
            tag.usual = frozenset(tag.heard)
        elif tag.heard:  # an anchor has come, so the next fix waits for a whole turn
            tag.usual = frozenset()
        tag.heard = {}

    @property
    def is_full(self) -> bool:
        return len(self._due) >= _BATCH

    def fixes(self) -> list[Fix]:
        """Of the tags whose ranges have come round since the last call."""
        due, self._due = self._due, []
        if not due:
            return []
        shape = len(due), max(len(heard) for *_, heard in due)
        far, lengths, shares = np.zeros(shape, np.int64), np.ones(shape), np.zeros(shape)
        for row, (*_, own) in enumerate(due):
            far[row, : len(own)], lengths[row, : len(own)] = list(own), list(own.values())
            shares[row, : len(own)] = 1.0
        guesses = np.array(
            [self._first_guess if it[1].place is None else it[1].place for it in due]
        )
        heard = Heard(self._places[far], lengths, shares, guesses)
        found = weigh(heard, self._axes, Radio(self._noise, _BLOCKED))
        found = found.plus(side_penalties(heard, found, self._axes, self._side))
        found = found.best_first(keenness=1.0)
        points = found.places[:, 0]
        errors = np.sqrt(found.variances[:, 0] + found.error_about(points) ** 2) * self._unit
        self._learn(found.misses[:, 0], shares)
        for (_, tag, _, _), point in zip(due, points, strict=True):
            tag.place = point.copy()
        outside = points * self._unit + self._origin
        return [
            Fix(name, time, point[: self.columns], error)
            for (name, _, time, _), point, error in zip(due, outside, errors.tolist(), strict=True)
        ]

    def _learn(self, misses: Array, shares: Array) -> None:
        """The noise moves a step up or down for each fix, and so settles at a median."""
        spare = shares.sum(1) - self._axes
        squares = (shares * np.square(misses / self._noise)).sum(1)
        medians = spare * (1 - 2 / (9 * spare.clip(1))) ** 3  # of χ²
        votes = np.sign(squares - medians)[spare > 0]
        step = _LEARNING * votes.sum() / max(1.0, len(votes) / 4)
        self._noise = float(np.clip(self._noise * np.exp(step), 1e-4, 0.3))
