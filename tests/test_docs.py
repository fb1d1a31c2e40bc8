"""The commands, code and run files in the manual work as they are written.

A page's blocks run in order, in a folder that holds `examples/`. A block whose first line is a
comment with a file name is saved under that name. `console` blocks need what a test lacks: other
machines, Docker, or the user's own files.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from rcagents.jobs.settings import parse_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pages
@pytest.mark.slow
def test_the_blocks_of_a_page_work(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, text in BLOCK.findall(page.read_text()):
        assert language in ("python", "sh", "toml", "console", "text", "csv", "json", "ini")
        if language == "toml":
            parse_settings({"problem": {"kind": "completion"}} | tomllib.loads(text), page.name)
        if name := re.match(r"# (\S+\.(?:py|toml|csv))\n", text):
            (tmp_path / name[1]).write_text(text)
        elif language in ("python", "sh"):
            command = [sys.executable, "-c"] if language == "python" else ["sh", "-ec"]
            done = subprocess.run(
                [*command, text], cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pages
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
