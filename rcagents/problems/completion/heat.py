"""A matrix as a small image."""

import base64
import io

import numpy as np

from rcagents.core.types import Array

# Viridis, by Stéfan van der Walt and Nathaniel Smith (CC0), at nine even steps.
COLOURS = "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725".split()  # noqa: SIM905
_SHADES = 64


def heat_map(values: Array, low: float, high: float) -> str:
    """A data URL of a PNG with a pixel for each entry, transparent where that is NaN."""
    from PIL import Image

    share = (values - low) / (high - low) if high > low else values * 0 + 0.5
    shades = np.where(np.isnan(share), _SHADES, (share.clip(0, 1) * (_SHADES - 1)).round())
    stops = np.array([list(bytes.fromhex(colour)) for colour in COLOURS])
    places = np.linspace(0, len(stops) - 1, _SHADES)
    palette = np.column_stack([np.interp(places, range(len(stops)), band) for band in stops.T])
    image = Image.fromarray(shades.astype(np.uint8))
    image.putpalette(palette.round().astype(np.uint8).tobytes() + bytes(3))
    file = io.BytesIO()
    image.save(file, "PNG", transparency=_SHADES)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
