import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.report.charts import Axis, Series, chart
from rcagents.report.maps import draw_map, layout
from rcagents.report.words import duration, number, volume

SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def value_of(label):
    if label.translate(SUPERSCRIPTS) != label:
        return float("1e" + label[2:].translate(SUPERSCRIPTS))
    return float(label.replace(",", ""))


@given(st.floats(-30, 30), st.floats(-12, 12), st.sampled_from(["log", "linear", "negative"]))
def test_every_tick_says_where_it_stands(power, spread, scale):
    values = 10**power * np.array([1, 1 + 10**spread]) * (-1 if scale == "negative" else 1)
    axis = Axis(values, log=scale == "log")
    places, labels = zip(*axis.ticks, strict=True)
    assert 2 <= len(set(labels)) == len(labels) <= 7
    assert min(places) >= 0 and max(places) <= 100
    np.testing.assert_allclose(axis.percent(np.array([*map(value_of, labels)])), places, atol=0.02)


def test_a_long_curve_is_thinned_but_keeps_its_spike():
    x = np.arange(1.0, 100_001)
    drawn = chart("", "", [Series("", x, np.where(x == 77_777, 1e3, 1 / x))])
    points = drawn.lines[0].points
    assert len(points) <= 502
    assert min(y for _, y in points) == pytest.approx(100 - drawn.y.percent(1e3), abs=0.01)


def test_a_log_axis_leaves_out_what_it_cannot_show():
    x = np.arange(1.0, 6)
    assert chart("", "", [Series("", x, np.zeros(5))]) is None
    drawn = chart("", "", [Series("", x, np.array([1, 0, np.nan, -1, 2]))])
    assert len(drawn.lines[0].points) == 2


@pytest.mark.parametrize(
    "graph",
    [nx.path_graph(2), nx.cycle_graph(40), nx.star_graph(12), nx.complete_graph(9)],
    ids=["pair", "ring", "star", "complete"],
)
def test_no_two_agents_are_drawn_on_one_spot(graph):
    graph = nx.relabel_nodes(graph, str)
    dots = draw_map(layout(list(graph), list(graph.edges)), list(graph.edges), {}).dots
    spots = np.array([complex(dot.x, dot.y) for dot in dots])
    assert np.abs(spots[:, None] - spots)[np.triu_indices(len(spots), 1)].min() > 3


def test_numbers_read_as_people_write_them():
    values = [1463282.4, 9999.7, 0.012345, -3.2e-5, 9.99996e-5, -0.0, None]
    assert [*map(number, values)] == ["1,463,282", "10,000", "0.01235", "-3.2e-5", "1e-4", "0", "–"]
    assert [*map(duration, [0.0123, 0.9999, 300])] == ["12.3 ms", "1 s", "5 min"]
    assert [*map(volume, [999, 999_700])] == ["999 B", "1 MB"]
