"""Each class has one mistake, on the line that ends in `# here`."""

import inspect

import networkx as nx
import numpy as np
import pytest

from rcagents import InputError, Local, Method, RunError, solve
from rcagents.losses import LeastSquares
from rcagents.sets import L1Ball


def run(method, **options):
    agents = {
        name: Local(LeastSquares(np.eye(2), [number, 3.0]), L1Ball(2, 1))
        for number, name in enumerate(["north", "middle", "south"])
    }
    return solve(agents, nx.path_graph(agents), method, broker="memory", **{"rounds": 30} | options)


class NoYieldAtAll(Method):
    def round(self):
        self.exchange(self.x)  # here


class UsesTheRequest(Method):
    def round(self):
        yield self.exchange(self.x)
        self.x = self.total(self.x) / 3  # here


class YieldsFrom(Method):
    def begin(self):
        yield from self.exchange(self.x)  # here

    def round(self):
        pass


class YieldsAnArray(Method):
    def round(self):
        yield self.x  # here


class OneSumsAndOthersExchange(Method):
    def round(self):
        ask = self.total if len(self.weights) == 2 else self.exchange
        yield ask(self.x)  # here


class OneYieldsMoreInTheLastRound(Method):
    def round(self):
        if self.k == 10 and len(self.weights) == 2:
            yield self.exchange(self.x)  # here


class SumsOfDifferentShapes(Method):
    def round(self):
        yield self.total(np.ones(len(self.weights)))  # here


class KeepsAFunction(Method):
    def round(self):
        self.step = lambda: 1  # here


class MakesNaN(Method):
    def round(self):
        if self.k == 4:
            self.x = self.x * np.nan  # here


class SendsNaN(Method):
    def round(self):
        yield self.exchange([self.x, float("nan")])  # here


class SendsText(Method):
    def round(self):
        yield self.exchange("hello")  # here


class ChangesWhatItHeard(Method):
    def round(self):
        heard = yield self.exchange(self.x)
        heard[0] += 1  # here


class ChangesTheShape(Method):
    def round(self):
        self.x = self.x[:1]  # here


class Diverges(Method):
    def round(self):
        self.x = 1e30 * (self.x + 1)  # here


class CountsRoundsItself(Method):
    def round(self):
        self.k += 1  # here


class ReturnsTheIterate(Method):
    def round(self):  # here
        return self.x + 1


class ReturnsTheIterateAfterYielding(Method):
    def round(self):  # here
        heard = yield self.exchange(self.x)
        return heard[0]


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (NoYieldAtAll, "without `yield`"),
        (UsesTheRequest, "calls total without `yield`"),
        (YieldsFrom, "answer = yield self.exchange"),
        (YieldsAnArray, "yields a ndarray"),
        (OneSumsAndOthersExchange, "yield different things"),
        (OneYieldsMoreInTheLastRound, "has finished round 10"),
        (SumsOfDifferentShapes, "total of shape (2,)"),
        (KeepsAFunction, "self.step, which holds a function"),
        (MakesNaN, "round 4"),
        (SendsNaN, "NaN"),
        (SendsText, "a str"),
        (ChangesWhatItHeard, "change a copy"),
        (ChangesTheShape, "shape (2,)"),
        (Diverges, "too long a step"),
        (CountsRoundsItself, "self.k, which is set for you"),
        (ReturnsTheIterate, "assign the new iterate"),
        (ReturnsTheIterateAfterYielding, "assign the new iterate"),
    ],
)
def test_a_mistake_gets_a_plain_error_with_the_agent_and_the_line(method, words):
    lines, first = inspect.getsourcelines(method)
    line = first + next(n for n, text in enumerate(lines) if text.endswith("# here\n"))
    with pytest.raises(RunError, match=r'agent "(north|middle|south)"') as failure:
        run(method)
    message = str(failure.value)
    assert words in message and f"line {line}" in message and "Traceback" not in message


class NeedsAStep(Method):
    def __init__(self, step):
        self.step = step

    def round(self):
        pass


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (Method, "has no `round`"),
        (dict, "subclass of rcagents.Method"),
        (MakesNaN(), "not an instance"),
        (NeedsAStep, "must take only self"),
        ("no_such_module:Mine", 'no module "no_such_module"'),
        ("json:Mine", 'no class "Mine"'),
    ],
)
def test_what_cannot_be_a_method_is_refused_before_any_round(method, words):
    with pytest.raises(InputError, match=words):
        run(method)


class IgnoresTheDomain(Method):
    def round(self):
        gradient = yield self.total(self.local.loss.value_and_gradient(self.x)[1])
        self.x = self.x - gradient / 12


class StandsStill(Method):
    def round(self):
        pass


def test_a_wrong_method_is_never_certified():
    outside = run(IgnoresTheDomain, rounds=500).summary
    assert outside.status != "converged" and outside.violation > 0.1
    assert run(StandsStill, rounds=500).summary.status == "settled"
