import re
import runpy
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

SCRIPT = Path(__file__).parents[2] / "examples" / "maxcut.py"


def figures(*arguments):
    """The relaxation's value, the proven bound and the best cut, as the script prints them."""
    done = subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, text=True)
    assert done.returncode == 0 and "converged" in done.stdout, done.stdout + done.stderr
    return map(float, re.findall(r"(?:relaxation|above|found) (\S+)", done.stdout))


@pytest.mark.slow
def test_the_generated_graph_gives_cvxpys_value_and_a_good_cut():
    laplacian = nx.laplacian_matrix(nx.gnm_random_graph(30, 90, seed=0)).toarray()
    x = cp.Variable((30, 30), PSD=True)
    pooled = cp.Problem(cp.Maximize(cp.trace(laplacian @ x) / 4), [cp.diag(x) == 1])
    optimum = pooled.solve(cp.CLARABEL)
    value, bound, cut = figures()
    assert value == pytest.approx(optimum, rel=1e-5)
    assert 0.878 * optimum <= cut <= optimum <= bound + 1e-4


@pytest.mark.slow
def test_sdplibs_optimum_is_reproduced_to_five_digits(data):
    published = 226.1574
    value, bound, _ = figures(data / "maxcut" / "mcp100.dat-s")
    assert f"{value:.5g}" == f"{published:.5g}"
    assert value == pytest.approx(published, rel=1e-5)
    assert bound >= published - 1e-4


def test_a_gset_file_is_read_with_its_signs(data):
    size, edges = runpy.run_path(str(SCRIPT))["read"](data / "maxcut" / "G11.txt")
    ends, weights = np.array(edges)[:, :2], np.array(edges)[:, 2]
    assert (size, ends.min(), ends.max()) == (800, 0, 799)
    assert ((weights == 1).sum(), (weights == -1).sum()) == (817, 783)
