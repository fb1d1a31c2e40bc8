"""Plays a cart's ranges to a broker on this machine, and prints where `track` says that it is.

python play.py [PORT]
"""

import asyncio
import csv
import json
import math
import random
import sys
from pathlib import Path

import aiomqtt

with (Path(__file__).parents[1] / "tracking" / "anchors.csv").open() as file:
    ANCHORS = {row["node"]: [float(row[axis]) for axis in "xyz"] for row in csv.DictReader(file)}


async def play(port, fixes=50):
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("where/cart")
        for step in range(fixes):
            cart = 6 + 4 * math.cos(step / 10), 4 + 3 * math.sin(step / 10), 0.4
            for name, anchor in ANCHORS.items():
                distance = math.dist(cart, anchor) + random.gauss(0, 0.03)
                await client.publish(f"hall/cart/{name}", json.dumps({"distance": distance}))
            found = json.loads((await anext(client.messages)).payload)
            off = math.dist(cart, (found["x"], found["y"], found["z"]))
            print(
                f"at ({found['x']:.2f}, {found['y']:.2f}) ± {found['error']:.2f}; off by {off:.2f}"
            )
            await asyncio.sleep(0.05)


if __name__ == "__main__":
    asyncio.run(play(int(sys.argv[1]) if sys.argv[1:] else 1883))
