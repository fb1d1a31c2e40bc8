"""A user's attributes as plain data, and back, so exactly that the next round has the same bits.

That takes more than their values: an array's type and layout decide how it rounds, and two names
for one array, or a view of it, must still be that after a crash.
"""

import json
from typing import Any, NamedTuple

import numpy as np

from rcagents.core.local import Local
from rcagents.core.types import Plain, State

_PARTS = ("loss", "domain", "constraint")
_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
_NUMERIC = "biufc"


class UnsavableError(TypeError):
    def __init__(self, attribute: str, value: object) -> None:
        self.attribute, self.kind = attribute, type(value).__name__


class _Memory(NamedTuple):
    """The block that one or more arrays look at."""

    flat: np.ndarray[Any, Any]


def encode(attributes: dict[str, Any], local: Local) -> State:
    """Raises UnsavableError. Each object is a node of its own, to which others refer by number."""
    nodes: list[Plain] = []
    numbers: dict[int, int] = {}
    alive: list[object] = []  # or a later temporary could get the same id
    memories: dict[int, _Memory] = {}
    given = {id(getattr(local, part)): part for part in _PARTS} | {id(local): ""}

    def number(value: Any) -> int:
        if id(value) not in numbers:
            numbers[id(value)] = place = len(nodes)
            alive.append(value)
            nodes.append(None)
            nodes[place] = node(value)
        return numbers[id(value)]

    def node(value: Any) -> Plain:
        kind = type(value)
        if value is None or kind in (bool, float, str, bytes):
            return ["plain", value]
        if kind is int:
            return ["int", hex(value)]
        if kind in (list, tuple):
            return [kind.__name__, [number(item) for item in value]]
        if kind is dict:
            return ["dict", [[number(key), number(item)] for key, item in value.items()]]
        if isinstance(value, np.generic) and value.dtype.kind in _NUMERIC:
            return ["scalar", value.dtype.str, value.tobytes()]
        if kind is np.ndarray and value.dtype.kind in _NUMERIC:
            return array_node(value)
        if kind is _Memory:
            return ["memory", value.flat.tobytes()]
        if kind is np.random.Generator and type(value.bit_generator).__name__ in _GENERATORS:
            return ["random", json.dumps(value.bit_generator.state, default=np.ndarray.tolist)]
        if id(value) in given:
            return ["given", given[id(value)], None]
        if (owner := getattr(value, "__self__", None)) is not None and id(owner) in given:
            return ["given", given[id(owner)], value.__name__]
        raise UnsavableError(name, value)

    def array_node(array: np.ndarray[Any, Any]) -> Plain:
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        flat = owner.ravel(order="K")
        if not array.size or flat.ctypes.data != owner.ctypes.data:  # no one block lies behind it
            array = owner = array.copy(order="K")
            flat = owner.ravel(order="K")
        memory = memories.setdefault(id(owner), _Memory(flat))
        layout = list(array.shape), array.ctypes.data - owner.ctypes.data, list(array.strides)
        return ["array", number(memory), array.dtype.str, *layout, array.flags.writeable]

    roots = {}
    for name, value in attributes.items():
        roots[name] = number(value)
    return {"roots": roots, "nodes": nodes}


def decode(state: State, local: Local) -> dict[str, Any]:
    built: dict[int, Any] = {}

    def build(place: int) -> Any:
        if place in built:
            return built[place]
        value: Any
        match state["nodes"][place]:
            case ["list", items]:
                value = built[place] = []
                value.extend(map(build, items))
            case ["dict", pairs]:
                value = built[place] = {}
                value.update((build(key), build(item)) for key, item in pairs)
            case ["tuple", items]:
                value = tuple(map(build, items))
            case ["int", digits]:
                value = int(digits, 16)
            case ["scalar", dtype, data]:
                value = np.frombuffer(data, dtype)[0]
            case ["memory", data]:
                value = np.frombuffer(data, np.uint8).copy()
            case ["array", memory, dtype, shape, offset, strides, writable]:
                value = np.ndarray(shape, dtype, build(memory), offset, strides)
                value.flags.writeable = writable
            case ["random", text]:
                saved = json.loads(text)
                value = np.random.Generator(getattr(np.random, saved["bit_generator"])())
                value.bit_generator.state = saved
            case ["given", part, function]:
                value = getattr(local, part) if part else local
                value = getattr(value, function) if function else value
            case [_, value]:
                pass
        built[place] = value
        return value

    return {name: build(place) for name, place in state["roots"].items()}
