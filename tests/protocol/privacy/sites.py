"""Sites with records of their own, on the simulated network."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from rcagents.problems import kind_named
from rcagents.runfile.tables import PrivacyTable
from tests.problems.sites import sites_from, write
from tests.protocol.simulation import World, spec_for

NAMES = "years_of_age", "body_weight", "ward_of_stay", "has_hepatitis"
SEALED = {"encrypt": True, "secure_aggregation": True}


def patients(seed, count=40):
    random = np.random.default_rng(seed)
    age, weight = random.normal([[55], [75]], [[12], [9]], (2, count)).round(3)
    ward = random.choice(["surgical", "medical"], count)
    ill = (age - 55) / 12 + random.logistic(size=count) > 0
    return [NAMES, *zip(age, weight, ward, np.where(ill, "positive", "negative"), strict=True)]


def customers(seed, count=12):
    random, items = np.random.default_rng(seed), np.random.default_rng(0).normal(size=(9, 2))
    values = 3 + random.normal(size=(count, 2)) @ items.T / 2
    known = np.argwhere(random.random(values.shape) < 0.7)
    rows = [(f"customer{seed}-{i}", f"article{j}", round(values[i, j], 2)) for i, j in known]
    return [("user", "item", "rating"), *rows]


def own_sites(tables, **keys):
    """A site for each table. None is an agent without a file."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [rows and write(Path(folder, f"{n}.csv"), rows) for n, rows in enumerate(tables)]
        sites = sites_from(paths, **keys)
    return [
        type(site)(replace(site.data, name=f"site {n}", own_file=tables[n] is not None))
        for n, site in enumerate(sites)
    ]


def world_with(tables, graph="path", privacy=None, network=None, method=None, **keys):
    keys = {"kind": "classification", "radius": 3.0} | keys
    sites = own_sites(tables, **keys)
    spec = spec_for(len(sites), graph, network, **method or {})
    spec = replace(spec, problem=keys, privacy=PrivacyTable(**privacy or {}))
    return World(spec, sites, plan=kind_named(keys["kind"]).plan(sites[0].problem))


def clinics(count=3, **options):
    return world_with([patients(seed) for seed in range(count)], **options)


def shops(count=3, **options):
    keys = {"kind": "completion", "radius": 9.0, "center": "offsets", "private_rows": True}
    return world_with([customers(seed) for seed in range(1, count + 1)], **keys | options)


def set_own(world, who, **privacy):
    world.specs[who] = replace(world.spec, privacy=PrivacyTable(**privacy))


def listen(world):
    """The list that every topic and payload will be added to."""
    heard, allows = [], world.allows
    world.allows = lambda topic, payload: heard.append((topic, payload)) or allows(topic, payload)
    return heard


def finished(world, *scripts):
    assert set(world.run(*scripts).values()) == {0}, world.stops
    return world
