"""A site that is unlike the others is told so, and a sound one is not."""

import numpy as np
import pytest

from rcagents.core.errors import InputError
from rcagents.protocol.wire.topics import COORDINATOR
from tests.problems.linear.networks import sound_tables, warnings_by_site
from tests.protocol.privacy.sites import own_sites, world_with

HEADER = "age", "weight", "smoker", "pressure"


def clinic(seed, change=lambda age, weight, smoker, pressure: (age, weight, smoker, pressure)):
    random = np.random.default_rng(seed)
    age, weight, noise = random.normal([[55], [78], [0]], [[11], [12], [4]], (3, 150))
    smoker = random.integers(2, size=150)
    pressure = 80 + 0.4 * age + 0.5 * weight + 5 * smoker + noise
    columns = change(age.round(), weight.round(1), smoker, pressure.round(1))
    return [HEADER, *zip(*(np.asarray(column).tolist() for column in columns), strict=True)]


FAULTS = {
    "pounds": (lambda a, w, s, p: (a, w * 2.2, s, p), '"weight" is 1'),
    "other codes": (lambda a, w, s, p: (a, w, 2 - s, p), '"smoker" is 1'),
    "swapped codes": (lambda a, w, s, p: (a, w, 1 - s, p), '"smoker" has another effect'),
    "other words": (lambda a, w, s, p: (a, w, np.where(s, "Yes", "No"), p), "shares none"),
    "a code for gaps": (lambda a, w, s, p: (a, 0 * w, s, p), '"weight" is always 0'),
    "its own intercept": (lambda a, w, s, p: (a, w, s, p + 6), "target is higher"),
}


@pytest.mark.parametrize("radius", [8.0, 1000.0])
@pytest.mark.parametrize("sites", [2, 3, 5])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_odd_site_is_named_with_its_column_and_no_other_is_blamed(fault, sites, radius):
    change, words = FAULTS[fault]
    tables = [*(clinic(seed) for seed in range(1, sites)), clinic(0, change)]
    *sound, odd = warnings_by_site(tables, kind="regression", radius=radius)
    assert words in odd[0] and f'"site {sites - 1}"' in odd[0]
    assert '"site 0"' in odd[0] if sites == 2 else not any(sound)


def laboratory(seed, unit=1.0, words=("never", "former", "current"), classes=(0, 1)):
    random = np.random.default_rng(seed)
    creatinine, change, *signs = random.normal(size=(6, 200))
    ill = 0.4 * sum(signs) + random.logistic(size=200) > 0
    columns = np.exp(creatinine) * unit, change, *signs, random.choice(words, 200)
    header = "creatinine", "change", *"abcd", "smoking", "ill"
    return [header, *zip(*(it.tolist() for it in (*columns, np.take(classes, ill))), strict=True)]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"unit": 88.4}, 'the column "creatinine" is'),
        (
            {"words": ("never", "ex", "current")},
            'has "ex", which no other site has, and lacks their',
        ),
        ({"classes": (1, 2)}, 'the target has "2", which no other site has'),
        ({"classes": (1, 0)}, "the target follows the features less"),
    ],
)
def test_faults_that_shift_no_mean_by_much_are_found_too(fault, words):
    *sound, odd = warnings_by_site([*map(laboratory, (1, 2, 3)), laboratory(0, **fault)])
    assert words in odd[0] and not any(sound)


def test_sound_networks_draw_no_warning():
    networks = map(sound_tables, range(40))
    assert sum(any(warnings_by_site(tables, **keys)) for tables, keys in networks) <= 1


def test_zurichs_cholesterol_of_zero_is_found(data):
    names = "cleveland", "hungarian", "switzerland", "va"
    texts = [(data / "heart" / f"processed.{name}.data").read_text() for name in names]
    header = ["age", "sex", "pain", "pressure", "cholesterol", *(f"x{n}" for n in range(8)), "ill"]
    tables = [[header, *(line.split(",") for line in text.splitlines())] for text in texts]
    found = warnings_by_site(tables, negative=[0], options={"missing": ["?"]})
    assert any('"cholesterol" is always 0' in warning for warning in found[2])
    assert not any("cholesterol" in warning for own in found[:2] for warning in own)


def with_classes(seed, names):
    return clinic(seed, lambda a, w, s, p: (a, w, s, np.array(names)[(p > 144).astype(int)]))


@pytest.mark.parametrize("names", [("No", "Yes"), ("well", "ill")])
def test_the_same_classes_in_another_spelling_are_refused(names):
    world = world_with(
        [with_classes(0, ("0", "1")), with_classes(1, ("0", "1")), with_classes(2, names)]
    )
    assert world.run()[COORDINATOR] == 2
    error = str(next(stop.error for stop in world.stops.values() if stop.own_fault))
    assert 'agent "site 2" has the classes' in error


def test_sites_that_really_hold_different_classes_are_fitted_with_a_warning():
    found = warnings_by_site([with_classes(0, ("0", "1")), with_classes(1, ("2", "3"))])
    assert all("no other site has" in own[0] for own in found)


def test_a_site_refuses_a_target_of_ids_alone():
    table = clinic(0, lambda a, w, s, p: (a, w, s, np.arange(150) + 1104400))
    with pytest.raises(InputError, match="too many to be classes"):
        own_sites([table], kind="classification")
