"""The package's shape. `lint-imports` checks its layers."""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "rcagents"


def test_no_module_lies_loose():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py", "api.py"}


def test_no_two_classes_share_a_name():
    sources = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = Counter(re.findall(r"^class (\w+)", sources, re.MULTILINE))
    assert names and [name for name, count in names.items() if count > 1] == []


def test_a_misspelt_fact_or_state_field_fails_mypy(tmp_path):
    lines = {
        "problems.linear.facts:LinearFacts": ["it.centers", 'it.columns["feature"]'],
        "problems.completion.facts:CompletionFacts": ["it.offset"],
        "problems.localization.facts:GramFacts": ["it.normalization.nose"],
        "protocol.schedule:RunState": ["it.rounds"],
        "methods.base:Traits": ["it.has_bounds"],
    }
    text = ""
    for number, (place, uses) in enumerate(lines.items()):
        module, name = place.split(":")
        text += f"from rcagents.{module} import {name}\n"
        text += f"def use{number}(it: {name}) -> object: return {', '.join(uses)}\n"
    (tmp_path / "misspelt.py").write_text(text)
    command = [sys.executable, "-m", "mypy", tmp_path / "misspelt.py"]
    done = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True)
    assert "Found 6 errors in 1 file" in done.stdout, done.stdout
