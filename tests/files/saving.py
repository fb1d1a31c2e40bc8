"""Writing small files, and reading them back as plain Python."""

from rcagents.files import ReadOptions, read_entries


def saved(folder, content, name="data.csv"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def entries(folder, content, nodes=False, allow_infinite=False, **keys):
    path = saved(folder, content)
    return read_entries(path, ReadOptions(**keys), nodes=nodes, allow_infinite=allow_infinite)


def records(read):
    cells = zip(read.rows, read.columns, read.values.tolist(), strict=True)
    return [(read.row_labels[r], read.column_labels[c], value) for r, c, value in cells]
