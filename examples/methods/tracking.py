"""Gradient tracking and EXTRA, each with a projection onto the domain.

python tracking.py                                    beside the paper's method
rcagents compare run.toml --method tracking:Tracking  beside all of ours
"""

import rcagents


class Averaging(rcagents.Method):
    def mix(self, own, heard):
        """The Metropolis average of an agent's own value and its neighbours'."""
        return own + sum(w * (theirs - own) for w, theirs in zip(self.weights, heard, strict=True))

    def gradient(self):
        return self.local.loss.value_and_gradient(self.x)[1]


class Tracking(Averaging):
    """`tracked` follows the network's mean gradient."""

    def begin(self):
        self.step = 0.5 / (yield self.total(self.local.loss.smoothness))
        self.tracked = self.last = self.gradient()

    def round(self):
        heard = yield self.exchange([self.x, self.tracked])
        mixed = self.mix(self.x, [x for x, _ in heard])
        self.x = self.local.domain.project(mixed - self.step * self.tracked)
        gradient = self.gradient()
        self.tracked = self.mix(self.tracked, [t for _, t in heard]) + gradient - self.last
        self.last = gradient


class Extra(Averaging):
    """`correction` adds up past disagreement, which removes the bias of a constant step."""

    def begin(self):
        self.step = 1 / (yield self.total(self.local.loss.smoothness))
        self.correction = 0 * self.x

    def round(self):
        mixed = self.mix(self.x, (yield self.exchange(self.x)))
        moved = mixed - self.step * self.gradient() - self.correction
        self.correction += (self.x - mixed) / 2
        self.x = self.local.domain.project(moved)


if __name__ == "__main__":
    from lasso import beside_rc

    beside_rc(Tracking, Extra)
