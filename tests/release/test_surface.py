"""The names, flags and keys that release 0.2.0 listed of itself are all still there."""

import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest

from rcagents.problems import keys_by_kind
from rcagents.results.status import read_status
from rcagents.runfile import tables

RELEASE = Path(__file__).parents[1] / "stored" / "0.2.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
TABLES = {
    "data": tables.DataTable,
    "agents": tables.AgentTable,
    "graph": tables.GraphTable,
    "method": tables.MethodTable,
    "network": tables.NetworkTable,
}


def assert_takes_every_call(function, released):
    """`released` is the text of a list of parameters."""
    before = inspect.signature(eval(f"lambda {released}: None")).parameters
    now = inspect.signature(function).parameters
    for place, old in enumerate(before.values()):
        new = now[old.name]
        assert old.default in (old.empty, ...) or new.default == old.default
        if old.kind is old.KEYWORD_ONLY:
            assert new.kind in (new.KEYWORD_ONLY, new.POSITIONAL_OR_KEYWORD)
        else:
            assert (new.kind, list(now).index(old.name)) == (old.kind, place)
    for added in (now[key] for key in now.keys() - before.keys()):
        assert added.default is not added.empty or added.kind is added.VAR_KEYWORD


@pytest.mark.parametrize("name", SURFACE["python"])
def test_a_module_keeps_its_names_and_their_arguments(name):
    module = import_module(name)
    for member, parameters in SURFACE["python"][name].items():
        assert member in module.__all__
        if parameters:
            assert_takes_every_call(getattr(module, member), parameters.replace("<factory>", "..."))


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_command_keeps_its_flags(shell, command):
    shown = re.findall(r"--[\w-]+", shell(command, "--help").stdout)
    assert set(SURFACE["flags"][command]) <= set(shown)


@pytest.mark.parametrize("table", SURFACE["keys"])
def test_a_table_of_the_run_file_keeps_its_keys(table):
    assert set(SURFACE["keys"][table]) <= set((keys_by_kind() | TABLES)[table].model_fields)


def test_the_status_keeps_its_fields(tmp_path):
    assert set(SURFACE["status"]) <= set(read_status(tmp_path))
