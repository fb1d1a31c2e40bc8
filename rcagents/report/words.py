"""Numbers as people read them."""

import math

NOTHING = "–"


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return NOTHING
    if value and math.isfinite(value) and not 1e-3 <= abs(value) < 1e10:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):.{digits}g}e{int(exponent)}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.0f}" if abs(rounded) >= 10**digits else f"{value + 0.0:,.{digits}g}"


def small(value: float | None) -> str:
    """A gap or an error, of which only the order of magnitude matters."""
    return number(value, 2)


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NOTHING
    for unit, length, below in ("ms", 1e-3, 0.9995), ("s", 1, 120), ("min", 60, 7200):
        if seconds < below:
            return f"{number(seconds / length, 3)} {unit}"
    return f"{number(seconds / 3600, 3)} h"


def volume(count: float | None) -> str:
    if count is None:
        return NOTHING
    for unit in "B", "kB", "MB", "GB":
        if count < 999.5:
            return f"{number(count, 3)} {unit}"
        count /= 1000
    return f"{number(count, 3)} TB"
