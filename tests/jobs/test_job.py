"""From a run file to agents: what is accepted, and what is refused in which words."""

import networkx as nx
import pytest

from rcagents.core.errors import InputError
from rcagents.jobs.job import load_job
from rcagents.jobs.settings import read_settings
from rcagents.results.files import folder_names
from rcagents.runfile.graphs import named_graph
from tests.cli.runs import write_run
from tests.processes import rcagents

GRAPH = '[graph]\nfile = "links.csv"'
BAD = [
    ("run.toml", "known.csv", "absent.csv", ["absent.csv"]),
    ("known.csv", None, "", ["known.csv", "empty"]),
    ("known.csv", None, "from,to,distance\n", ["no records", "known.csv"]),
    ("known.csv", "town 3,town 2,0.", "town 3,town 2,far", ["known.csv", "line", "far"]),
    ("run.toml", "radius", "raduis", ['unknown key "raduis" in [problem]', '"radius"']),
    ("run.toml", "[data]", "[dta]", ['"dta"', '"data"']),
    ("run.toml", "[data]", "rounds = 5\n[data]", ["belongs under [method]"]),
    ("run.toml", "40.0", "0", ["[problem] radius must be greater than 0"]),
    ("run.toml", "40.0", '"big"', ["[problem] radius", "number", "big"]),
    ("run.toml", "[graph]", "[privacy]\nmin_records = 99\n[graph]", ["min_records = 99"]),
    ("run.toml", "lower = 0.0", "lower = 2\nupper = 1", ["lower (2) is above upper (1)"]),
    ("run.toml", "[graph]", "[agents.1]\nupper = -1.0\n[graph]", ["[agents.1]", "above upper"]),
    ("run.toml", "symmetric = true", "dimensions = 2", ["dimensions has no meaning"]),
    ("run.toml", '"completion"', "completion", ["run.toml", "line 2", "quotes"]),
    ("run.toml", "[problem]", "version = 2\n[problem]", ["later release"]),
    ("links.csv", "1,2\n", "", ['{"0", "1"}, {"2", "3"}', "links.csv"]),
    ("links.csv", "2,3", "2,x", ['only in the graph: "x"', 'not in the graph: "3"']),
]


@pytest.mark.parametrize(("name", "old", "new", "words"), BAD)
@pytest.mark.slow
def test_bad_input_is_exit_2_before_any_round_and_names_the_cause(tmp_path, name, old, new, words):
    write_run(tmp_path, more=GRAPH)
    (tmp_path / "links.csv").write_text("from,to\n0,1\n1,2\n2,3\n")
    text = (tmp_path / name).read_text()
    (tmp_path / name).write_text(text.replace(old, new) if old else new)
    done = rcagents("run", "run.toml", "--broker", "memory", status=2, cwd=tmp_path)
    error = done.stderr.splitlines()[-1]
    assert all(word in error for word in words), error
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("option", "value"), [("--method", "best"), ("--rounds", "0")])
@pytest.mark.slow
def test_a_bad_option_is_named(tmp_path, option, value):
    done = rcagents("run", write_run(tmp_path), option, value, status=2, cwd=tmp_path)
    assert f"error: {option} must be" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_run_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = write_run(tmp_path, more="[agents.2]\nupper = 2 # größte")
    settings = read_settings(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert read_settings(path) == settings


def test_no_break_spaces_count_as_spaces_except_in_text(tmp_path):
    path = write_run(tmp_path, more='test\xa0=\xa0"held\xa0out.csv"')
    assert read_settings(path).data.test.name == "held\xa0out.csv"


def test_a_graph_file_alone_names_the_agents(tmp_path):
    path = write_run(tmp_path, more=GRAPH)
    path.write_text(path.read_text().replace("agents = 4", ""))
    (tmp_path / "links.csv").write_text("from,to\nnorth,south\nsouth,east\n")
    job = load_job(read_settings(path), path)
    assert (job.names, job.topology.edges) == (("north", "south", "east"), ((0, 1), (1, 2)))


def test_a_missing_run_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml"):
        read_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize("kind", ["ring", "path", "star", "complete", "grid", "regular", None])
def test_named_graphs_are_connected_at_every_size(kind):
    assert all(len(named_graph(kind, count).parts()) == 1 for count in range(1, 40))


def test_named_graphs_are_what_their_names_say():
    for kind, graph in {
        "ring": nx.cycle_graph(12),
        "path": nx.path_graph(12),
        "star": nx.star_graph(11),
        "complete": nx.complete_graph(12),
        "grid": nx.grid_2d_graph(3, 4),
    }.items():
        assert nx.is_isomorphic(nx.Graph(named_graph(kind, 12).edges), graph)
    default = nx.Graph(named_graph(None, 300).edges)
    assert {degree for _, degree in default.degree} == {4}
    assert nx.laplacian_spectrum(default)[1] > 0.4


def test_every_name_gets_a_folder_of_its_own_on_any_file_system():
    names = ["São Paulo", "a/b", "a%2Fb", "..", "Bob", "bob", "bob~5", "nul", "x" * 300, "x" * 301]
    folders = folder_names(names)
    assert folders[:8] == [
        *("São Paulo", "a%2Fb", "a%252Fb", "%2E%2E", "Bob", "bob~5", "bob%7E5", "%6Eul")
    ]
    assert len({folder.lower() for folder in folders}) == len(names)
    assert max(map(len, folders)) < 255
