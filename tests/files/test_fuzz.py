"""Hostile inputs, through the harness that fuzzing uses."""

import pytest

from tests.files import fuzz


@pytest.mark.parametrize("parser", fuzz.PARSERS)
def test_a_file_that_is_cut_short_is_read_or_refused_without_a_crash(tmp_path, parser):
    for seed in fuzz.seeds(parser):
        for choice in range(0, 64, 7):
            fuzz.read(
                parser, bytes([choice]) + seed[: len(seed) * (70 - choice) // 70], tmp_path / "f"
            )


@pytest.mark.parametrize(
    "content",
    [
        b"EDGE_WEIGHT_FORMAT: UPPER_ROW\nDIMENSION: %b\nEDGE_WEIGHT_SECTION"
        % (b"0" * 19 + b"1" * 5000),
        b'{"\\ud800": "\\udc00", "b": 1, "c": 2}',
    ],
    ids=["a number too long for int", "halves of characters"],
)
def test_a_hostile_file_is_read_or_refused_as_entries_and_as_a_graph(tmp_path, content):
    for choice in (0, 16):
        fuzz.read("table", bytes([choice]) + content, tmp_path / "input")


@pytest.mark.parametrize(
    ("parser", "content"),
    [
        ("table", b"\x0f,100\xb25,,0,,2,5,5,,0025,,00"),
        ("triangle", b"\x27,a,,ab1,0,00\n"),
        ("triangle", b"\x27`\n`2 `\n`2`\n`2 33c,,"),
    ],
)
def test_the_columns_key_may_name_blank_columns(tmp_path, parser, content):
    fuzz.read(parser, content, tmp_path / "input")
