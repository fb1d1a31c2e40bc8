import io
import zipfile

import openpyxl
import pytest

from rcagents.core.errors import InputError
from tests.files.saving import as_bytes, entries, records

RATINGS = [["user", "item", "rating"], ["a", "p", 1], ["a", "q", 2], ["b", "p", 3], ["b", "q", 3]]
RECORDS = [tuple(row) for row in RATINGS[1:]]


def workbook(rows, *merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for merge in merges:
        book.active.merge_cells(merge)
    return as_bytes(book.save)


def edited(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v/>").replace(old, new))
    return stream.getvalue()


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    assert records(entries(tmp_path, workbook(RATINGS, "A2:A3", "A4:A5", "C4:C5"))) == RECORDS
    assert records(entries(tmp_path, workbook(RATINGS[1:], "A1:A2"))) == RECORDS


def test_a_merged_number_counts_in_each_of_its_columns(tmp_path):
    rows = [[None, "p", "q", "r"], ["a", 1.5, None, 2]]
    assert entries(tmp_path, workbook(rows, "B2:C2")).values.tolist() == [1.5, 1.5, 2]


def test_merged_titles_names_and_notes_stay_what_they_are(tmp_path):
    rows = [
        ["Ratings of May"],
        [],
        RATINGS[0],
        [None, None, "(stars)"],
        *RATINGS[1:],
        ["By: us all"],
    ]
    content = workbook(rows, "A1:C2", "A3:A4", "B3:B4", "A9:C10")
    assert records(entries(tmp_path, content)) == RECORDS


FORMULAS = workbook([*RATINGS[:-1], ["b", "q", "=C2+C3"]])


@pytest.mark.parametrize(
    "content",
    [FORMULAS, edited(FORMULAS, b"<v/>", b"<v>0</v>"), workbook([["=1", "=2"], ["=3", "=4"]])],
    ids=["no value", "zero throughout", "nothing else"],
)
def test_a_formula_that_was_never_computed_is_no_gap(tmp_path, content):
    with pytest.raises(InputError, match=r"row \d, column .*formulas have no saved values"):
        entries(tmp_path, content)


def test_a_computed_formula_gives_its_value_even_if_that_is_blank(tmp_path):
    assert records(entries(tmp_path, edited(FORMULAS, b"<v/>", b"<v>3</v>"))) == RECORDS
    blank = edited(FORMULAS, b'<c r="C5"', b'<c r="C5" t="str"')
    assert records(entries(tmp_path, blank)) == RECORDS[:-1]


def test_formulas_outside_the_records_do_no_harm(tmp_path):
    rows = [["=TODAY()"], [*RATINGS[0], "twice"], *([*row, "=2*C2"] for row in RATINGS[1:])]
    assert records(entries(tmp_path, workbook([*rows, ["Total", None, "=SUM(C:C)"]]))) == RECORDS
