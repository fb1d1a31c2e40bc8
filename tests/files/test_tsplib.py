import textwrap
from operator import ge, gt, le, lt

import numpy as np
import pytest
from scipy.spatial.distance import squareform

from rcagents.core.errors import InputError
from tests.files.saving import entries, records

SIZE = 6
DISTANCES = squareform(np.random.default_rng(0).permutation(15) + 10)
TRIANGLES = {"UPPER": lt, "UPPER_DIAG": le, "LOWER": gt, "LOWER_DIAG": ge}


def tsplib(layout, weights, end="EOF\n"):
    return (
        f"NAME : six\nCOMMENT: towns, by road\nTYPE: TSP\nDIMENSION: {SIZE}\n"
        f"EDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout} \nEDGE_WEIGHT_SECTION\n"
        f"{textwrap.fill(' '.join(map(str, weights)), 20)}\n{end}"
    )


@pytest.mark.parametrize("order", ["ROW", "COL"])
@pytest.mark.parametrize("triangle", TRIANGLES)
def test_each_layout_gives_each_pair_its_distance(tmp_path, triangle, order):
    cells = [(a, b) if order == "ROW" else (b, a) for a in range(SIZE) for b in range(SIZE)]
    cells = [cell for cell in cells if TRIANGLES[triangle](*cell)]
    end = "DISPLAY_DATA_SECTION\n1 0.5 2.5\n" if order == "ROW" else ""
    content = tsplib(f"{triangle}_{order}", [DISTANCES[cell] for cell in cells], end)
    expected = [(str(a + 1), str(b + 1), DISTANCES[a, b]) for a, b in cells if a != b]
    assert records(entries(tmp_path, content, nodes=True)) == expected
    assert len(entries(tmp_path, content).values) == 30


def test_the_filler_on_a_diagonal_is_no_distance(tmp_path):
    content = tsplib("FULL_MATRIX", (DISTANCES + 9999 * np.eye(SIZE, dtype=int)).ravel())
    assert entries(tmp_path, content).values.tolist() == DISTANCES[DISTANCES > 0].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (tsplib("UPPER_ROW", range(14)), "has 14 distances.*UPPER_ROW for 6 nodes has 15"),
        (tsplib("UPPER_ROW", [*range(14), "far"]), 'line 9: "far"'),
        (tsplib("FUNCTION", range(15)), "EDGE_WEIGHT_FORMAT such as"),
        ("DIMENSION: 1\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n", "TSPLIB.*EXPLICIT"),
    ],
    ids=["short", "word", "layout", "coordinates"],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        entries(tmp_path, content, nodes=True)
