"""Write this folder's data again: twelve made-up radios in a hall, two of whose links are bad."""

import csv
import itertools
from pathlib import Path

import numpy as np

REACH, NOISE, SAMPLES = 9.0, 0.05, 2  # metres, metres, ranges a link
ECHOES = {("B2", "B3"): 3.5, ("A3", "B4"): 6.0}  # metres too long


def write(name, header, rows):
    with open(Path(__file__).with_name(name), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


random = np.random.default_rng(0)
places = {
    f"{'ABC'[row]}{column + 1}": (5.0 * np.array([column, row]) + random.uniform(0, 1.5, 2)).round(
        2
    )
    for row, column in itertools.product(range(3), range(4))
}
ranges = [
    (a, b, f"{distance + ECHOES.get((a, b), 0) + random.normal(0, NOISE):.2f}")
    for a, b in itertools.combinations(places, 2)
    if (distance := np.linalg.norm(places[a] - places[b])) <= REACH
    for _ in range(SAMPLES)
]
write("ranges.csv", ["from", "to", "distance"], ranges)
write("truth.csv", ["node", "x", "y"], [(name, *place) for name, place in places.items()])
write("anchors.csv", ["node", "x", "y"], [(name, *places[name]) for name in ("A1", "A4", "C1")])
