"""Points and links in the plane, drawn to one scale on both axes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rcagents.core.types import Array
from rcagents.report.charts import Axis

_MOST_LABELS = 50
_LONGEST_LABEL = 14
_FLATTEST = 0.45
# A label's letter and line, in percent of a phone's width.
_LETTER, _LINE = 2.3, 4.5


class Dot(NamedTuple):
    x: float
    y: float
    name: str
    label: str  # empty where there is no room
    below: bool
    style: str

    @property
    def anchor(self) -> str:
        """How to align the label so that it stays inside the frame."""
        reach = _LETTER * len(self.label) / 2
        return "start" if self.x < reach else "end" if self.x > 100 - reach else "middle"


@dataclass(frozen=True)
class Map:
    x: Axis
    y: Axis
    aspect: float  # width over height
    dots: list[Dot]  # the styled ones last, on top
    links: list[tuple[Dot, Dot]]
    marked: list[tuple[Dot, Dot]]
    halos: list[list[float]]  # x, y and the two radii
    tracks: list[list[list[float]]]


def draw_map(
    points: dict[str, Array],
    links: Sequence[Sequence[str]],
    styles: dict[str, str],
    marked: Sequence[Sequence[str]] = (),
    halos: Array | None = None,
    tracks: Sequence[Array] = (),
) -> Map:
    """`halos` are rows of x, y and a radius; `tracks` are paths of points."""
    places = np.array(list(points.values()))
    drawn = np.vstack([places, *tracks])
    middle, sides = (drawn.max(axis=0) + drawn.min(axis=0)) / 2, np.ptp(drawn, axis=0)
    sides = np.maximum(sides, _FLATTEST * sides.max() or 1.0)
    x, y = (
        Axis(middle[axis] + np.array([-0.5, 0.5]) * sides[axis], log=False, margin=0.11)
        for axis in (0, 1)
    )
    aspect = float(sides[0] / sides[1])

    def on_the_map(rows: Array) -> list[list[float]]:
        radii = [100 * rows[:, 2:] / (axis.high - axis.low) for axis in (x, y)]
        spots = np.column_stack([x.percent(rows[:, 0]), 100 - y.percent(rows[:, 1]), *radii])
        rounded: list[list[float]] = spots.round(2).tolist()
        return rounded

    spot_of = dict(zip(points, on_the_map(places), strict=True))
    urgent = dict.fromkeys(name for name in points if name in styles)
    urgent |= dict.fromkeys(name for pair in marked for name in pair if name in points)
    wanted = urgent | dict.fromkeys(points if len(points) <= _MOST_LABELS else ())
    labels = _labels({name: spot_of[name] for name in wanted}, aspect)
    dots = {
        name: Dot(across, down, name, *labels.get(name, ("", False)), styles.get(name, ""))
        for name, (across, down) in spot_of.items()
    }

    def joined(pairs: Sequence[Sequence[str]]) -> list[tuple[Dot, Dot]]:
        distinct = dict.fromkeys((min(pair), max(pair)) for pair in pairs)
        return [(dots[a], dots[b]) for a, b in distinct if a in dots and b in dots]

    ordered = sorted(dots.values(), key=lambda dot: bool(dot.style))
    rings, paths = [] if halos is None else on_the_map(halos), list(map(on_the_map, tracks))
    return Map(x, y, round(aspect, 4), ordered, joined(links), joined(marked), rings, paths)


def _labels(spots: dict[str, list[float]], aspect: float) -> dict[str, tuple[str, bool]]:
    """Short labels for the first points that have room for one, and whether it goes below."""
    labels: dict[str, tuple[str, bool]] = {}
    taken: list[tuple[float, float, float]] = []
    for name, (x, y) in spots.items():
        label = name if len(name) <= _LONGEST_LABEL else f"{name[:7]}…{name[-6:]}"
        reach = _LETTER * len(label) / 2
        for below in (False, True):
            down = y / aspect + (_LINE if below else -_LINE)
            if all(abs(x - u) > reach + half or abs(down - v) > _LINE for u, v, half in taken):
                labels[name] = label, below
                taken.append((x, down, reach))
                break
        if len(labels) == _MOST_LABELS:
            break
    return labels


def layout(names: Sequence[str], links: Sequence[Sequence[str]]) -> dict[str, Array]:
    """Places whose distances resemble the graph's, by stress majorization.

    Written out because networkx's layouts would add its import and scipy's to every run.
    """
    size, index = len(names), {name: place for place, name in enumerate(names)}
    hops = np.full((size, size), np.inf)
    for a, b in links:
        hops[index[a], index[b]] = hops[index[b], index[a]] = 1.0
    np.fill_diagonal(hops, 0.0)
    for via in range(size):
        np.minimum(hops, hops[:, via, None] + hops[via], out=hops)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centre = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-0.5 * centre @ hops**2 @ centre)
    # A small circle parts the nodes that classical scaling puts on one spot.
    points = 0.05 * np.exp(2j * np.pi * np.arange(size) / size)
    if size > 1:
        points += vectors[:, -2:] * np.sqrt(values[-2:].clip(0)) @ np.array([1j, 1])
        weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / size)
        for _ in range(30):
            apart = points[:, None] - points
            points = inverse @ (weights * hops / (np.abs(apart) + 1e-12) * apart).sum(axis=1)
    return {name: np.array([z.real, z.imag]) for name, z in zip(names, points, strict=True)}
