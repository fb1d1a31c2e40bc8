import numpy as np
import pytest

from rcagents import Local
from rcagents.losses import LeastSquares
from rcagents.methods.user.attributes import UnsavableError, decode, encode
from rcagents.protocol.wire.packing import pack, unpack
from rcagents.sets import L1Ball

LOCAL = Local(LeastSquares(np.eye(2), np.ones(2)), L1Ball(2, 1))
GRID = np.arange(24.0).reshape(2, 3, 4)


def restored(**attributes):
    return decode(unpack(pack(encode(attributes, LOCAL))), LOCAL)


@pytest.mark.parametrize(
    "array",
    [
        *(GRID.astype(dtype) for dtype in ("f4", "f8", "i1", "u8", "?", "c16")),
        np.asfortranarray(GRID),
        GRID.transpose(1, 2, 0) + 1,
        GRID[::-1, 1, ::2],
        np.broadcast_to(GRID[0, 0], (5, 4)),
        np.array(3.0),
        unpack(pack(GRID)),
    ],
)
def test_an_array_keeps_its_type_layout_and_lock(array):
    back = restored(a=array)["a"]
    assert np.array_equal(back, array) and back.dtype == array.dtype
    assert (back.strides, back.flags.writeable) == (array.strides, array.flags.writeable)


def test_odd_arrays_keep_their_values():
    windows = np.lib.stride_tricks.sliding_window_view(np.arange(6.0), 3)
    back = restored(windows=windows, empty=np.zeros((0, 3)))
    assert np.array_equal(back["windows"], windows) and back["empty"].shape == (0, 3)


def test_what_shared_memory_shares_it_again():
    whole, log = np.zeros(4), []
    back = restored(whole=whole, twin=whole, tail=whole[2:], other=whole.copy(), logs=[log, log])
    back["tail"] += 1
    assert back["twin"] is back["whole"] and back["whole"].tolist() == [0, 0, 1, 1]
    assert not back["other"].any() and back["logs"][0] is back["logs"][1]


def test_numbers_and_containers_keep_their_types():
    value = {1: (np.float32(0.1), 2**80, -3), ("a", None): [True, 1.0, np.int8(4), "text"]}
    assert repr(restored(value=value)["value"]) == repr(value)


def test_a_generator_goes_on_with_its_sequence_and_parts_of_the_problem_are_found_again():
    random = np.random.default_rng(1)
    random.random(3)
    back = restored(random=random, loss=LOCAL.loss, project=LOCAL.domain.project)
    assert back["random"].random() == random.random()
    assert back["loss"] is LOCAL.loss and back["project"] == LOCAL.domain.project


@pytest.mark.parametrize("value", [lambda: 1, {1}, np.array([None]), np.ma.array([1.0])])
def test_anything_else_is_refused_by_the_attributes_name(value):
    with pytest.raises(UnsavableError) as refusal:
        restored(fine=1, odd={"deep": [value]})
    assert refusal.value.attribute == "odd"
