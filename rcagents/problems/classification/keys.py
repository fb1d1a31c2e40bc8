"""The keys of [problem] for classification."""

from rcagents.problems.linear.keys import LinearKeys


class ClassificationKeys(LinearKeys):
    negative: list[float | str] | None = None
