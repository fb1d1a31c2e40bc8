import numpy as np
import pytest

from rcagents.sets import NuclearBall, SymmetricNuclearBall


@pytest.mark.parametrize("ball", [NuclearBall((400, 300), 2), SymmetricNuclearBall(300, 2)])
def test_a_large_proof_in_place_is_right_and_leaves_the_direction_alone(ball):
    direction = np.random.default_rng(0).normal(size=ball.shape)
    if isinstance(ball, SymmetricNuclearBall):
        direction = direction + direction.T
    before, least = direction.copy(), -2 * np.linalg.norm(direction, 2)
    assert least * (1 + 1e-10) <= ball.minimum(direction) <= least
    assert np.array_equal(direction, before)
