"""Smooth convex losses, each a plain sum over one agent's records."""

from rcagents.losses.entries import SquaredEntries
from rcagents.losses.linear import Linear
from rcagents.losses.rows import Huber, LeastSquares, Logistic

__all__ = ["Huber", "LeastSquares", "Linear", "Logistic", "SquaredEntries"]
