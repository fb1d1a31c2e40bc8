"""Anchors: nodes of known position, which settle the frame and may settle its dimensions."""

import numpy as np

from rcagents import files
from rcagents.core.errors import InputError
from rcagents.core.types import Array
from rcagents.core.wording import counted, some
from rcagents.problems.base import Holding
from rcagents.problems.labels import positions
from rcagents.problems.localization.diagnostics import figure
from rcagents.problems.localization.geometry import moved_onto

_THIN = 0.05  # anchors span no direction in which they spread less than this share of the widest
_FAR_OFF = 0.15  # in typical ranges


class AnchorFrame:
    def __init__(self, holding: Holding) -> None:
        self.path, self.asked = holding.problem.anchors, holding.problem.dimensions
        self.names: list[str] = []
        self.coordinates = np.zeros((0, 3))
        if self.path is None:
            return
        anchors = files.read_points(self.path, holding.options)
        self.names, self.coordinates = anchors.labels, anchors.coordinates
        if self.asked == 3 and self.coordinates.shape[1] < 3:
            raise InputError(
                f"{self.path}: dimensions = 3, but the anchors have only x and y; add a column z"
            )

    def dimensions(self, nodes: list[str]) -> int:
        names, coordinates = self.known(nodes)
        if self.path and not names:
            raise InputError(
                f"{self.path}: none of the anchors ({some(self.names) or 'the file has none'}) is "
                f"among the nodes with ranges ({some(nodes)}); use the same names in both files"
            )
        return self.asked or max(_spanned(coordinates), 2)

    def known(self, nodes: list[str]) -> tuple[list[str], Array]:
        """The anchors that are among the nodes."""
        found = np.flatnonzero(positions(self.names, nodes) >= 0)
        return [self.names[index] for index in found], self.coordinates[found]

    def place(self, layout: Array, nodes: list[str], typical: float) -> tuple[Array, list[str]]:
        """The layout in the anchors' frame, and what the user should know about that frame."""
        if self.path is None:
            return layout, [
                "The frame is arbitrary: without anchors, positions are known only up to a shift, "
                "a rotation and a mirror image."
            ]
        names, coordinates = self.known(nodes)
        chosen, targets = positions(names, nodes), coordinates[:, : layout.shape[1]]
        placed = moved_onto(layout, chosen, targets)
        misses = np.linalg.norm(placed[chosen] - targets, axis=1)
        findings = [
            f"Positions are in the frame of {counted(len(names), 'anchor')}, which they miss by "
            f"{figure(np.sqrt(np.mean(misses**2)))} (root mean square)."
        ]
        if misses.max() > _FAR_OFF * typical:
            findings.append(
                f'Warning: the anchors disagree with the ranges; "{names[misses.argmax()]}" is off '
                f"by {figure(misses.max())}. Check their names and coordinates, and that both "
                "files use the same unit."
            )
        findings += _left_open(targets)
        if np.ptp(coordinates[:, layout.shape[1] :], axis=0).any():
            findings.append(
                "The anchors' z is not used: the nodes are placed in a plane. "
                "Set dimensions = 3 to place them in space."
            )
        if strangers := [name for name in self.names if name not in names]:
            findings.append(f"Anchors without any range are not used: {some(strangers)}.")
        return placed, findings


def _spanned(points: Array) -> int:
    if len(points) < 2:
        return 0
    spreads = np.linalg.svd(points - points.mean(0), compute_uv=False)
    return int((spreads > _THIN * spreads[0]).sum())


def _left_open(anchors: Array) -> list[str]:
    count, dimensions = anchors.shape
    spanned = _spanned(anchors)
    if spanned == dimensions:
        return []
    shapes = "at one point", "on one line", "in one plane"
    fault = "are too few" if count <= dimensions else f"lie {shapes[spanned]}"
    free = "mirrored" if spanned == dimensions - 1 else "rotated or mirrored"
    return [
        f"Warning: the anchors {fault}, so the positions may be {free} about them. It takes "
        f"{dimensions + 1} anchors that are not {shapes[dimensions - 1]} to fix the frame."
    ]
