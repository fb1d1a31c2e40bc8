"""Writing small files, and reading them back as plain Python."""

import io

from rcagents.files import ReadOptions, read_entries


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def as_bytes(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def _arff(frame):
    def quoted(value):
        return "'" + str(value).replace("'", "\\'") + "'"

    lines = ["@relation table"]
    for name, column in frame.items():
        nominal = "{" + ",".join(map(quoted, column.dropna().unique())) + "}"
        kind = {"i": "integer", "f": "numeric", "M": 'date "yyyy-MM-dd HH:mm:ss"'}
        lines.append(f"@attribute {quoted(name)} {kind.get(column.dtype.kind, nominal)}")
    lines.append("@data")
    for row in frame.itertuples(index=False):
        cells = (str(cell) if isinstance(cell, int | float) else quoted(cell) for cell in row)
        lines.append(",".join("?" if cell == "nan" else cell for cell in cells))
    return "\n".join(lines).encode()


# From a data frame to a file's bytes.
FORMATS = {
    "csv": lambda frame: frame.to_csv(index=False).encode(),
    "workbook": lambda frame: as_bytes(lambda stream: frame.to_excel(stream, index=False)),
    "parquet": lambda frame: frame.to_parquet(),
    "json lines": lambda frame: frame.to_json(
        orient="records", lines=True, date_format="iso"
    ).encode(),
    "arff": _arff,
}


def entries(folder, content, nodes=False, allow_infinite=False, **keys):
    path = saved(folder, content)
    return read_entries(path, ReadOptions(**keys), nodes=nodes, allow_infinite=allow_infinite)


def records(read):
    cells = zip(read.rows, read.columns, read.values.tolist(), strict=True)
    return [(read.row_labels[r], read.column_labels[c], value) for r, c, value in cells]
