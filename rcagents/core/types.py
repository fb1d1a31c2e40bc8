"""Plain data: the only values that cross the wire or reach the disk."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

# None, bool, int, float, str, bytes, a float64 or int64 array, or lists and str-keyed dicts of
# those. Tuples come back as lists, and arrays that came over the wire are read-only.
Plain: TypeAlias = Any
State: TypeAlias = dict[str, Plain]
Scalars: TypeAlias = dict[str, float]
