"""What the user is told about a fit: each finding, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from rcagents.core.types import Array, State
from rcagents.core.wording import counted, some
from rcagents.problems.localization.results.misfits import Blame, StrayAnchor
from rcagents.problems.localization.start.normalization import Normalization

SUSPECT_COLUMNS = "from", "to", "measured", "fitted", "wild_records"
_UNUSABLE = {"zero": "of zero", "negative": "below zero", "own": "from a node to itself"}
_WORTH_SMOOTHING = 0.6
_FEW_SPARE = 5  # links
ON_FLOORS = (
    "Warning: most nodes hear only anchors of one level, so each may be mirrored about those. They "
    'were put below, and their errors cover both places; set side = "below" to confirm that.'
)


def figure(number: float, digits: int = 3) -> str:
    """A rounded number that reads well in millimetres too: 6,140 rather than 6.14e+03."""
    return f"{float(f'{number:.{digits}g}'):,.9g}"


def on_the_fit(sums: State, typical: float, suspects: list[State]) -> Iterator[str]:
    sound = int(sums["sound"])
    error = np.sqrt(sums["squared_error"] / max(sound, 1))
    yield (
        f"The positions fit {sound:,} of {counted(int(sums['records']), 'range')} to "
        f"{figure(error)} (root mean square); a typical range is {figure(typical)}."
    )
    if suspects:
        worst = "; ".join(
            f'"{row["from"]}" to "{row["to"]}" measured {figure(row["measured"], 4)}, '
            f"fitted {figure(row['fitted'], 4)}"
            for row in suspects[:3]
        )
        yield (
            f"{counted(len(suspects), 'suspect link')} (suspects.csv): wild ranges were given "
            f"no weight. Worst: {worst}."
        )


def on_the_errors(names: list[str], errors: Array, spare: float) -> Iterator[str]:
    if not len(errors):
        return
    yield (
        f"Result: a position is likely off by {figure(float(np.median(errors)), 2)}; the least "
        f'certain is "{names[errors.argmax()]}", by {figure(errors.max(), 2)} (uncertainty.csv).'
    )
    if spare < 0.5:
        yield (
            "Warning: no range is spare, so none can be checked: a delay, a wrong scale or a "
            "blocked path would go unseen. The errors assume a noise of 1% of the typical range. "
            "Add ranges or anchors."
        )
    elif spare < _FEW_SPARE:
        yield f"With only {counted(round(spare), 'spare range')}, the errors are rough."


def on_guesses(guesses: State, normalization: Normalization, surveyed: Array) -> Iterator[str]:
    if "height" in guesses:
        height = figure(
            round(normalization.origin[2] + normalization.height * normalization.typical, 9)
        )
        remedy = "Set height to the nodes' z if that is wrong, or dimensions = 3 if it varies."
        if guesses["height"] == "fitted":
            yield (
                "Warning: the ranges are slanted, so all nodes were placed at the one height that "
                f"fits best, z = {height}. {remedy}"
            )
        elif np.ptp(surveyed[:, 2]) > 0.05 * normalization.typical:
            yield f"Warning: the nodes were put at the anchors' mean z, {height}. {remedy}"
        else:
            yield f"The nodes were put at the anchors' height, z = {height}. {remedy}"
    if side := guesses.get("overruled"):
        yield (
            f"Warning: the ranges clearly put the nodes {side} the anchors, although side says "
            "otherwise. Check the anchors' names and coordinates, or correct side."
        )
    if side := guesses.get("side"):
        shape = "lie in one plane" if normalization.axes == 3 else "lie on one line"
        fault = "are too few" if len(surveyed) <= normalization.axes else shape
        other = "above" if side == "below" else "below"
        yield (
            f"Warning: the anchors {fault}, so the positions may be mirrored about them. The "
            f'ranges cannot tell, and the nodes were put {side}; set side = "{side}" to confirm '
            f'that, or side = "{other}".'
        )


def on_movement(nodes: list[str]) -> str:
    return (
        f"Warning: the ranges of {some(nodes)} change through the log as if from movement, so one "
        "position for each means little. Set moving = true under [problem], or list the nodes that "
        "move, to get a track."
    )


def on_units(factor: float) -> str:
    return (
        "Warning: the anchors disagree with the ranges, which seem to be in another unit, so the "
        f"positions are wrong. Set range_scale = {factor:.6g} under [problem], or whatever "
        "turns the ranges into the anchors' unit."
    )


def on_a_poor_fit(axes: int, has_anchors: bool) -> str:
    hints = ["The ranges may be noisy or in mixed units"]
    hints += ["the anchors' names, coordinates or unit (range_scale) may be wrong"] * has_anchors
    hints += ["the nodes may need dimensions = 3"] * (axes == 2)
    return f"Warning: the fit is poor. {', or '.join(hints)}."


def on_an_offset(offset: float) -> str:
    return (
        f"Warning: all ranges seem to read {_too(offset)}, as from an antenna delay, and that "
        "shifts the positions. Set bias = true under [problem] to take it out."
    )


def on_a_cause(blame: Blame, factor: float) -> str:
    if not blame.is_clear:
        return (
            "Warning: the ranges share an error, which may be a delay or a wrong scale; they "
            "cannot tell which. The stated errors allow for it. Add anchors or positions."
        )
    if blame.cause == "scale":
        return (
            f"Warning: all ranges seem to be off by a factor, as from a wrong signal speed. Set "
            f'range_scale = {factor * blame.found.scale:.4g} under [problem], or "fit".'
        )
    return (
        "Warning: each anchor's ranges seem to have a delay of their own, and that shifts the "
        'positions. Set bias = "each" under [problem] to take them out.'
    )


def on_a_suspicion(blame: Blame) -> str:
    cause = "a wrong scale" if blame.cause == "scale" else "delays"
    return (
        f"The ranges hint at {cause}, but are too few to be sure. The stated errors allow for "
        "that; more anchors or positions would settle it."
    )


def on_the_calibration(normalization: Normalization) -> Iterator[str]:
    if normalization.is_blocked:
        yield "Many ranges read long, as over blocked paths, and were weighed accordingly."
    if normalization.scale != 1:
        yield f"The ranges were multiplied by the factor that fits best, {normalization.scale:.5g}."
    if delays := [f'"{name}" {figure(delay)}' for name, delay in normalization.delays.items()]:
        yield f"These delays were taken out: {', '.join(delays[:12])}{', …' * (len(delays) > 12)}."


def on_smoothing(is_done: bool, gain: float) -> Iterator[str]:
    if is_done:
        yield "The tracks were smoothed."
    elif gain < _WORTH_SMOOTHING:
        yield f"smooth = true under [problem] would cut the tracks' errors by about {1 - gain:.0%}."


def on_the_bias(bias: float) -> str:
    return f"All ranges read {_too(bias)}; that bias was taken out."


def _too(offset: float) -> str:
    return f"{figure(abs(offset))} too {'long' if offset > 0 else 'short'}"


def on_stray_anchors(
    strays: dict[str, StrayAnchor], unsure: bool, normalization: Normalization, known: Array
) -> Iterator[str]:
    if unsure:
        yield (
            "Warning: the anchors disagree with the ranges, which cannot tell which one is off. "
            "Check their names and coordinates, or set anchor_error."
        )
        return
    for name, stray in strays.items():
        if stray.offset is not None:
            yield (
                f'Warning: the ranges to "{name}" read '
                f"{_too(stray.offset * normalization.typical)}. "
                "Something may be in the way, or its antenna delay or its coordinates may be off. "
                'For delays, set bias = "each".'
            )
            continue
        off = normalization.typical * float(np.linalg.norm(stray.place - known[stray.point]))
        place = ", ".join(
            f"{round(x, 2 - int(np.floor(np.log10(off)))):.12g}"
            for x in normalization.outside(stray.place)
        )
        yield (
            f'Warning: the anchors disagree with the ranges; "{name}" is off by {figure(off)}, '
            f"and they put it at ({place}). Correct its coordinates, or take it off the list."
        )


def on_loose_nodes(lacking: list[str], swinging: list[str], needed: int) -> Iterator[str]:
    if lacking:
        yield (
            f"Warning: too few ranges to place {some(lacking, 20)}. A node needs sound ranges to "
            f"{counted(needed, 'other')}; with fewer its position is a guess."
        )
    if swinging:
        yield (
            "Warning: the ranges allow more than one shape: a part of the network can swing or be "
            f"mirrored, so the positions of {some(swinging)} are a guess. Add ranges where the "
            "network is thinnest."
        )


def on_tracks(nodes: int, errors: Array, repaired: int) -> Iterator[str]:
    fixes = f"{len(errors):,} {'fix' if len(errors) == 1 else 'fixes'}"
    yield (
        f"Result: tracks.csv has {fixes} of {counted(nodes, 'moving node')}, likely off by "
        f"{figure(float(np.median(errors)), 2)} and at worst by {figure(errors.max(), 2)}."
    )
    if repaired:
        yield (
            f"{repaired:,} of the fixes had wild or too few ranges and come from their neighbours "
            "in time, with a larger error."
        )


def on_what_was_left_out(sums: State, unranged: list[str]) -> Iterator[str]:
    if reasons := [f"{sums[key]:,} {words}" for key, words in _UNUSABLE.items() if sums[key]]:
        yield f"Ranges that cannot be distances were left out: {', '.join(reasons)}."
    if unranged:
        yield f"Warning: no usable range, and so no position, for {some(unranged, 20)}."
    if sums["unscored"]:
        yield (
            f"The test score leaves out {counted(sums['unscored'], 'record')} with an unknown or "
            "moving node, or without a positive range between two nodes."
        )
