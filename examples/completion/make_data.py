"""Write this folder's data again: made-up ratings of 30 films by 40 viewers with two tastes."""

import csv
from pathlib import Path

import numpy as np

VIEWERS, FILMS, RATINGS, NOISE = 40, 30, 700, 0.2

random = np.random.default_rng(0)
tastes = 0.5 * random.normal(size=(VIEWERS, 2)) @ random.normal(size=(2, FILMS))
stars = 3 + tastes + random.normal(0, 0.4, (VIEWERS, 1)) + random.normal(0, 0.4, FILMS)
stars = (stars + random.normal(0, NOISE, stars.shape)).clip(1, 5)
ratings = [
    (f"viewer{cell // FILMS + 1}", f"film{cell % FILMS + 1}", f"{stars.flat[cell]:.1f}")
    for cell in random.choice(stars.size, RATINGS, replace=False)
]
for name, rows in (("held-out.csv", ratings[:100]), ("ratings.csv", ratings[100:])):
    with open(Path(__file__).with_name(name), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("user", "item", "rating"), *rows])
