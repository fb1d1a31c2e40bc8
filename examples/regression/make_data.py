"""Save the diabetes study that scikit-learn ships (Efron, Hastie, Johnstone, Tibshirani, 2004)."""

import csv
from pathlib import Path

from sklearn.datasets import load_diabetes

study = load_diabetes(scaled=False)
rows = [[*row, target] for row, target in zip(study.data, study.target, strict=True)]
with open(Path(__file__).with_name("diabetes.csv"), "w", newline="") as file:
    csv.writer(file).writerows([[*study.feature_names, "progression"], *rows])
