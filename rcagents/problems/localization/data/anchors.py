"""Anchors: nodes of known position, which settle the frame and may settle its dimensions."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rcagents import files
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import some
from rcagents.files.options import ReadOptions
from rcagents.problems.labels import positions
from rcagents.problems.localization.data.earth import FlatMap
from rcagents.problems.localization.keys import LocalizationKeys

_THIN = 0.05  # anchors span no direction in which they spread less than this share of the widest


class AnchorFrame:
    def __init__(self, problem: LocalizationKeys, options: ReadOptions) -> None:
        self.problem = problem
        self.path: Path | None = problem.anchors
        self.names: list[str] = []
        self.coordinates = np.zeros((0, problem.dimensions or 2))
        self.earth: FlatMap | None = None
        if self.path is None:
            return
        anchors = files.read_points(
            self.path,
            options.model_copy(update={"exclude": [], "missing": options.missing_anywhere}),
        )
        self.names, self.coordinates = anchors.labels, anchors.coordinates
        if anchors.in_degrees:
            self.earth = FlatMap.among(self.coordinates, self.path)
            self.coordinates = self.earth.flat(self.coordinates)
        if self.width < 3 and (problem.dimensions == 3 or problem.height is not None):
            key = "dimensions = 3" if problem.dimensions == 3 else "height is given"
            raise InputError(
                f"{self.path}: {key}, but the anchors have only x and y; add a column z"
            )

    @property
    def width(self) -> int:
        """How many coordinates a point has."""
        return int(self.coordinates.shape[1])

    def known(self, nodes: list[str]) -> tuple[list[str], Array]:
        """The anchors that are among the nodes."""
        found = np.flatnonzero(positions(self.names, nodes) >= 0)
        return [self.names[index] for index in found], self.coordinates[found]

    def dimensions(self, nodes: list[str]) -> tuple[int, int]:
        """How many coordinates are sought, and how many are written."""
        names, coordinates = self.known(nodes)
        if self.path and not names:
            raise InputError(
                f"{self.path}: none of the anchors ({some(self.names) or 'the file has none'}) is "
                f"among the nodes with ranges ({some(nodes)}); use the same names in both files"
            )
        if self.problem.height is not None:
            return 2, self.problem.dimensions or 3
        has_sides = self.problem.side is not None and self.width == 3
        spanned = _spanned(coordinates)
        # On sloping ground, no one height serves.
        slopes = (
            self.width == 3
            and spanned == 2
            and _spanned(coordinates[:, :2]) == 2
            and _tilt(coordinates) > _THIN
        )
        axes = self.problem.dimensions or (3 if spanned + has_sides >= 3 or slopes else 2)
        return axes, axes

    def findings(self, nodes: list[str], axes: int) -> Iterator[str]:
        """What the user should know about the frame."""
        if self.path is None:
            yield (
                "The frame is arbitrary: without anchors, positions are known only up to a shift, "
                "a rotation and a mirror image."
            )
            return
        names, coordinates = self.known(nodes)
        spanned = _spanned(coordinates[:, :axes], thin=1e-3)
        if spanned < axes - 1:  # where they leave only a mirror image open, a side is chosen
            shapes = "at one point", "on one line", "in one plane"
            fault = "are too few" if len(names) <= axes else f"lie {shapes[spanned]}"
            yield (
                f"Warning: the anchors {fault}, so the positions may be rotated or mirrored about "
                f"them. It takes {axes + 1} anchors that are not {shapes[axes - 1]} to fix "
                "the frame."
            )
        if strangers := [name for name in self.names if name not in set(names)]:
            yield f"Anchors without any range are not used: {some(strangers)}."


def _tilt(points: Array) -> float:
    """The slope of the plane that fits them best."""
    about = points - points.mean(0)
    return float(np.linalg.norm(np.linalg.lstsq(about[:, :2], about[:, 2])[0]))


def _spanned(points: Array, thin: float = _THIN) -> int:
    if len(points) < 2:
        return 0
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False)
    return int((spreads > thin * spreads[0]).sum())
