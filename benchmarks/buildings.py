"""Localization in seeded buildings, smoothed tracks, and `track` on a real broker."""

import asyncio
import json
import subprocess
import time

import aiomqtt
import numpy as np
import psutil
from scipy.spatial.distance import cdist

from benchmarks.harness import Bench, table
from tests.problems.localization import scenes
from tests.problems.localization.ranging import anchors_file, located, rmse
from tests.processes import COMMAND

_TAGS, _RATE, _SECONDS = 100, 10, 20


def buildings(bench: Bench) -> str:
    rows, everywhere = [], []
    for fault, word in scenes.FAULTS.items():
        row: list[object] = [fault]
        for kind in scenes.PLACES:
            covered = []
            for seed in range(9100, 9115):
                answer, off, stated = scenes.solved_scene(bench.folder, kind, fault, seed)
                # That warning lists all that could go unseen, and so names no cause.
                warnings = [it for it in answer.warnings if "no range is spare" not in it]
                own = (off <= 3 * stated) | bool(word and word in " ".join(warnings))
                covered += list(own)
                everywhere += [(it, warnings == answer.warnings) for it in own]
            row.append(f"{np.mean(covered):.1%}")
        rows.append(row)
    is_covered, has_spare = np.array(everywhere).T
    shares = (
        f"{is_covered.mean():.1%} in all; {is_covered[has_spare].mean():.1%} with a spare range."
    )
    return f"{table(['fault', *scenes.PLACES], rows)}\n\n{shares}"


def smoothing(bench: Bench) -> str:
    rows = []
    for sharp in False, True:
        found = []
        for seed in range(9000, 9010):
            anchors, path, log = scenes.walk(seed, sharp)
            keys = {"anchors": anchors_file(bench.folder, anchors), "moving": True}
            fixes, track = (
                scenes.track_in(located(log, **keys, smooth=on))[:, :2] for on in (False, True)
            )
            found.append(
                rmse(track, path)
                / np.array([scenes.tuned_smoother_error(fixes, path), rmse(fixes, path)])
            )
        rows.append(["sharp turns" if sharp else "curves", np.mean(found, 0)[0], *np.max(found, 0)])
    return table(["path", "mean ratio to the tuned smoother", "worst", "to the fixes"], rows)


def live(bench: Bench) -> str:
    """Each message has one fix's four ranges. Then a million come as fast as they are answered."""
    anchors = scenes.walk(0)[0]
    path = anchors_file(bench.folder, anchors)
    (bench.folder / "live.toml").write_text(
        f'[problem]\nkind = "localization"\nanchors = "{path}"\n[live]\ntopic = "hall/{{from}}"\n'
    )
    command = [*COMMAND, "track", "live.toml", "--broker", bench.broker.url]
    with subprocess.Popen(
        command, cwd=bench.folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as child:
        child.stderr.readline()
        try:
            return asyncio.run(_play(bench, anchors, psutil.Process(child.pid)))
        finally:
            child.terminate()


async def _play(bench: Bench, anchors: np.ndarray, tracker: psutil.Process) -> str:
    random, delays = np.random.default_rng(0), []
    lengths = cdist(random.uniform(1, 7, (_TAGS, 2)), anchors)
    async with aiomqtt.Client("127.0.0.1", bench.broker.port) as client:
        await client.subscribe("where/#")
        paho = client._client
        paho.on_message = lambda *it: delays.append(time.time() - json.loads(it[2].payload)["time"])
        paho.on_publish = None
        began, cpu = time.monotonic(), sum(tracker.cpu_times()[:2])
        for number in range(_TAGS * _RATE * _SECONDS):
            own = lengths[number % _TAGS] + random.normal(0, 0.05, 4)
            await asyncio.sleep(began + number / _TAGS / _RATE - time.monotonic())
            paho.publish(
                f"hall/t{number % _TAGS}", json.dumps({"time": time.time(), "range": own.tolist()})
            )
        await asyncio.sleep(0.5)
        share, sent = (sum(tracker.cpu_times()[:2]) - cpu) / _SECONDS, _TAGS * _RATE * _SECONDS
        row = [f"{len(delays) / sent:.1%}", 1000 * np.quantile(delays, 0.99), f"{share:.0%}"]
        sizes = []
        for batch in range(bench.rounds(2000)):  # tags come and go, and the last range closes a fix
            delays.clear()
            for number in range(500):
                ranges = {f"A{n}": 5.0 for n in range(4 if number == 499 else 1)}
                paho.publish(f"hall/{batch}-{number}", json.dumps({"time": 0, "range": ranges}))
            while not delays:
                await asyncio.sleep(0.002)
            sizes.append(tracker.memory_info().rss / 1e6)
    header = "fixes answered", "99% within, ms", "of one core", "MB after a tenth", "after all"
    return table(header, [[*row, sizes[len(sizes) // 10], sizes[-1]]])
