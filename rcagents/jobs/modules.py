"""The user's Python files that a custom problem's factory needs on another machine."""

import ast
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path

from rcagents.core.errors import InputError
from rcagents.runfile.tables import Settings


def factory_files(factory: str, folder: Path) -> list[Path]:
    """The factory's module and what it imports from `folder`. Never data, which stays private."""
    found: list[Path] = []
    wanted = [factory.partition(":")[0].split(".")[0]]
    for name in wanted:
        if not name.isidentifier():
            raise InputError(f'factory = "{factory}" must be "module:function", without a folder')
        module, package = folder / f"{name}.py", folder / name
        single = module.is_file() and not (package / "__init__.py").is_file()
        for path in [module] if single else sorted(package.rglob("*.py")):
            found.append(path)
            wanted += {other for other in _imports(path) if other not in (*wanted, "rcagents")}
    return found


def forget_modules(folder: Path, settings: Settings) -> None:
    """Have the user's modules run anew: they may have changed, or load data as they are run."""
    files = {path.resolve() for code in settings.code for path in factory_files(code, folder)}
    for name, module in list(sys.modules.items()) if files else ():
        if (source := vars(module).get("__file__")) and Path(source).resolve() in files:
            del sys.modules[name]
    importlib.invalidate_caches()


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.split(".")[0]
