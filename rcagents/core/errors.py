"""The failures that users are told about in plain words."""

from pathlib import Path


class InputError(ValueError):
    """A file, key or argument is wrong. The message names it, and the remedy. Exit status 2."""


class RunError(RuntimeError):
    """A run could not finish: a broker or an agent was lost, or an oracle failed. Exit status 3."""


class MethodError(Exception):
    """A mistake in a user's method. It ends the run as a RunError that names the agent."""


def from_later_release(path: Path) -> InputError:
    return InputError(f"{path} was written by a later release of rcagents; upgrade")
