"""One table, with every kind of column, is the same in every format."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from rcagents.core.errors import InputError
from rcagents.files import ReadOptions, read_samples
from rcagents.files.cells.warnings import far_code

MISSING = {"weight": [-99.9], "seen": ["9999-12-31 00:00:00", "9999-12-31"]}


def table(seed, count=60):
    random = np.random.default_rng(seed)
    days = np.datetime64("2020-01-01", "us") + random.integers(900, size=count) * np.timedelta64(
        1, "D"
    )
    days[::17] = np.datetime64("9999-12-31")
    return pd.DataFrame(
        {
            "weight": np.where(
                random.random(count) < 0.1, -99.9, random.normal(70, 9, count).round(1)
            ),
            "fat": random.uniform(10, 40, count).round(1),
            "price": random.integers(1000, 9999, count),
            "seen": days,
            "ward": random.choice(["east", "west"], count),
            "smoker": random.integers(2, size=count),
            "y": random.normal(size=count).round(2),
        }
    )


def as_csv(frame, path):
    frame.assign(fat=frame.fat.astype(str) + "%", price=frame.price.map("${:,}".format)).to_csv(
        path, index=False
    )


def as_european_csv(frame, path):
    fat = frame.fat.astype(str).str.replace(".", ",") + " %"
    price = frame.price.map("{:,} €".format).str.replace(",", ".")
    frame.assign(fat=fat, price=price).to_csv(path, index=False, sep=";", decimal=",")


def as_workbook(frame, path):
    book = openpyxl.Workbook()
    book.active.append(list(frame.columns))
    for row in frame.assign(fat=(frame.fat / 100).round(3)).itertuples(index=False):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "0.0%"
    book.save(path)


FORMATS = {
    "csv": as_csv,
    "european": as_european_csv,
    "workbook": as_workbook,
    "feather": lambda frame, path: frame.to_feather(path),
    "single": lambda frame, path: frame.astype({"weight": "float32"}).to_parquet(path),
    "int96": lambda frame, path: frame.to_parquet(path, use_deprecated_int96_timestamps=True),
    "folder": lambda frame, path: frame.to_parquet(path, partition_cols=["smoker"]),
    "json": lambda frame, path: frame.astype({"seen": str}).to_json(
        path, orient="records", lines=True
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_values(form, seed, tmp_path):
    frame = table(seed).sort_values("smoker", kind="stable").reset_index(drop=True)
    FORMATS[form](frame, tmp_path / "rows")
    samples = read_samples(tmp_path / "rows", ReadOptions(missing=MISSING), "y", quantity=True)
    found = pd.DataFrame(samples.matrix, columns=samples.features)
    days = (frame.seen - pd.Timestamp(0).as_unit("us")).dt.days
    expected = frame.assign(
        weight=frame.weight.where(frame.weight > 0), seen=days.where(days < 1e5)
    )
    for name in "weight", "fat", "price", "seen", "smoker":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7)
    labels = samples.others[samples.features.index("ward")].labels
    assert [labels[int(code)] for code in found.ward] == frame.ward.tolist()
    assert samples.targets.tolist() == frame.y.tolist() and not samples.warnings


def read(path):
    return read_samples(path, ReadOptions(), None, quantity=True)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_durations_are_seconds_and_categories_are_levels(unit, tmp_path):
    stay = np.arange(9).astype("m8[h]").astype(f"m8[{unit}]")
    frame = pd.DataFrame({"stay": stay, "ward": pd.Categorical([1, 2, 3] * 3), "y": range(9)})
    frame.to_parquet(tmp_path / "rows")
    samples = read(tmp_path / "rows")
    assert samples.matrix[2, 0] == 7200 and samples.others[1].labels == ["1", "2", "3"]


def test_a_page_that_fails_its_checksum_is_refused(tmp_path):
    path, columns = tmp_path / "rows", {"x": [1234.5, 2.0], "y": [3.0, 4.0]}
    keys = {"write_page_checksum": True, "compression": "none", "write_statistics": False}
    parquet.write_table(pa.table(columns), path, **keys)
    path.write_bytes(path.read_bytes().replace(np.float64(1234.5).tobytes(), bytes(8)))
    with pytest.raises(InputError, match="damaged"):
        read(path)


@pytest.mark.parametrize("version", [114, 118])
def test_a_stata_file_is_named_with_a_line_that_converts_it(version, tmp_path):
    pd.DataFrame({"x": [1.0], "y": [2.0]}).to_stata(tmp_path / "rows", version=version)
    with pytest.raises(InputError, match=r"Stata.*pandas.read_stata"):
        read(tmp_path / "rows")


def test_a_few_words_among_numbers_are_named_and_a_future_birth_is_doubted(tmp_path):
    ages = [*range(20, 80), *["UNK", "NASK", "NI", "ASKU", "NAVU"] * 4]
    pd.DataFrame({"age": ages, "y": 1.5}).to_csv(tmp_path / "rows", index=False)
    with pytest.raises(InputError, match=r'"UNK" is not a number.*missing.*"NAVU"'):
        read(tmp_path / "rows")
    (tmp_path / "rows").write_text("born,y\n03/25/68,1\n12/16/81,2\n")
    assert "25 March 2068" in read(tmp_path / "rows").warnings[0]


def test_codes_for_gaps_are_found_and_ordinary_columns_have_none():
    for random in map(np.random.default_rng, range(40)):
        weights, skewed = random.normal(75, 12, 200).round(1), random.lognormal(size=200)
        assert far_code(np.append(weights, [0] * 20)) == (0, 20)
        assert far_code(np.append(weights, -9999)) == (-9999, 1)
        counts = random.poisson(random.uniform(0.1, 30), 200), random.integers(1, 6, 200)
        spending = skewed * (random.random(200) < 0.5)
        for values in weights, skewed.round(1), spending, weights.clip(60, 90), *counts:
            assert far_code(values * 1.0) is None
