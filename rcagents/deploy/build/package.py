"""This very release of rcagents as a folder that pip installs and Docker builds."""

import re
import sys
import tomllib
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import tomli_w

from rcagents.deploy.build.tree import Tree

FOLDER = "package"
IMAGE_USER = 10001
REQUIREMENTS, _VERSIONS = "requirements.txt", "versions.txt"

_DOCKERFILE = """\
FROM docker.io/library/python:{python}-slim

# The dependencies come first, so that a change of the code does not fetch them again.
COPY {lists} /src/
RUN python3 -m venv /opt/rcagents
RUN python3 -c 'import tomllib as t; print(*t.load(open("/src/pyproject.toml", "rb"))\
["project"]["dependencies"], sep="\\n")' > /src/needs.txt
RUN {install}
COPY README.md /src/
COPY rcagents /src/rcagents
RUN {pip} --no-deps /src

ENV PATH=/opt/rcagents/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
# Podman wants the folders that compose files work in to exist.
WORKDIR /work
WORKDIR /bundle
USER {user}:{user}
WORKDIR /tmp
ENTRYPOINT ["rcagents"]
"""


def dockerfile(python: str = "3.11", lists: tuple[str, ...] = ()) -> str:
    """`lists` are those of the versions and the user's requirements that lie beside it."""
    pip = "/opt/rcagents/bin/pip install --no-cache-dir"
    install = f"{pip} -r /src/needs.txt" + f" -r /src/{REQUIREMENTS}" * (REQUIREMENTS in lists)
    if _VERSIONS in lists:
        install = f"{install} -c /src/{_VERSIONS} || {install}"
    names = " ".join(["pyproject.toml", *lists])
    return _DOCKERFILE.format(python=python, lists=names, install=install, pip=pip, user=IMAGE_USER)


def package_tree(requirements: Path | None = None) -> Tree:
    """A wheel carries no pyproject.toml, so one is made from what it says of itself."""
    about, sources = metadata.metadata("rcagents"), Path(__file__).parents[2]
    needs = _dependencies(sources.parent / "pyproject.toml")
    project = {
        "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
        "project": {
            "name": "rcagents",
            "version": about["Version"],
            "requires-python": about["Requires-Python"],
            "dependencies": needs,
            "scripts": {"rcagents": "rcagents.cli:main"},
        },
    }
    lists: Tree = {_VERSIONS: _versions(needs)}
    lists |= {REQUIREMENTS: requirements} if requirements else {}
    tree: Tree = lists | {
        "Dockerfile": dockerfile("{}.{}".format(*sys.version_info), tuple(lists)),
        "pyproject.toml": tomli_w.dumps(project),
        "README.md": "The release of rcagents that made this deployment: `pip install .`\n",
    }
    for path in sources.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            tree[path.relative_to(sources.parent).as_posix()] = path
    return tree


def _versions(needs: list[str]) -> str:
    lines = ["# As on the machine that deployed; other versions may round differently.\n"]
    for name in (re.split(r"[^\w.-]", need)[0] for need in needs):
        with suppress(metadata.PackageNotFoundError):  # it is for another platform
            lines.append(f"{name}=={metadata.version(name)}\n")
    return "".join(lines)


def _dependencies(beside: Path) -> list[str]:
    """An editable install's metadata is as old as the install; its clone knows better."""
    if beside.is_file():
        project = tomllib.loads(beside.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == "rcagents":
            return list(project["dependencies"])
    return [need for need in metadata.requires("rcagents") or [] if "extra ==" not in need]
