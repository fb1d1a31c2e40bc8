"""A run file's settings, with the keys of the kind that it names."""

from pathlib import Path
from typing import Any

from rcagents.problems import keys_by_kind
from rcagents.runfile.reading import check_keys_belong, read_toml, settings_from, validated
from rcagents.runfile.tables import ProblemTable, Settings


def read_settings(path: Path) -> Settings:
    """The run file's settings, with its paths made absolute."""
    return parse_settings(read_toml(path), str(path), path.absolute().parent)


def parse_settings(keys: dict[str, Any], source: str, folder: Path = Path()) -> Settings:
    return settings_from(keys, source, folder, keys_by_kind())


def own_problem(settings: Settings, name: str, source: Path) -> ProblemTable:
    """[problem], with the keys that [agents.NAME] replaces."""
    agent, problem = settings.agents.get(name), settings.problem
    own = agent.model_dump(exclude={"file"}, exclude_none=True) if agent else {}
    if not own:
        return problem
    where = f"{source}: [agents.{name}]"
    check_keys_belong(own, problem.kind, keys_by_kind(), where)
    return validated(type(problem), problem.model_dump(exclude_unset=True) | own, where)
