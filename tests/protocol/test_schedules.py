"""Whatever the network or a crash does, a run that finishes gives the same bits.

`python -m benchmarks schedules` runs a thousand of these schedules.
"""

from collections import Counter

import pytest

from rcagents.protocol.wire.links import Links
from tests.protocol.schedules import METHODS, PROBLEMS, clean, disturbed

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("first", [0, 45])
def test_schedules_of_faults_end_as_the_clean_run_does(first):
    seen = Counter()
    for seed in range(first, first + 45):
        summary = disturbed(seed)
        seen.update(summary["faults"] | summary["recoveries"])
    landed = {"restarts", "rollbacks", "recovered", "duplicates", "malformed", "reconnections"}
    assert landed <= set(seen)


def never_resend(self, sender, want):
    pass


def take_a_duplicate_for_news(self, sender, part, on_part=Links.on_part):
    return on_part(self, sender, part.model_copy(update={"step": max(part.step, self._step)}))


@pytest.mark.parametrize(
    ("name", "broken"), [("on_want", never_resend), ("on_part", take_a_duplicate_for_news)]
)
def test_the_schedules_notice_a_broken_protocol(monkeypatch, name, broken):
    for problem in PROBLEMS:
        for method in METHODS:
            clean(problem, method)
    monkeypatch.setattr(Links, name, broken)
    with pytest.raises(AssertionError, match=r"seed \d+"):
        for seed in range(30):
            disturbed(seed)
