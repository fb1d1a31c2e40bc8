"""Fuzz one parser with atheris: python -m tests.files.fuzz PARSER [SECONDS]

Only an InputError may come out, within 10 s and 1 GB. Each different fault is printed once, and
its input is kept in the current folder. The first byte of an input chooses the keys and the reader.
"""

import sys
import tempfile
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from io import BytesIO
from pathlib import Path

import numpy as np

KEYS = [
    {},
    {},
    {"format": "matrix"},
    {"format": "triples", "header": False},
    {"exclude": [1]},
    {"exclude": ["a"], "missing": [1, "x"]},
    {"columns": [3, "b", 1], "header": True},
    {"format": "matrix", "columns": [2, 3], "decimal": ","},
]
TABLE = "a,b,c,d\nx,p,1.5,2\ny,q,,3\nz,p,-4e1,NA\nw,q,5,6\n"
ARFF = "@relation r\n@attribute a {x,'y z'}\n@attribute b real\n@attribute c date 'y'\n@data\n"
SHEET = (
    '<row r="1"><c r="A1" t="inlineStr"><is><t>a</t></is></c><c r="B1"><v>1</v></c>'
    '<c r="C1"><v>2.5</v></c></row><row><c t="b"><v>1</v></c><c><f>B1</f><v>3</v></c>'
    '<c t="e"><v>#N/A</v></c></row></sheetData><mergeCells><mergeCell ref="A1:A2"/></mergeCells>'
)


def _saved(write):
    stream = BytesIO()
    write(stream)
    return stream.getvalue()


def seeds(parser):
    if parser == "parquet":
        from pyarrow import csv, parquet

        table = csv.read_csv(BytesIO(TABLE.encode()))
        return [_saved(lambda file: parquet.write_table(table, file, compression="none"))]
    if parser == "npy":
        arrays = np.eye(4), np.array([["a", "b", "1"]]), np.ones(2, "i2,S2,f4")
        return [_saved(lambda file, array=array: np.save(file, array)) for array in arrays]
    return [text.encode() for text in TEXTS[parser]]


TEXTS = {
    "table": [
        TABLE,
        'sep=;\nTitle\n\n# note\nfrom;to;km\n"a;b";c;1.234,5\nb;c;2\nTotal;;3\n',
        "node x y\n(-) (m) (m)\na 1 2\nb 3 4\n",
        ",1,2,3\n1,0,5,7\n2,5,0,\n3,7,,0\n",
        "a,b,y\n2024-01-02,$5,u\n3/4/2024,$6,v\n",
        "1::10::4::978300760\n1::11::3::978302109\n",
    ],
    "triangle": ["4\na\nb 1\nc 2 3\nd 4 5 6\n", ",a,b,c\na,0,1,2\nb,0,3\nc,0\n", "1\n2 3\n4 5 6\n"],
    "chunks": [TABLE, '"a" b 1 2\n', "a;0,5;1;7\n", '{"a": 1.5, "b": "x"}\n', ARFF + "x,1,2\n"],
    "market": [
        "%%MatrixMarket matrix coordinate real symmetric\n% c\n3 3 2\n1 1 1.5\n3 2 -2e1\n",
        "%%MatrixMarket matrix array integer skew-symmetric\n2 2\n1\n",
        "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n",
    ],
    "tsplib": ["DIMENSION: 3\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n1 2\n3\nEOF\n"],
    "libsvm": ["+1 qid:1 1:0.5 3:2 # c\n-1 2:nan\n0:1\n"],
    "gml": [
        'graph [ node [ id 1 label "a&amp;&#66;" ] node [ id 02 ] edge [ source 1 target 2 ] ]',
        '<graphml><key id="k" attr.name="label"/><graph><node id="a"><data key="k">b</data></node>'
        '<edge source="a" target="a"/></graph></graphml>',
    ],
    "arff": [ARFF + "x,1.5,'2\\'0'\n'y z',?,3 % c\n{0 x, 1 2}\n"],
    "jsonlines": ['{"a": "x\\u00e9", "b": {"c": [1, null]}, "d": 1.5e3}\n{"a": true, "d": NaN}\n'],
    "workbook": [SHEET],
}
PARSERS = [*TEXTS, "npy", "parquet"]


