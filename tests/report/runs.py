"""Small real runs of each kind, whose labels would do harm if they were not kept as text."""

import csv
import itertools
import json

import numpy as np
import tomli_w

from rcagents.jobs.job import load_job
from rcagents.jobs.settings import read_settings
from rcagents.launch import launch

KINDS = ("completion", "localization", "regression", "classification")
SCRIPT, IMAGE, FORMULA = "<script>alert(1)</script>", '"><img src=x.png>', "=1+1"
LABELS = [SCRIPT, IMAGE, FORMULA, "{{ 7 * 7 }}", "Zürich & Genève", "w" * 90, "007", "NA"]


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def write_run_file(kind, folder, rounds=60):
    rng = np.random.default_rng(0)
    keys = {"problem": {"kind": kind}, "data": {"file": "data.csv"}, "method": {"rounds": rounds}}
    if kind == "localization":
        points = dict(zip(LABELS, rng.uniform(0, 10, (len(LABELS), 3)).tolist(), strict=True))
        rows = [("from", "to", "distance")]
        for a, b in itertools.permutations(LABELS, 2):
            wild = 15.0 if (a, b) == (SCRIPT, IMAGE) else 0.0
            rows.append((a, b, np.linalg.norm(np.subtract(points[a], points[b])) + wild))
        anchors = [(name, *points[name]) for name in LABELS[2:6]]
        write_csv(folder / "anchors.csv", [("node", *"xyz"), *anchors])
        keys["problem"] |= {"dimensions": 3, "anchors": "anchors.csv"}
    elif kind == "completion":
        cells = [(a, b) for a in range(8) for b in range(5) if (a + b) % 3]
        rows = [("row", "column", "value"), *((LABELS[a], LABELS[b], a * b) for a, b in cells)]
        keys["problem"] |= {"radius": 60.0, "lower": 0.0}
    else:
        features = rng.normal(size=(60, 6)) * [1, 1000, 1, 1, 1, 1]
        targets = features @ [1, -0.003, 0, 0, 0, 0] + rng.normal(size=60)
        targets = targets if kind == "regression" else np.sign(targets)
        rows = [(*LABELS[:6], "y"), *np.column_stack([features, targets]).tolist()]
        keys["problem"]["radius"] = 3.0
    if kind != "localization":
        keys["agents"] = {name: {} for name in LABELS[:3]}
    write_csv(folder / "data.csv", rows)
    (folder / "run.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    return folder / "run.toml"


def run(kind, folder):
    run_file = write_run_file(kind, folder)
    launch(load_job(read_settings(run_file), run_file), folder / "out", broker="memory")
    return folder / "out"


def edit(path, **fields):
    content = json.loads(path.read_bytes()) | fields
    path.write_text(json.dumps(content))
    return content


def look(browser, page):
    """Check what holds for every page, at desktop and phone width, and return its text."""
    for width in (1200, 360):
        assert browser.open(page, width) == ([], [])
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
    assert browser.evaluate("document.querySelectorAll('script, img:not(.heat)').length") == 0
    assert browser.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    return browser.evaluate("document.body.innerText")
