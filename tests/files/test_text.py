import contextlib
import gzip
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rcagents import files
from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, limits, read_text
from tests.files.saving import entries, saved

RUN_FILE = '[data]\nfile = "Conceição’s café – 25 m³, 3 °C, £m.csv"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_run_file_is_read_in_any_usual_encoding(tmp_path, encoding):
    assert read_text(saved(tmp_path, RUN_FILE.replace("\n", "\r\n").encode(encoding))) == RUN_FILE


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("Москва", "cp1251"),
        ("Wrocław", "cp1250"),
        ("東京", "cp932"),
        ("北京", "gbk"),
        ("서울", "cp949"),
    ],
)
def test_another_code_page_is_asked_for_and_not_guessed(tmp_path, label, encoding):
    text = f"from,to,km\n{label},b,1\n"
    with pytest.raises(InputError, match=r"line 2 .* encoding = "):
        entries(tmp_path, text.encode(encoding))
    # The key holds for all of a run's files, and some of them may be UTF-8.
    for content in (text.encode(encoding), text.encode()):
        assert entries(tmp_path, content, encoding=encoding).row_labels == [label]


@pytest.mark.parametrize("name", ["klingon", "hex", ""])
def test_an_unknown_encoding_is_refused(name):
    with pytest.raises(ValueError, match="no known encoding"):
        ReadOptions(encoding=name)


def test_what_is_no_text_file_is_named(tmp_path):
    for path, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "is a folder"),
        (saved(tmp_path, gzip.compress(b"a,b,1\n" * 99)[:-9], "cut.gz"), "cut short"),
        (saved(tmp_path, b"\xd0\xcf\x11\xe0\xa1\xb1", "old.xls"), "Excel"),
        (saved(tmp_path, bytes(range(256)), "binary"), "not a text file"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path)


def test_the_limits_on_lines_and_unpacked_size_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LONGEST_LINE", 10)
    monkeypatch.setattr(limits, "LARGEST_FILE", 1024)
    assert read_text(saved(tmp_path, "0123456789\n" * 3))
    with pytest.raises(InputError, match="line 2 is longer than the limit of 10"):
        read_text(saved(tmp_path, "a\n0123456789a\n"))
    with pytest.raises(InputError, match="limit of 1 KiB"):
        read_text(saved(tmp_path, gzip.compress(b"a\n" * 1000)))


def test_memory_is_estimated_before_it_is_taken(monkeypatch):
    assert limits.machine_memory() > 2**26
    monkeypatch.setattr(limits, "machine_memory", lambda: 2**30)
    limits.require_memory(2**24, 8, "the matrix")
    with pytest.raises(InputError, match=r"the matrix would take about 2 GiB .* allows 1 GiB"):
        limits.require_memory(2**24, 16, "the matrix")
    with pytest.raises(InputError, match=r"past the limit of 500,000,000.* 8 TiB"):
        limits.require_memory(2**40, 1, "the matrix")


def test_a_table_too_large_for_the_machine_is_refused_before_it_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 2**23)
    with pytest.raises(InputError, match=r"this table would take about 16.* MiB"):
        entries(tmp_path, "a,b,1\n" * 100_000)


def test_a_control_group_lowers_the_memory(tmp_path, monkeypatch):
    groups = [saved(tmp_path, "max\n", "outer"), saved(tmp_path, "4096\n", "inner")]
    monkeypatch.setattr(limits, "_group_limit_files", lambda: groups)
    assert limits.machine_memory() == 4096


def test_importing_the_readers_loads_no_heavy_library():
    code = (
        "import sys; from rcagents.files import read_entries, read_graph, read_samples;"
        "print(*{'scipy', 'networkx', 'openpyxl', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


PIECES = [
    *',,,;\t  \n\n\n"#01²',
    "::",
    "2.5",
    "1,234",
    "a",
    "NA",
    "from",
    "to",
    "x",
    "y",
    "3:1",
    "inf",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
@pytest.mark.slow
def test_any_text_is_read_or_refused_without_a_crash(tmp_path_factory, text):
    path, plain = saved(tmp_path_factory.getbasetemp(), text), ReadOptions()
    for read in (
        lambda: files.read_entries(path, plain).values.tolist(),
        lambda: files.read_entries(path, ReadOptions(format="matrix")).values.tolist(),
        lambda: files.read_samples(path, plain, None).features,
        lambda: files.read_features(path, plain, "y", {"x": "numbers"}).features,
        lambda: files.read_points(path, plain).labels,
        lambda: files.read_pairs(path, plain, ["a"]),
        lambda: files.read_graph(path, ["a"]).nodes,
    ):
        with contextlib.suppress(InputError):
            assert all(item != "" and item == item for item in read())
