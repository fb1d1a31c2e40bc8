"""An intercept for each site. It is eliminated before anything is summed, and never leaves."""

from dataclasses import replace

import numpy as np

from rcagents.core.collectives import Collective, total
from rcagents.core.errors import InputError
from rcagents.problems.linear import scaling
from rcagents.problems.linear.design import Features
from rcagents.problems.linear.facts import LinearFacts

_CONSTANT = 1e-10  # the share of a feature's variance that lies within the sites


def centred_here(features: Features, facts: LinearFacts) -> LinearFacts:
    """The facts, with this site's own means as the centres."""
    ends = np.cumsum([part.shape[1] for part in features.parts])[:-1]
    parts = zip(features.parts, np.split(facts.means, ends), strict=True)
    sums = np.concatenate([scaling.filled(part, means).sum(axis=0) for part, means in parts])
    return replace(facts, centres=sums / max(len(features.dense), 1))


def within_sites(
    features: Features, facts: LinearFacts, own_loss: float, is_dealt: bool
) -> Collective[LinearFacts]:
    """The facts without the features that only tell sites apart. `own_loss` is that at zero."""
    if facts.outputs > 1:
        raise InputError("site_effects needs a quantity or two classes; remove it, or set negative")
    units = np.where(facts.deviations > 0, facts.deviations, 1.0)
    offsets = (centred_here(features, facts).centres - facts.means) / units
    own = {"between": len(features.dense) * offsets**2, "loss": own_loss, "dealt": int(is_dealt)}
    sums = yield from total(own, "how much of each column's variance lies between the sites")
    if sums["dealt"]:
        raise InputError(
            "site_effects needs a file for each agent; with one file, list the column that names "
            "the site in unpenalized"
        )
    between = np.flatnonzero((sums["between"] >= (1 - _CONSTANT) * facts.count) * facts.factors)
    factors = facts.factors.copy()
    factors[between] = 0.0
    return replace(facts, factors=factors, between_sites=between.tolist(), unfitted=sums["loss"])
