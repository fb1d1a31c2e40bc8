"""Convex sets: domains, which have a linear minimization oracle, and constraints, which project."""

from rcagents.sets.box import Box
from rcagents.sets.nuclear import NuclearBall
from rcagents.sets.product import Product
from rcagents.sets.simplex import L1Ball, Simplex
from rcagents.sets.symmetric import BoundedTracePSD, Spectraplex, SymmetricNuclearBall

__all__ = [
    "BoundedTracePSD",
    "Box",
    "L1Ball",
    "NuclearBall",
    "Product",
    "Simplex",
    "Spectraplex",
    "SymmetricNuclearBall",
]
