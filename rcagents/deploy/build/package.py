"""This very release of rcagents as a folder that pip installs and Docker builds."""

import tomllib
from importlib import metadata
from pathlib import Path

import tomli_w

from rcagents.deploy.build.tree import Tree

FOLDER = "package"
IMAGE_USER = 10001

DOCKERFILE = f"""\
FROM docker.io/library/python:3.11-slim

COPY pyproject.toml README.md /src/
COPY rcagents /src/rcagents
RUN python3 -m venv /opt/rcagents && /opt/rcagents/bin/pip install --no-cache-dir /src

ENV PATH=/opt/rcagents/bin:/usr/local/bin:/usr/bin:/bin HOME=/tmp
# Podman wants the folders that compose files work in to exist.
WORKDIR /work
WORKDIR /bundle
USER {IMAGE_USER}:{IMAGE_USER}
WORKDIR /tmp
ENTRYPOINT ["rcagents"]
"""


def package_tree() -> Tree:
    """A wheel carries no pyproject.toml, so one is made from what it says of itself."""
    about, sources = metadata.metadata("rcagents"), Path(__file__).parents[2]
    project = {
        "build-system": {"requires": ["hatchling"], "build-backend": "hatchling.build"},
        "project": {
            "name": "rcagents",
            "version": about["Version"],
            "requires-python": about["Requires-Python"],
            "dependencies": _dependencies(sources.parent / "pyproject.toml"),
            "scripts": {"rcagents": "rcagents.cli:main"},
        },
    }
    tree: Tree = {
        "Dockerfile": DOCKERFILE,
        "pyproject.toml": tomli_w.dumps(project),
        "README.md": "The release of rcagents that made this deployment: `pip install .`\n",
    }
    for path in sources.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            tree[path.relative_to(sources.parent).as_posix()] = path
    return tree


def _dependencies(beside: Path) -> list[str]:
    """An editable install's metadata is as old as the install; its clone knows better."""
    if beside.is_file():
        project = tomllib.loads(beside.read_text(encoding="utf-8")).get("project", {})
        if project.get("name") == "rcagents":
            return list(project["dependencies"])
    return [need for need in metadata.requires("rcagents") or [] if "extra ==" not in need]