@cache
def _blank_workbook():
    import openpyxl

    return BytesIO(_saved(openpyxl.Workbook().save))


def _as_workbook(sheet):
    stream, space = BytesIO(), b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    xml = b'<worksheet xmlns="%b"><sheetData>%b</worksheet>' % (space, sheet)
    with zipfile.ZipFile(_blank_workbook()) as source, zipfile.ZipFile(stream, "w") as target:
        for name in source.namelist():
            target.writestr(name, xml if "worksheets/" in name else source.read(name))
    return stream.getvalue()


def read(parser, data, path):
    """Read one input, and raise whatever should not have come out."""
    from rcagents import files
    from rcagents.core.errors import InputError
    from rcagents.files.readers.entries import entries_of
    from rcagents.files.readers.triangles import triangle_table
    from rcagents.files.source import load

    choice, content = (data or b"\0")[0], data[1:]
    if parser == "chunks":  # the last lines again and again
        content += b"".join(content.splitlines(keepends=True)[-3:]) * 40
    path.write_bytes(_as_workbook(content) if parser == "workbook" else content)
    options = files.ReadOptions(**KEYS[choice % 8])

    def entries(nodes):
        source = load(path, options)
        half = parser == "triangle" and triangle_table(source, distances=True)
        found = entries_of(half or source, nodes=nodes)
        assert np.isfinite(found.values).all()
        assert (found.rows < len(found.row_labels)).all()
        assert (found.columns < len(found.column_labels)).all()
        "".join([*found.row_labels, *found.column_labels, found.note]).encode()
        if found.sheet:
            list(files.filled_rows(found.sheet, lambda *axes: np.ones(list(map(len, axes)))))

    readers = [
        lambda: entries(nodes=False),
        lambda: entries(nodes=True),
        lambda: files.read_graph(path, None),
        lambda: files.read_samples(path, options, None, quantity=choice > 127),
        lambda: files.read_features(path, options.lenient(), None, {"1": "numbers"}),
        lambda: files.read_points(path, options),
        lambda: files.read_pairs(path, options, ["a"]),
        lambda: files.read_ids(path, options, ["a"]),
    ]
    only = {"triangle": [1], "market": [0, 2], "tsplib": [0, 1], "libsvm": [3, 4], "gml": [2]}
    chosen = only.get(parser, range(len(readers)))
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("error")
        readers[chosen[choice // 8 % len(chosen)]]()


def main(parser, seconds="60"):
    import atheris

    with atheris.instrument_imports(include=["rcagents"]):
        for module in (
            "text.bulk",
            "readers.entries",
            "readers.graphs",
            "formats.parquet",
            "readers.samples",
        ):
            import_module(f"rcagents.files.{module}")
    from rcagents.files import limits
    from rcagents.files.text import chunks

    limits.machine_memory = lambda: 2**27
    if parser == "chunks":
        vars(chunks).update(SMALL=99, HEAD=9, BODY=150, HEAD_LINES=9, TAIL_LINES=3)
    folder, seen = Path(tempfile.mkdtemp()), set()
    (folder / "corpus").mkdir()
    for number, seed in enumerate(seeds(parser)):
        for choice in range(0, 64, 3):
            (folder / "corpus" / f"{number}-{choice}").write_bytes(bytes([choice]) + seed)

    def attempt(data):
        try:
            read(parser, data, folder / "input")
        except Exception as error:
            places = traceback.extract_tb(error.__traceback__)
            place = [place for place in places if "rcagents" in Path(place.filename).parts][-1:]
            if (key := (type(error), str(place))) not in seen:
                seen.add(key)
                Path(f"fault-{parser}-{len(seen)}").write_bytes(data)
                print(f"FAULT {len(seen)}: {error!r} at {place}: {data[:300]!r}", flush=True)

    caps = [f"-max_total_time={seconds}", "-timeout=10", "-rss_limit_mb=1024", "-max_len=2000"]
    atheris.Setup([sys.argv[0], str(folder / "corpus"), *caps, "-print_final_stats=1"], attempt)
    atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PARSERS:
        sys.exit(f"name a parser: {', '.join(PARSERS)}")
    main(*sys.argv[1:])
