"""Convex sets: domains, which have a linear minimization oracle, and constraints, which project."""

from rcagents.sets.balls import L2Ball, LInfBall, LpBall
from rcagents.sets.birkhoff import BirkhoffPolytope
from rcagents.sets.box import Box
from rcagents.sets.flats import AffineSet, FixedEntries, HalfSpace
from rcagents.sets.hull import ConvexHull
from rcagents.sets.nuclear import NuclearBall
from rcagents.sets.polytope import Polytope
from rcagents.sets.product import Product
from rcagents.sets.simplex import L1Ball, Simplex
from rcagents.sets.sparsity import GroupNormBall, KSparsePolytope
from rcagents.sets.symmetric import BoundedTracePSD, Spectraplex, SymmetricNuclearBall
from rcagents.sets.unbounded import Unbounded

__all__ = [
    "AffineSet",
    "BirkhoffPolytope",
    "BoundedTracePSD",
    "Box",
    "ConvexHull",
    "FixedEntries",
    "GroupNormBall",
    "HalfSpace",
    "KSparsePolytope",
    "L1Ball",
    "L2Ball",
    "LInfBall",
    "LpBall",
    "NuclearBall",
    "Polytope",
    "Product",
    "Simplex",
    "Spectraplex",
    "SymmetricNuclearBall",
    "Unbounded",
]
