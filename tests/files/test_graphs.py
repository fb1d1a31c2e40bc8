import networkx as nx
import pytest

from rcagents.core.errors import InputError
from rcagents.files import read_graph
from tests.files.saving import saved

AGENTS = ["north", "Zürich", "east"]
EDGES = {frozenset(("north", "Zürich")), frozenset(("Zürich", "east"))}
BODY = "north,Zürich\nZürich,east\n"
GML = """graph [ # drawn by hand
  node [ id 1 label "north" graphics [ id 9 label "box" ] ] node [ id 2 label "Z&#252;rich" ]
  node [ id 3 label "east" ]
  edge [ source 1 target 2 ] edge [ source 2 target 1 ] edge [ source 2 target 3 ]
  edge [ source 3 target 3 ]
]"""
GRAPH = nx.path_graph(AGENTS)

SAME = {
    "bare": BODY,
    "header": "Source,Target\n" + BODY,
    "numbered header": "agent1,agent2\n" + BODY,
    "weights": "a,b,w\n" + BODY.replace("\n", ",0.5\n"),
    "weights first": "weight,from,to\n1,north,Zürich\n2,Zürich,east\n",
    "spaces and comments": "# links\n" + BODY.replace(",", "  "),
    "repeats and loops": BODY + "Zürich,north\neast,east\n",
    "excel": ("Links;\n\nfrom;to\n" + BODY.replace(",", ";") + ";\n").encode("cp1252"),
    "code fence": f"```\n{BODY}```\n",
    "networkx": "north Zürich {}\nZürich east {'weight': 2, 'kind': 'radio'}\n",
    "adjacency matrix": nx.to_pandas_adjacency(GRAPH).to_csv(),
    "arrows": BODY.replace(",", " -- "),
    "letters": "u,v\n" + BODY,
    "gml": GML,
    "gml in utf-16": GML.replace("&#252;", "ü").encode("utf-16"),
    "graphml": "\n".join(nx.generate_graphml(GRAPH)),
    "graphml with labels": "\n".join(
        nx.generate_graphml(nx.convert_node_labels_to_integers(GRAPH, label_attribute="label"))
    ),
}


@pytest.mark.parametrize("agents", [AGENTS, None])
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_graph_is_the_same_however_it_is_saved(tmp_path, content, agents):
    read = read_graph(saved(tmp_path, content), agents)
    assert read.nodes == AGENTS
    assert len(read.edges) == 2
    assert set(map(frozenset, read.edges)) == EDGES


def test_a_first_line_that_names_no_agent_is_a_header(tmp_path):
    assert read_graph(saved(tmp_path, "hier,dort\n" + BODY), AGENTS).nodes == AGENTS


def test_a_first_line_with_one_unknown_name_is_kept_for_the_caller_to_report(tmp_path):
    assert "nort" in read_graph(saved(tmp_path, "nort,east\n" + BODY), AGENTS).nodes


@pytest.mark.parametrize(
    "names", [["node1", "node2", "node3"], ["client", "server", "peer"], ["site a", "site b", "c"]]
)
def test_agents_whose_names_read_like_a_header_keep_their_first_edge(tmp_path, names):
    content = f"{names[0]},{names[1]}\n{names[1]},{names[2]}\n"
    assert read_graph(saved(tmp_path, content), None).nodes == names


def test_nodes_are_named_by_whichever_fits_the_agents(tmp_path):
    assert read_graph(saved(tmp_path, GML), ["1", "2", "3"]).edges == [("1", "2"), ("2", "3")]
    repeated = saved(tmp_path, GML.replace("east", "north"))
    assert read_graph(repeated, None).nodes == ["1", "2", "3"]
    assert read_graph(repeated, ["1", "Zürich", "3"]).nodes == ["1", "Zürich", "3"]


def test_a_bare_adjacency_matrix_is_not_taken_for_a_list_of_edges(tmp_path):
    read = read_graph(saved(tmp_path, "0,1,0,0\n1,0,0,1\n0,0,0,1\n0,1,1,0\n"), None)
    assert read.edges == [("0", "1"), ("1", "3"), ("2", "3")]


def test_three_weighted_edges_are_not_taken_for_a_matrix(tmp_path):
    assert read_graph(saved(tmp_path, "0,1,2\n1,2,3\n2,3,4\n"), None).nodes == list("0123")


def test_graphml_is_read_in_the_encoding_that_it_declares(tmp_path):
    content = '<?xml version="1.0" encoding="cp1251"?><graphml><node id="Москва"/></graphml>'
    assert read_graph(saved(tmp_path, content.encode("cp1251")), None).nodes == ["Москва"]


@pytest.mark.parametrize(
    "label", ["R&D &amp; a&notes", "&#150; &#x41; &eacute;", "&nosuch; &copy", "a # [b]"]
)
def test_a_label_in_gml_is_what_networkx_takes_it_for(tmp_path, label):
    content = f'graph [ node [ id 1 label "{label}" ] ]'
    assert read_graph(saved(tmp_path, content), None).nodes == list(nx.parse_gml(content))


@pytest.mark.parametrize("spelling", ["01", "+1", "1.0"])
def test_an_id_in_gml_is_a_number_however_it_is_spelled(tmp_path, spelling):
    for key in ("id", "source"):
        read = read_graph(saved(tmp_path, GML.replace(f"{key} 1", f"{key} {spelling}")), None)
        assert (read.nodes, set(map(frozenset, read.edges))) == (AGENTS, EDGES)


def test_the_note_counts_what_was_dropped(tmp_path):
    assert "1 self-loop skipped; 1 repeated edge" in read_graph(saved(tmp_path, GML), None).note


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GML[:-1], "ends inside a list"),
        (GML.replace("source 3", ""), "line 5: this edge has no source"),
        (GML.replace("source 3", "source 4"), 'unknown id "4"'),
        (GML.replace("id 3", "id 2"), '2 nodes with the id "2"'),
        (GML.replace("source 3", "source 3 source 1"), "line 5: this edge has a second source"),
        (GML.replace('"east"', '"east'), "line 3: a quote is not closed"),
        (GML + GML, "a second graph"),
        ("<graphml><graph><hyperedge/></graph></graphml>", "hyperedges"),
        ("<graphml><graph>", "not valid GraphML"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        (BODY + "east\n", "line 3 lacks a name"),
        ("from,to\n", "names no agent"),
        ("".join(f"{n},{n + 1}\n" for n in range(10_000)), "10,001 nodes, past the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(tmp_path, content), None)
