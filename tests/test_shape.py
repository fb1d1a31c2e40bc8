"""The package's shape. `lint-imports` checks its layers."""

import re
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rcagents"


def test_no_module_lies_loose():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py", "api.py"}


def test_no_two_classes_share_a_name():
    sources = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", sources, re.MULTILINE))
    assert names and [name for name, count in names.items() if count > 1] == []
