"""A thousand seeded schedules of faults on a simulated network. The tests run the first 150."""

from collections import Counter

from benchmarks.harness import table
from tests.protocol.schedules import disturbed

if __name__ == "__main__":
    seen: Counter[str] = Counter()
    for seed in range(1000):
        summary = disturbed(seed)  # raises if the bits differ from the clean run's
        seen.update(summary["faults"] | summary["recoveries"])
    print(table(["event", "count"], sorted(seen.items())))
