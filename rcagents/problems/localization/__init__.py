"""Positions of nodes from the ranges measured between them."""

from rcagents.problems.localization.kind import Localization

__all__ = ["Localization"]
