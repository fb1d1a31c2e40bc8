"""Decentralized ADMM, whose local step is solved by a few projected gradient steps.

python admm.py                                beside the paper's method
rcagents compare run.toml --method admm:ADMM  beside all of ours
"""

import rcagents


class ADMM(rcagents.Method):
    inner_steps = 10

    def begin(self):
        smoothness, agents = yield self.total([self.local.loss.smoothness, 1])
        self.penalty = 0.1 * smoothness / agents
        self.multiplier = 0 * self.x

    def round(self):
        heard = yield self.exchange(self.x)
        self.multiplier += self.penalty * sum(self.x - theirs for theirs in heard)
        midpoints = [(self.x + theirs) / 2 for theirs in heard]
        step = 1 / (self.local.loss.smoothness + 2 * self.penalty * len(heard))
        for _ in range(self.inner_steps):
            _, gradient = self.local.loss.value_and_gradient(self.x)
            pull = 2 * self.penalty * sum(self.x - midpoint for midpoint in midpoints)
            self.x = self.local.domain.project(self.x - step * (gradient + self.multiplier + pull))


if __name__ == "__main__":
    from lasso import beside_rc

    beside_rc(ADMM)
