"""Share out the breast cancer data that scikit-learn ships (Wolberg, Street, Mangasarian)."""

import csv
from pathlib import Path

from sklearn.datasets import load_breast_cancer

study = load_breast_cancer()
cases = [[*row, study.target_names[n]] for row, n in zip(study.data, study.target, strict=True)]
files = {
    "north.csv": cases[0::4],
    "south.csv": cases[1::4],
    "screening.csv": [case for case in cases[2::4] if case[-1] == "benign"],
    "held-out.csv": cases[3::4],
}
for name, rows in files.items():
    with open(Path(__file__).with_name(name), "w", newline="") as file:
        csv.writer(file).writerows([[*study.feature_names, "diagnosis"], *rows])
