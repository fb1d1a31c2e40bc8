"""Public data sets, read as they are and compared with other readers or their stated shapes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_svmlight_file

from rcagents.files import ReadOptions, read_entries, read_graph, read_points, read_samples
from tests.files.saving import records

NO_KEYS = ReadOptions()


@pytest.mark.parametrize(
    ("name", "count", "keys"),
    [
        ("uwb/with_platform/ranges.csv", 814, {}),
        ("uwb/poor_samples/ranges.csv", 566, {}),
        ("miles/known.csv", 2457, {}),
        ("miles/held-out.csv", 5671, {}),
        ("ratings/ml-latest-small/ratings.csv", 100_836, {}),
        ("ratings/filmtrust/ratings.txt", 35_497, {"sep": " ", "header": None}),
        ("maxcut/G11.txt", 1600, {"sep": " ", "header": None, "skiprows": 1}),
    ],
)
def test_triples_match_pandas(data, name, count, keys):
    rows = pd.read_csv(data / name, dtype=str, **keys).to_numpy()
    read = records(read_entries(data / name, NO_KEYS))
    assert len(read) == count
    assert read == [(row[0], row[1], float(row[2])) for row in rows]


@pytest.mark.parametrize(
    ("name", "size", "keys"),
    [
        ("miles/mileage.csv", 128, {"index_col": 0}),
        ("latency/azure_latency.csv", 50, {"index_col": 0}),
        ("latency/SeattleData_1", 99, {"sep": "\t", "header": None}),
        ("latency/PlanetLabData_1", 490, {"sep": "\t", "header": None}),
    ],
)
def test_matrices_match_pandas(data, name, size, keys):
    frame = pd.read_csv(data / name, **keys)
    read = read_entries(data / name, NO_KEYS)
    matrix = np.full((size, size), np.nan)
    matrix[read.rows, read.columns] = read.values
    np.testing.assert_allclose(matrix, frame.to_numpy(), rtol=1e-14)
    assert read.row_labels == list(map(str, frame.index))
    assert read.column_labels == list(map(str, frame.columns))


@pytest.mark.parametrize(("name", "size", "count"), [("LFAT5", 14, 46), ("karate", 34, 156)])
def test_symmetric_matrix_market_files_are_mirrored(data, name, size, count):
    read = read_entries(data / f"matrixmarket/{name}.mtx", NO_KEYS)
    assert (len(read.row_labels), len(read.column_labels), len(read.values)) == (size, size, count)


@pytest.mark.parametrize(
    ("name", "shape", "keys"),
    [
        ("diabetes/diabetes.tsv", (442, 10), {"sep": "\t"}),
        ("wine/winequality-red.csv", (1599, 11), {"sep": ";"}),
        ("heart/processed.cleveland.data", (303, 13), {"header": None}),
        ("heart/processed.hungarian.data", (294, 13), {"header": None}),
        ("heart/processed.switzerland.data", (123, 13), {"header": None}),
        ("heart/processed.va.data", (200, 13), {"header": None}),
    ],
)
def test_feature_tables_match_pandas(data, name, shape, keys):
    frame = pd.read_csv(data / name, na_values="?", **keys)
    read = read_samples(data / name, NO_KEYS, None)
    assert read.matrix.shape == shape
    np.testing.assert_allclose(read.matrix, frame.iloc[:, :-1], rtol=1e-14)
    assert read.targets == list(map(str, frame.iloc[:, -1]))


def test_libsvm_matches_scikit_learn(data):
    matrix, targets = load_svmlight_file(str(data / "heart/heart_scale"))
    read = read_samples(data / "heart/heart_scale", NO_KEYS, None)
    np.testing.assert_array_equal(read.matrix.toarray(), matrix.toarray())
    assert read.targets == [f"{target:g}" for target in targets]


def test_surveyed_positions_span_their_rectangle(data):
    read = read_points(data / "uwb/with_platform/positions.csv", NO_KEYS)
    assert len(read.labels) == 10
    assert np.ptp(read.coordinates, axis=0).tolist() == [14.55, 9.1, 0]


@pytest.mark.parametrize("name", ["Abilene", "Geant2012"])
@pytest.mark.parametrize("ending", ["gml", "graphml"])
def test_graphs_match_networkx(data, name, ending):
    read = read_graph(data / f"topology/{name}.{ending}", None)
    graph = nx.read_gml(data / f"topology/{name}.gml")
    assert read.nodes == list(graph)
    assert set(map(frozenset, read.edges)) == set(map(frozenset, graph.edges))


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("topology/Cogentco.gml", 197, 243),
        ("maxcut/G11.txt", 800, 1600),
        ("matrixmarket/karate.mtx", 34, 78),
    ],
)
def test_awkward_graphs_have_their_stated_shapes(data, name, nodes, edges):
    read = read_graph(data / name, None)
    assert (len(read.nodes), len(read.edges)) == (nodes, edges)
    assert nx.is_connected(nx.Graph(read.edges))
