import numpy as np

from rcagents import Local
from rcagents.losses import LeastSquares
from rcagents.sets import Simplex


def build(name):
    table = np.sin(np.arange(45.0).reshape(9, 5) ** 2 + int(name))
    return Local(LeastSquares(table[:, :4], table[:, 4]), Simplex(4))
