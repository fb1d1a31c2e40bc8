import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from rcagents.sets.support.oracle import Search
from rcagents.sets.weighted import WeightedL1Ball


@given(st.integers(0, 10**6), st.integers(1, 200), st.sampled_from([0.01, 1.0, 100.0]))
def test_the_oracles_agree_with_a_linear_program(seed, size, radius):
    random = np.random.default_rng(seed)
    costs, point = 10 ** random.uniform(-2, 2, size), random.normal(size=size).round(1)
    ball = WeightedL1Ball(costs, radius)

    def least(direction):
        return linprog(np.r_[direction, -direction], [np.r_[costs, costs]], [radius]).fun

    assert ball.lmo(point) @ point == pytest.approx(least(point))
    projected, search = ball.project(point), Search()
    assert np.abs(projected) @ costs <= radius * (1 + 1e-12)
    # No point of the ball lies beyond a projection.
    assert least(projected - point) == pytest.approx((projected - point) @ projected, abs=1e-6)
    for _ in range(3):  # the working set doubles each time
        step = ball.block(point, search).dense(ball.shape)
    assert step == pytest.approx(projected, abs=1e-9)
