"""The two convex forms of localization: positions, and their Gram matrix."""
