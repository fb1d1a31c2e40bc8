import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_samples
from rcagents.files.cells.columns import Dates, Levels
from rcagents.files.cells.dates import days
from tests.files.saving import saved

EPOCH = datetime.datetime(1970, 1, 1)


def column(folder, cells, **keys):
    lines = ["x\ty", *(f"{cell}\t{row}.5" for row, cell in enumerate(cells))]
    read = read_samples(saved(folder, "\n".join(lines)), ReadOptions(), None, quantity=True, **keys)
    return read.others.get(0), read.matrix[:, 0]


@given(
    st.datetimes(datetime.datetime(1969, 1, 1), datetime.datetime(2068, 12, 31)),
    st.sampled_from(
        [
            *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%y", "%-d-%-m-%Y", "%d %B %Y", "%d-%b-%y"),
            *(
                "%b %-d, %Y",
                "%A, %B %d, %Y",
                "%d%b%Y",
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S.%f",
            ),
            *("%d/%m/%Y %-I:%M %p", "%Y-%m", "%B %Y"),
        ]
    ),
)
def test_a_date_is_what_python_reads_when_it_is_told_the_spelling(when, spelling):
    text = when.strftime(spelling)
    expected = datetime.datetime.strptime(text, spelling.replace("%-", "%")) - EPOCH
    assert days(text)[0] == pytest.approx(expected.total_seconds() / 86_400, abs=1e-9)


def test_a_time_zone_is_taken_off():
    assert days("1970-01-02T06:00:00+06:00") == days("1970-01-01 18:30-0530") == (1.0, 1.0)


@pytest.mark.parametrize(
    ("cells", "first", "values"),
    [
        (["02/01/1970", "13/01/1970", ""], "day", [1, 12, np.nan]),
        (["02/01/1970", "01/13/1970"], "month", [31, 12]),
        (["02/01/1970", "01/03/1970"], "either", [1, 59]),
        (["02.01.1970", "01.03.1970"], "day", [1, 59]),
        (["1970-01-02", "3 Jan 1970"], None, [1, 2]),
    ],
)
def test_the_order_of_day_and_month_is_judged_on_the_whole_column(tmp_path, cells, first, values):
    found, numbers = column(tmp_path, cells)
    assert isinstance(found, Dates) and found.first == first
    np.testing.assert_array_equal(numbers, values)


@pytest.mark.parametrize(
    ("cells", "labels", "common"),
    [
        (["red", "Red ", "red", "dark  blue", "None", "NA"], ["red", "dark blue", "None"], 1),
        ([1, 2, "4+"] * 3, ["1", "2", "4+"], 3),
        ([*range(7000, 7030), *(f"PC {n}" for n in range(8))], None, 0),
        (["ann", "ann", "ann", "bob", "cy", "di", "ed"], None, 0),
        (["", "", "", "", "late"], ["late"], 0),
    ],
)
def test_text_becomes_levels_of_which_only_common_ones_may_be_told(tmp_path, cells, labels, common):
    found, _ = column(tmp_path, cells)
    assert isinstance(found, Levels) and found.common == common
    assert labels is None or found.labels == labels


def test_a_listed_column_keeps_its_codes_as_they_are_written(tmp_path):
    found, places = column(tmp_path, ["02134", "02134", "2134.0", "9", ""], categorical=["x"])
    assert (found.labels, found.common) == (["02134", "9"], 1)
    np.testing.assert_array_equal(places, [0, 0, 0, 1, np.nan])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,200", "-$3", "", "0"], [1200, -3, np.nan, 0]),
        (["1.200,50 €", "3 €"], [1200.5, 3]),
        (["1,200 €", "3 €"], [1200, 3]),  # as the target shows
        (["12.5%", "-1%"], [12.5, -1]),
    ],
)
def test_amounts_are_numbers(tmp_path, cells, values):
    found, numbers = column(tmp_path, cells)
    assert found is None
    np.testing.assert_array_equal(numbers, values)


@pytest.mark.parametrize("written", ['"${:,}"', "{} €", "{}%"])
def test_a_target_may_be_an_amount(tmp_path, written):
    prices = [900 + 37 * row for row in range(12)]
    lines = [f"{row},{written.format(price)}" for row, price in enumerate(prices)]
    (tmp_path / "flats.csv").write_text("\n".join(["area,rent", "99,n/a", *lines]))
    samples = read_samples(tmp_path / "flats.csv", ReadOptions(), "rent", quantity=True)
    assert samples.targets.tolist() == prices
    assert samples.matrix[:, 0].tolist() == list(range(12))
    assert samples.note.count("taken off") == 1 and "1 row without a target" in samples.note


MANY = [f"{n}.25" for n in range(900)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (
            [*MANY[:700], "1.5o", *MANY],
            r'line 702, column "x": "1.5o" is not a number.*categorical',
        ),
        ([*MANY[:30], *["not measured"] * 70], '"not measured" is not a number.*missing'),
        ([1, 2, 3, "two", 1], '"two" is not a number'),
        ([*(f"2024-03-1{n}" for n in range(9)), "2024-02-30"], '"2024-02-30" is not a date'),
        (["13/01/2024", "01/13/2024"], 'line 3.*another order than "13/01/2024"'),
    ],
)
def test_a_slip_does_not_turn_a_column_into_text(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        column(tmp_path, cells)


@pytest.mark.parametrize("header", ["", "cap,smell,class\n"])
def test_a_table_of_text_alone_shows_whether_it_has_a_header(tmp_path, header):
    path = saved(tmp_path, header + "flat,foul,bad\nround,mild,good\n" * 3)
    read = read_samples(path, ReadOptions(), None)
    assert (read.named, len(read.targets)) == (bool(header), 6)


@pytest.mark.parametrize("top", ["region,2019,class", "when,2019,class", "north,7,bad"])
def test_a_header_with_a_number_in_it_is_told_from_a_record(tmp_path, top):
    firsts = [f"2024-03-0{day}" for day in range(1, 7)] if "when" in top else ["north", "south"] * 3
    rows = [f"{first},{row},{'bad' if row % 2 else 'good'}" for row, first in enumerate(firsts)]
    read = read_samples(saved(tmp_path, "\n".join([top, *rows])), ReadOptions(), None)
    assert read.named == top.endswith("class")


@pytest.mark.parametrize("quantity", [True, False])
@pytest.mark.parametrize(
    ("last", "message"),
    [
        ([""] * 12, '"notes" is the target, and has no value in any row'),
        (["", "moved away", *[""] * 9, "ask again"], '"notes" is the target, but holds .* notes'),
    ],
)
def test_a_last_column_that_is_no_target_is_named(tmp_path, last, message, quantity):
    content = "a,y,notes\n" + "".join(f"{row},1,{cell}\n" for row, cell in enumerate(last))
    with pytest.raises(InputError, match=message):
        read_samples(saved(tmp_path, content), ReadOptions(), None, quantity=quantity)
