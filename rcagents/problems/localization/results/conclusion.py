"""From the fitted points to the result: errors, tracks, suspects and findings.

The first agent works it out from everyone's rounded lengths and exact sums, and tells the others.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rcagents.core.types import Array, State
from rcagents.methods.positions.method import Placement
from rcagents.methods.positions.ranges import WILD, Mask, Ranges
from rcagents.problems.localization.data.anchors import AnchorFrame
from rcagents.problems.localization.data.measurements import Numbering, ranges_of
from rcagents.problems.localization.forms.geometry import upright
from rcagents.problems.localization.results import diagnostics, misfits
from rcagents.problems.localization.results.rigidity import looseness
from rcagents.problems.localization.results.smoothing import smoothed
from rcagents.problems.localization.results.tracks import checked, vouched_for
from rcagents.problems.localization.results.uncertainty import (
    linear_errors,
    link_noise,
    rival_errors,
    sound_links,
)
from rcagents.problems.localization.start import rooms
from rcagents.problems.localization.start.calibration import sought_by
from rcagents.problems.localization.start.evidence import Radio
from rcagents.problems.localization.start.graph import Layout
from rcagents.problems.localization.start.normalization import Normalization
from rcagents.problems.localization.start.priors import Plane

FINER = 4  # than for the start, so that the rounding does not pass for noise
_GUESS = 0.5  # the least error of a node that is placed by a guess, in typical ranges


def evidence(
    measurements: State, numbering: Numbering, normalization: Normalization, found: Placement
) -> State:
    """One agent's sums of how its own ranges fit. Of wild ones, the lengths are among them."""
    ends = numbering.ends(measurements)
    counts = measurements["counts"]
    typical = normalization.typical
    lengths = normalization.lengths(measurements)
    ranges = ranges_of(ends, lengths, counts, numbering.size)
    fitted = ranges.headings(found.points)[1] * typical
    sound = np.abs(ranges.errors(*found)) < WILD * normalization.knee
    misses = (fitted + found.bias * typical - lengths * typical)[sound]
    wild: dict[str, dict[str, Array]] = {}
    for term in np.flatnonzero(~sound):
        source, target = (measurements["labels"][end] for end in measurements["ends"][term])
        own = wild.setdefault(source, {})
        sums = counts[term] * np.array(
            [1, measurements["lengths"][term] * normalization.scale, fitted[term]]
        )
        own[target] = own.get(target, 0) + sums
    return {
        "records": int(counts.sum()),
        "sound": int(counts[sound].sum()),
        "squared_error": float(
            counts[sound] @ misses**2
            + measurements["squares"][sound].sum() * normalization.scale**2
        ),
        "wild": wild,
    }


