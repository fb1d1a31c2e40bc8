"""Cars that charge overnight from one feeder. Each knows only its own battery."""

import csv
from pathlib import Path

import numpy as np

from rcagents import Local
from rcagents.losses import Linear
from rcagents.sets import Box

HOURS = 12  # from 19:00
TARIFF = np.array([34, 31, 27, 22, 18, 15, 14, 14, 16, 20, 26, 32]) / 100  # for a kWh
FEEDER = 22.0  # kW


class Battery:
    """Every way to take `energy` kWh at up to `power` kW, before the car leaves."""

    shape = (HOURS,)

    def __init__(self, power, energy, leaves):
        self.power, self.energy, self.leaves = power, energy, leaves
        self.diameter = (2 * power * energy) ** 0.5

    def lmo(self, costs):
        """Full power in the cheapest hours, until the battery is full."""
        ranks = costs[: self.leaves].argsort().argsort()
        plan = (self.energy - self.power * ranks).clip(0, self.power)
        return np.pad(plan, (0, HOURS - self.leaves))


def need_of(name):
    """A deployed car reads need.csv in its bundle, with power,energy,leaves. Others are made up."""
    path = Path(__file__).with_name("need.csv")
    if path.exists():
        (row,) = csv.DictReader(path.read_text().splitlines())
        return float(row["power"]), float(row["energy"]), int(row["leaves"])
    random = np.random.default_rng(list(name.encode()))
    return random.choice([3.7, 7.4, 11.0]), random.uniform(12, 28), int(random.integers(9, 13))


def build(name):
    battery = Battery(*need_of(name))
    return Local(Linear(TARIFF), battery, uses=np.eye(HOURS), limits=Box(upper=FEEDER))
