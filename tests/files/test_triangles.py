import io
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions
from rcagents.files.readers.entries import entries_of
from rcagents.files.readers.triangles import triangle_table
from rcagents.files.source import load
from tests.files.saving import entries, records, saved

NAMES = ["Ayr", "Bath", "Cork", "Derry", "Ely"]
DISTANCES = squareform(np.random.default_rng(0).permutation(10) * 1.5 + 20)


def distances(folder, content):
    source = load(saved(folder, content), ReadOptions())
    return entries_of(triangle_table(source, distances=True) or source, nodes=True)


def pairs(read):
    return sorted((*sorted((a, b)), value) for a, b, value in records(read) if a != b or value)


def expected(names):
    return [(names[a], names[b], DISTANCES[a, b]) for a, b in itertools.combinations(range(5), 2)]


def triangle(upper, diagonal, labels, separator, aligned=False):
    lines = [["", *NAMES][labels == "top" :]] if labels in ("top", "both") else []
    for row in range(5):
        span = range(row + 1 - diagonal, 5) if upper else range(row + diagonal)
        cells = [f"{DISTANCES[row, column]:g}" for column in span]
        cells = [""] * (span.start * aligned) + cells
        lines.append([NAMES[row]] * (labels in ("side", "both")) + cells)
    return "".join(separator.join(line) + "\n" for line in lines)


@pytest.mark.parametrize("labels", [None, "top", "side", "both"])
@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("upper", [True, False])
def test_each_half_gives_each_pair_its_distance(tmp_path, upper, diagonal, labels):
    names = NAMES if labels else "01234"
    for separator, aligned in [(",", False), (",", True), (" ", False), ("\t", True), (";", False)]:
        for start in ("", "Miles\n\n# by road\n"):
            content = start + triangle(upper, diagonal, labels, separator, aligned)
            assert pairs(distances(tmp_path, content)) == expected(names), content


def test_what_phylip_r_and_a_workbook_write_is_read(tmp_path):
    lower = triangle(False, False, "side", " ")
    printed = "     " + " ".join(NAMES[:-1]) + "\n" + lower.split("\n", 1)[1]
    book = io.BytesIO()
    pd.DataFrame(DISTANCES, NAMES, NAMES).where(np.tri(5, k=-1) > 0).to_excel(book)
    for content in ("5\n" + lower, printed, book.getvalue()):
        assert pairs(distances(tmp_path, content)) == expected(NAMES)
    numbered = lower
    for number, name in enumerate(NAMES, 1):
        numbered = numbered.replace(name, str(number))
    assert pairs(distances(tmp_path, numbered)) == expected("12345")


def test_a_node_without_a_name_is_asked_for(tmp_path):
    with pytest.raises(InputError, match="one node has no name"):
        distances(tmp_path, triangle(False, False, "side", ",").split("\n", 1)[1])


def test_a_slip_in_a_triangle_is_named_by_its_line(tmp_path):
    with pytest.raises(InputError, match=r'line 2.*"far"'):
        distances(tmp_path, "0 1 2 3\n0 far 5\n0 6\n0\n")


def test_a_gap_at_the_end_of_a_line_and_a_row_of_totals_move_no_value(tmp_path):
    read = distances(tmp_path, "a\nb,1\nc,,3\nd,4,5,\nTotal,5,8,0\n")
    assert pairs(read) == [("a", "b", 1), ("a", "d", 4), ("b", "c", 3), ("b", "d", 5)]


@pytest.mark.parametrize(
    "content", ["a\nb,1\nc,2,3\nd,4,5\ne,6,7,8,9\n", "1,2,3,4,5\n6,7,8,9\n1,2,3\n4\n5\n"]
)
def test_a_triangle_with_a_short_line_is_not_read_as_something_else(tmp_path, content):
    with pytest.raises(InputError, match="line 4: this looks like a triangle"):
        distances(tmp_path, content)


def test_a_first_line_with_a_slip_is_no_header(tmp_path):
    with pytest.raises(InputError, match="line 1"):
        distances(tmp_path, "#REF!,29,23,30.5\n24.5,27.5,33.5\n20,32\n21.5\n")


def test_only_distances_are_taken_to_lack_their_diagonal(tmp_path):
    read = entries(tmp_path, "4,1,2\n5,3\n6\n", nodes=True)
    assert [value for row, column, value in records(read) if row == column] == [4, 5, 6]