class Conclusion:
    def __init__(
        self,
        measurements: State,
        found: Placement,
        notes: State,
        normalization: Normalization,
        frame: AnchorFrame,
    ) -> None:
        self.notes, self.normalization, self.frame = notes, normalization, frame
        self.nodes: list[str] = notes["nodes"]
        self.numbering = Numbering(self.nodes, notes["fixes"])
        self.graph = graph = normalization.graph(measurements, self.numbering, frame)
        framed = graph.anchors.any() or notes["keeps_frame"]
        points = found.points if framed else upright(found.points)
        self.layout = graph.with_noise(Layout(points, found.bias))
        self.links = replace(graph, ranges=sound_links(graph, self.layout, normalization.knee))
        self.plane = notes["plane"] and Plane(*notes["plane"])
        self.moves = np.isin(self.nodes, list(notes["fixes"]))[self.numbering.node_of]

    def told(self, sums: State) -> State:
        """All that goes into an answer, in the user's unit."""
        normalization, numbering, graph = self.normalization, self.numbering, self.graph
        fitted = sought_by(self.frame.problem)
        by_link = link_noise(self.links, self.layout, fitted)
        own, rivals = linear_errors(self.links, by_link), self._rival_errors()
        errors = np.hypot(own, rivals)
        needed, lacking, swinging, adrift = looseness(self.links, self.plane is not None)
        errors = np.maximum(errors, _GUESS * (swinging | adrift))
        points, errors, repaired = self._along_tracks(errors, by_link.noise)
        points, errors, gain = self._smoothed(points, errors)
        blame = misfits.likeliest_cause(graph, self.layout)
        # No smoothing averages out what all ranges share.
        shared = (blame.shifts if blame else 0.0) ** 2 + self._mirror_errors() ** 2
        if fitted:
            shared += (linear_errors(self.links, by_link, fitted) ** 2 - own**2).clip(0)
        errors = np.sqrt(errors**2 + shared) * normalization.typical
        lasts, suspects = numbering.lasts, _suspects(sums["wild"])
        placed = ~(graph.anchors | self.moves)
        findings = [
            *diagnostics.on_the_fit(sums, normalization.typical, suspects),
            *diagnostics.on_the_errors(self._names(placed), errors[placed], by_link.spare),
            *self._causes(sums, blame),
            *self._open_sides(own, rivals),
            *self.frame.findings(self.nodes, normalization.axes),
            *diagnostics.on_loose_nodes(
                self._names(lacking & placed), self._names(swinging & placed), needed
            ),
            *diagnostics.on_what_was_left_out(sums, self.notes["unranged"]),
        ]
        if self.moves.any():
            findings[1:1] = diagnostics.on_tracks(
                len(self.notes["fixes"]), errors[self.moves], repaired
            )
            findings += diagnostics.on_smoothing(self.frame.problem.smooth, gain)
        outside = normalization.outside(points)
        outside[graph.held] = self._surveyed()[graph.held]  # to the last digit
        if self.frame.problem.height is not None:
            outside[~graph.anchors, 2] = self.frame.problem.height
        ends = numbering.node_of[np.column_stack(graph.ranges[:2])]
        tracks = {
            node: numbering.points_of([node]) for node in self.nodes if node in self.notes["fixes"]
        }
        return {
            "nodes": self.nodes,
            "points": outside[lasts],
            "errors": errors[lasts],
            "bias": self.layout.bias * normalization.typical,
            "noise": self.layout.noise * normalization.typical,
            "scale": normalization.scale * self.frame.problem.factor,
            "delays": normalization.delays,
            "links": np.unique(np.sort(ends), axis=0),
            "suspects": suspects,
            "findings": findings,
            "tracks": {
                node: {
                    "times": self.notes["stamps"][node],
                    "points": outside[own],
                    "errors": errors[own],
                }
                for node, own in tracks.items()
            },
        }

    def _rival_errors(self) -> Array:
        if not rooms.is_weighed(self.graph):
            return rival_errors(self.graph, self.layout, self.plane)
        radio = Radio(self.layout.variance**0.5, self.normalization.blocked)
        errors = rooms.rival_errors(
            self.graph, self.layout, radio, self.plane, self.frame.problem.side
        )
        for node in self.notes["fixes"]:
            own = self.numbering.points_of([node])
            errors[own] = vouched_for(self.layout.points[own], errors[own])
        return errors

    def _mirror_errors(self) -> Array:
        """Under a ceiling, below is a safe guess. Beside a wall, the side is a toss of a coin."""
        plane = Plane.of(self.graph) if "side" in self.notes["guesses"] else None
        if plane is None or (self.graph.axes == 3 and abs(plane.normal[2]) > 0.5):
            return np.zeros(self.graph.size)
        errors: Array = 2**0.5 * np.abs(plane.depths(self.layout.points)) * ~self.graph.anchors
        return errors

    def _open_sides(self, own: Array, rivals: Array) -> Iterator[str]:
        graph, free = self.graph, ~self.graph.anchors
        by_floors = graph.axes == 3 and graph.is_room and not self.plane and free.any()
        is_said = self.frame.problem.side or "side" in self.notes["guesses"]
        if by_floors and not is_said and np.mean(rivals[free] > 3 * own[free]) > 0.5:
            yield diagnostics.ON_FLOORS

    def _smoothed(self, points: Array, errors: Array) -> tuple[Array, Array, float]:
        """As they are, unless the key asks for it; and the share of the errors that it leaves."""
        axes, calm, lower = self.graph.axes, points.copy(), errors.copy()
        for node, track in self.notes["fixes"].items():
            own = self.numbering.points_of([node])
            calm[own, :axes], lower[own] = smoothed(
                track["moments"], points[own, :axes], errors[own]
            )
        gain = (
            float(np.median(lower[self.moves] / errors[self.moves].clip(1e-300)))
            if self.moves.any()
            else 1.0
        )
        return (calm, lower, gain) if self.frame.problem.smooth else (points, errors, gain)

    def _surveyed(self) -> Array:
        names, coordinates = self.frame.known(self.nodes)
        surveyed = np.zeros(self.graph.known.shape)
        surveyed[self.numbering.points_of(names)] = coordinates
        return surveyed

    def _names(self, points: Mask) -> list[str]:
        return [self.nodes[node] for node in self.numbering.node_of[points]]

    def _along_tracks(self, errors: Array, noise: float) -> tuple[Array, Array, int]:
        """The points and errors once the tracks are checked, and the number of repairs."""
        points, repaired, size = self.layout.points.copy(), 0, self.graph.size
        links: Ranges = self.links.ranges
        spare = links.at_ends(links.shares, size) - self.graph.axes
        clean = self.graph.linked.sum(1) - self.graph.axes - spare < 0.25
        clean |= self.normalization.is_blocked & (spare >= 1.5)
        squares = links.at_ends(links.shares * links.errors(points, self.layout.bias) ** 2, size)
        # A fix whose own ranges disagree by more than the usual noise is that much less sure.
        unrest = np.sqrt(np.maximum((squares / noise**2 + 1) / (spare.clip(0) + 2), 1))
        for node, track in self.notes["fixes"].items():
            own = self.numbering.points_of([node])
            found = checked(
                track["moments"], points[own], (errors * unrest)[own], spare[own], clean[own]
            )
            points[own], errors[own] = found.points, found.errors
            repaired += int(found.repaired.sum())
        return points, errors, repaired

    def _causes(self, sums: State, blame: misfits.Blame | None) -> Iterator[str]:
        """What spoils the fit. The gravest cause is named alone, as it would feign the others."""
        graph, layout, normalization = self.graph, self.layout, self.normalization
        poor = misfits.is_poor(graph, layout, normalization.knee, normalization.is_blocked)
        if poor and (factor := misfits.likely_scale(graph, self.frame.problem.factor)):
            yield diagnostics.on_units(factor * self.frame.problem.factor)
            return
        if wanderers := self._wanderers(sums["movement"]):
            yield diagnostics.on_movement(wanderers)
            return
        yield from diagnostics.on_guesses(
            self.notes["guesses"], normalization, self.frame.known(self.nodes)[1]
        )
        if graph.has_bias:
            yield diagnostics.on_the_bias(layout.bias * normalization.typical)
        yield from diagnostics.on_the_calibration(normalization)
        strays, unsure = misfits.stray_anchors(graph, layout)
        is_one_anchor = len(strays) == 1 and strays[0].offset is not None
        outdone = blame and strays and not is_one_anchor and blame.noise < strays[-1].noise
        is_named = blame and blame.is_sure and (blame.cause != "delay" or not blame.is_clear)
        if blame and is_named and (outdone or not strays):
            factor = normalization.scale * self.frame.problem.factor
            yield diagnostics.on_a_cause(blame, factor)
        elif strays:
            named = {self.nodes[self.numbering.node_of[stray.point]]: stray for stray in strays}
            yield from diagnostics.on_stray_anchors(named, unsure, normalization, graph.known)
        elif (offset := misfits.common_offset(graph, layout)) is not None:
            yield diagnostics.on_an_offset(offset * normalization.typical)
        elif poor:
            yield diagnostics.on_a_poor_fit(normalization.axes, bool(graph.anchors.any()))
        elif blame and not blame.is_sure:
            yield diagnostics.on_a_suspicion(blame)

    def _wanderers(self, movement: dict[str, Array]) -> list[str]:
        """The nodes that should stand still, but most of whose links change through the log."""
        surveyed = set(self.frame.names)
        counts = ((node, movement[node]) for node in self.nodes if node in movement)
        return [
            n
            for n, (tested, moved) in counts
            if n not in surveyed and moved >= max(2, 0.6 * tested)
        ]


def _suspects(wild: dict[str, dict[str, Array]]) -> list[State]:
    """A row for each direction of a link that has wild records, the worst first."""
    rows: list[State] = []
    for source, targets in sorted(wild.items()):
        for target, (count, measured, fitted) in sorted(targets.items()):
            values = source, target, float(measured / count), float(fitted / count), int(count)
            rows.append(dict(zip(diagnostics.SUSPECT_COLUMNS, values, strict=True)))
    return sorted(rows, key=lambda row: -abs(row["measured"] - row["fitted"]))
