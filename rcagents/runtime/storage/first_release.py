"""Knows the files of release 0.1.0, which kept no list of them, by their form and their company.

This describes that release, and so never changes.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_PAGE = rb'<!doctype html>\n<html lang="en">\n.{0,400}<title>rcagents: '
_ARRAY = rb"\x93NUMPY.{4}\{'descr': '<f8'"
_METRICS = rb"round,seconds,objective,consensus_error,violation,lower_bound,bytes_sent"
_DEMO = "# The example of Yu and Açıkmeşe's paper, drawn with seed ".encode()
_SUMMARY = rb'\{\n "version": 1,\n "status": "\w+",\n "method": '
_MODEL = rb'\{\n "version": 1,\n "kind": "\w+",\n "findings": '

_KNOWN_ALONE = {
    "summary.json": _SUMMARY,
    "outcome.json": _SUMMARY,
    "metrics.csv": _METRICS + rb"\n",
    "model.json": _MODEL,
    "report.html": _PAGE,
    "tune.html": _PAGE,
    "compare.html": _PAGE,
    "tuning.csv": rb"radius,held_out_loss,objective,within_bounds,rounds\r?\n",
    "compare.csv": b"method," + _METRICS + rb",objective_error\r?\n",
    "run.toml": _DEMO + rb"|# The radius was chosen by `rcagents tune`",
}
_OWN = {"iterate.npy": _ARRAY, "own.npz": rb"PK\x03\x04"}
_TABLES = {
    "positions.csv": rb"node,x,y(,z)?\r?\n",
    "suspects.csv": rb"from,to,measured,fitted,wild_records\r?\n",
    "coefficients.csv": rb"feature,coefficient\r?\n",
}
_SOLUTION = {"solution.npy": _ARRAY, "labels.json": rb'\{(\}\n\Z|\n "(rows|features)": \[\n)'}
_DEMO_DATA = dict.fromkeys(
    [f"{name}.csv" for name in (*range(10), "truth", "links")], rb"from,to(,distance)?\r?\n\d,\d"
)
_CHART = {"compare.png": rb"\x89PNG.{0,100}Matplotlib"}

_INSTRUCTIONS = rb"Copy each folder to its machine, and to no other"
_CERTIFICATE = rb"-----BEGIN CERTIFICATE"
_BROKER = {
    "mosquitto.conf": rb"# Serves mqtt",
    "compose.conf": rb"# Serves mqtt",
    "acl": rb"# Whatever is not listed is denied",
    "passwords": rb"[^:\n]+:\$7\$101\$",
}
_MACHINE = {"ca.crt": _CERTIFICATE, "rcagents.service": rb"# As root, in this folder"}
_ISSUED = {"server.crt": _CERTIFICATE, "server.key": rb"-----BEGIN \w+ KEY"}
_BUNDLE = {"bundle.toml": rb"# Paths are relative to this file", "password": rb"[0-9a-f]{48}\Z"}


def released_files(folder: Path) -> Iterator[Path]:
    forms = dict(_KNOWN_ALONE)
    if _begins(folder / "model.json", _MODEL):
        kind = _json(folder / "model.json").get("kind")
        forms |= _SOLUTION
        for name, form in _TABLES.items():
            linear = name == "coefficients.csv"
            if kind in (("regression", "classification") if linear else ("localization",)):
                forms[name] = form
    above = folder.absolute().parent
    in_a_run = above.name == "agents" and _begins(above.parent / "state/ledger", rb"rcagents\x01")
    if in_a_run or _begins(folder / "outcome.json", _SUMMARY):
        forms |= _OWN
    if folder.name == "data" and _begins(above / "run.toml", _DEMO):
        forms |= _DEMO_DATA
    if _begins(folder / "compare.html", _PAGE):
        forms |= _CHART
    yield from _matching(folder, forms)
    if _begins(folder / "deployment.txt", _INSTRUCTIONS):
        yield from _deployment(folder)


def _deployment(root: Path) -> Iterator[Path]:
    yield root / "deployment.txt"
    text = (root / "deployment.txt").read_text(encoding="utf-8", errors="replace")
    yield from _matching(root, {"docker-compose.yml": rb"# `docker compose up` runs the whole"})
    issued = {} if "first put its certificate" in text else _ISSUED
    for folder in [root / "broker", *root.glob("broker-[0-9]*")]:
        yield from _matching(folder, _BROKER | _MACHINE | issued)
    for folder in [root / "coordinator", *root.glob("agents/*")]:
        yield from _matching(folder, _BUNDLE | _MACHINE)
        if _begins(folder / "bundle.toml", _BUNDLE["bundle.toml"]):
            yield from _copied_into(folder, root, text)
    package = root / "package"
    if _begins(package / "README.md", rb"The release of rcagents that made this deployment"):
        yield from _matching(package, dict.fromkeys(["README.md", "Dockerfile"], b""))
        yield from _matching(package, {"pyproject.toml": rb"\[build-system\]"})
        yield from filter(_is_plain, (package / "rcagents").rglob("*"))


def _copied_into(bundle: Path, root: Path, instructions: str) -> Iterator[Path]:
    """Data and modules were copied just before the settings, and the site's own files later."""
    settings = bundle / "bundle.toml"
    named = settings.read_text(encoding="utf-8", errors="replace")
    data = [path for path in bundle.glob("data/*") if f'"data/{path.name}"' in named]
    for path in filter(_is_plain, [*data, *bundle.rglob("*.py")]):
        awaited = f"site's file at {path.relative_to(root).as_posix()}\n" in instructions
        is_share = _begins(path, rb'\{"version": 1, "records": ')
        if is_share or (not awaited and path.stat().st_mtime <= settings.stat().st_mtime):
            yield path


def _matching(folder: Path, forms: dict[str, bytes]) -> Iterator[Path]:
    return (folder / name for name, form in forms.items() if _begins(folder / name, form))


def _begins(path: Path, form: bytes) -> bool:
    if not _is_plain(path):
        return False
    with path.open("rb") as file:
        return re.match(form, file.read(1024), re.DOTALL) is not None


def _is_plain(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except ValueError:
        return {}
