"""Whether a run is masked. It is settled from what the sites declare, before any data leaves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from rcagents.core.errors import InputError
from rcagents.core.site import Site
from rcagents.core.types import Scalars
from rcagents.protocol.spec import RunSpec

LEAST_SITES = 3  # with two, a total less one's own part is the other's
FEW_RECORDS = 10
_WITH_DROPS = "totals before and after a site is dropped differ by that site's part"


class Refusal(InputError):
    """A site's own rule stops the run. The text holds no data, so the coordinator is told it."""


@dataclass(frozen=True)
class Declaration:
    """What a site tells the coordinator of itself."""

    records: int  # -1 where they cannot be counted
    maskable: bool
    is_private: bool  # its records are of the kind that is masked by default
    too_large: bool  # for the default, though not for a demand
    demands: bool
    declines: bool

    @classmethod
    def by(cls, site: Site[Any], spec: RunSpec, who: int) -> "Declaration":
        """Raises Refusal for whatever the site can tell alone."""
        privacy, records, masking = spec.privacy, site.record_count, site.masking(spec.method.name)
        if records and records < (privacy.min_records or 0):
            raise Refusal(
                f"{spec.title(who)} has fewer than min_records = {privacy.min_records} records; "
                "add records, leave the site out, or lower the number under [privacy]"
            )
        if privacy.secure_aggregation:
            require_masks(spec, masking.obstacle, len(spec.names))
        return cls(
            -1 if records is None else records,
            masking.obstacle is None,
            masking.by_default,
            masking.too_large,
            privacy.secure_aggregation is True,
            privacy.secure_aggregation is False,
        )

    def scalars(self) -> Scalars:
        return {key: float(value) for key, value in vars(self).items()}

    @classmethod
    def of(cls, scalars: Scalars) -> "Declaration":
        return cls(**{key: kind(scalars[key]) for key, kind in cls.__annotations__.items()})


def require_masks(spec: RunSpec, obstacle: str | None, sites: int) -> None:
    """For a participant that has set secure_aggregation = true."""
    if sites < LEAST_SITES:
        obstacle = (
            obstacle or f"a sum hides nothing among fewer than {LEAST_SITES} sites with records"
        )
    if spec.network.on_loss == "drop":
        obstacle = obstacle or f'on_loss = "drop" is set, and {_WITH_DROPS}'
    if obstacle:
        raise Refusal(
            f"secure_aggregation = true cannot be kept: {obstacle}. Change that, or remove the key "
            "from [privacy]"
        )


class Decision(NamedTuple):
    masked: bool
    protects: bool  # whether the masks hide anything
    warnings: list[str]


def decide(spec: RunSpec, declared: Mapping[int, Declaration], began: bool | None) -> Decision:
    """`began` says whether a run that goes on from a checkpoint was masked. Raises Refusal."""
    everyone = list(declared.values())
    sites = [site for site in everyone if site.records]
    enough, maskable = len(sites) >= LEAST_SITES, all(site.maskable for site in everyone)
    declined = spec.privacy.secure_aggregation is False and all(it.declines for it in everyone)
    expected = enough and not declined and all(site.is_private for site in sites)
    if spec.privacy.secure_aggregation or any(site.demands for site in everyone):
        obstacle = None if maskable else "a site's method or bounds cannot be masked"
        if began is False:
            obstacle = "this run began without it, so only a new run can have it"
        require_masks(spec, obstacle, len(sites))
        return Decision(True, True, [])
    masked = expected and maskable and not any(site.too_large for site in sites)
    if began is not None and began != masked:
        why = "this run began without it"
    else:
        why = "it would slow so large a model" if maskable else "this method cannot be masked"
    masked = masked if began is None else began
    warnings = []
    if masked and not enough:
        warnings.append(f"fewer than {LEAST_SITES} sites are left, so the masks hide nothing")
    elif masked and spec.network.on_loss == "drop":
        warnings.append(f'with on_loss = "drop", masks do not protect a lost site: {_WITH_DROPS}')
    elif expected and not masked:
        warnings.append(
            f"there is no secure aggregation, as {why}; sites see parts of each other's sums. Set "
            "secure_aggregation under [privacy] to true to insist on it, or to false to accept this"
        )
    return Decision(masked, masked and enough, [f"Warning: {warning}." for warning in warnings])


def protection(encrypted: bool, masked: bool) -> str:
    first, second = ("with" if given else "without" for given in (encrypted, masked))
    return f"{first} encryption and {second} secure aggregation"


def own_warnings(site: Site[Any], spec: RunSpec, who: int) -> list[str]:
    """What a site should know before anything leaves it."""
    records, is_private = site.record_count, site.masking(spec.method.name).by_default
    if not (records and records < FEW_RECORDS and is_private and spec.privacy.min_records is None):
        return []
    return [
        f'Warning: the site "{spec.names[who]}" has fewer than {FEW_RECORDS} records, which sums '
        "hide poorly. Set min_records under [privacy] to refuse that, or to 0 to accept it."
    ]
