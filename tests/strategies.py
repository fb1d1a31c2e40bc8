"""Hypothesis strategies for plain data and for damage to bytes."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

_leaves = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats(allow_nan=False)
    | st.text(max_size=8)
    | st.binary(max_size=8)
    | arrays.arrays(st.sampled_from(["f8", "i8"]), arrays.array_shapes(min_dims=0, min_side=0))
    | arrays.arrays("f8", (2, 3)).map(np.transpose)
)
plain = st.recursive(
    _leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=6,
)


def same(a, b):
    if isinstance(b, np.ndarray):
        return (a.shape, a.dtype, a.tobytes()) == (b.shape, b.dtype, b.tobytes())
    if isinstance(b, dict):
        return list(a) == list(b) and same(list(a.values()), list(b.values()))
    if isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    return type(a) is type(b) and a == b


@st.composite
def damage(draw, original):
    """The bytes with one stretch cut out, replaced or put in."""
    start = draw(st.integers(0, len(original)))
    length = draw(st.integers(0, 4) | st.just(len(original)))
    damaged = original[:start] + draw(st.binary(max_size=4)) + original[start + length :]
    return damaged if damaged != original else original + b"\0"
