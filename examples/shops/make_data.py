"""Write this folder's data: three shops' made-up ratings of 60 books, each by its own customers."""

import csv
from pathlib import Path

import numpy as np

CUSTOMERS = {"harbour": 120, "market": 80, "station": 40}
BOOKS, RATINGS_EACH, NOISE = 60, 16, 0.3

random = np.random.default_rng(0)
genres, quality = random.normal(size=(3, BOOKS)), random.normal(0, 0.4, BOOKS)
files = {"held-out": []}
for shop, count in CUSTOMERS.items():
    files[shop] = []
    for number in range(1, count + 1):
        liking = 3 + quality + random.normal(0, 0.3) + random.normal(0, 0.45, 3) @ genres
        stars = (liking + random.normal(0, NOISE, BOOKS)).round().clip(1, 5).astype(int)
        held, *known = (
            (f"{shop}-{number}", f"book{book + 1}", stars[book])
            for book in random.choice(BOOKS, RATINGS_EACH, replace=False)
        )
        files["held-out"].append(held)
        files[shop] += known
for name, rows in files.items():
    with open(Path(__file__).with_name(f"{name}.csv"), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("customer", "item", "rating"), *rows])
