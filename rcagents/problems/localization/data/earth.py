"""Latitude and longitude on WGS 84, and metres east and north of a place among the anchors."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rcagents.core.errors import InputError
from rcagents.core.types import Array

_RADIUS, _SQUASH = 6_378_137.0, 6.694_379_990_14e-3  # at the equator; the eccentricity squared
_REACH = 200_000.0  # metres; there the plane is off by 30 m


class FlatMap(NamedTuple):
    """A plane that touches the Earth. An altitude is kept as z."""

    latitude: float
    longitude: float

    @classmethod
    def among(cls, places: Array, path: Path) -> "FlatMap":
        if not len(places) or (np.abs(places[:, :2]) > [90, 360]).any():
            raise InputError(f"{path}: lat must lie within ±90 and lon within ±360; use degrees")
        turn = np.angle(np.exp(1j * np.radians(places[:, 1])).sum(), deg=True)
        plane = cls(float(places[:, 0].mean()), float(turn))
        if np.linalg.norm(_in_space(places) - _in_space(np.array([plane])), axis=1).max() > _REACH:
            raise InputError(
                f"{path}: an anchor is over {_REACH / 1000:.0f} km from the middle, too far for a "
                "flat map; check its lat and lon"
            )
        return plane

    def flat(self, places: Array) -> Array:
        north, east = np.radians(self)
        axes = [
            [-np.sin(east), np.cos(east), 0.0],
            [-np.sin(north) * np.cos(east), -np.sin(north) * np.sin(east), np.cos(north)],
        ]
        away = _in_space(places) - _in_space(np.array([self]))
        return np.column_stack([away @ np.transpose(axes), places[:, 2:]])

    def degrees(self, points: Array) -> Array:
        """Latitude and longitude, by correcting a guess until it lies at the point."""
        places = np.tile(self, (len(points), 1))
        for _ in range(10):
            east, north = np.degrees((points[:, :2] - self.flat(places)) / _RADIUS).T
            places += np.column_stack([north, east / np.cos(np.radians(places[:, 0]))])
        places[:, 1] = (places[:, 1] + 180) % 360 - 180
        return places


def _in_space(places: Array) -> Array:
    north, east = np.radians(places[:, :2]).T
    normal = _RADIUS / np.sqrt(1 - _SQUASH * np.sin(north) ** 2)
    across = normal * np.cos(north)
    return np.column_stack(
        [across * np.cos(east), across * np.sin(east), normal * (1 - _SQUASH) * np.sin(north)]
    )
