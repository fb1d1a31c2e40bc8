"""Write this folder's data again: a made-up cart that drives under four ceiling anchors."""

import csv
from pathlib import Path

import numpy as np

ANCHORS = {
    "north-east": (12, 8, 3),
    "north-west": (0, 8, 3),
    "south-east": (12, 0, 3),
    "south-west": (0, 0, 3),
}
HEIGHT, NOISE = 0.4, 0.04  # metres
ECHOES, LOSSES = 0.03, 0.05  # shares of the ranges


def write(name, header, rows):
    with open(Path(__file__).with_name(name), "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


random = np.random.default_rng(0)
log, truth = [], []
for step in range(100):
    time, angle = f"10:15:{step / 4:05.2f}", 2 * np.pi * step / 104
    place = np.array([6 + 4.5 * np.sin(angle), 4 + 2.5 * np.sin(2 * angle), HEIGHT])
    ranges = np.linalg.norm(place - list(ANCHORS.values()), axis=1) + random.normal(0, NOISE, 4)
    ranges += (random.random(4) < ECHOES) * random.uniform(1, 4, 4)
    cells = ["" if random.random() < LOSSES else round(1000 * length) for length in ranges]
    log.append([time, "cart", *cells])
    truth.append([time, *place.round(3)])
write("ranges.csv", ["time", "tag", *ANCHORS], log)
write("truth.csv", ["time", "x", "y", "z"], truth)
write("anchors.csv", ["node", "x", "y", "z"], [(name, *place) for name, place in ANCHORS.items()])
