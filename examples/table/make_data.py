"""Write this folder's data: made-up measurements of trees in mixed units, some of them missing."""

import csv
from pathlib import Path

import numpy as np

TREES, BLANK = 200, 0.1
# For each measure: its mean, its change with a tree's age, and with how slender the tree is.
MEASURES = {
    "height_m": (18.0, 3.5, 1.5),
    "girth_cm": (120.0, 26.0, -8.0),
    "crown_m": (8.0, 1.5, -0.8),
    "mass_kg": (1500.0, 380.0, -40.0),
    "bark_mm": (22.0, 4.0, -1.5),
}

random = np.random.default_rng(0)
means, *effects = np.array(list(MEASURES.values())).T
values = means + random.normal(size=(TREES, 2)) @ effects
values += 0.2 * effects[0] * random.normal(size=values.shape)
kept = random.random(values.shape) > BLANK
plots, species = random.integers(1, 9, TREES), random.choice(["oak", "ash", "beech"], TREES)
for name, shown in ("trees.csv", kept), ("truth.csv", np.ones_like(kept)):
    cells = np.where(shown, np.char.mod("%.1f", values), "")
    rows = [[f"T{n + 1}", plots[n], *cells[n], species[n]] for n in range(TREES)]
    with open(Path(__file__).with_name(name), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [["tree", "plot", *MEASURES, "species"], *rows]
        )
