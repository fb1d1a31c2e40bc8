import os
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcagents.core.errors import InputError
from rcagents.protocol.store import DamagedError
from rcagents.runtime.storage import container
from rcagents.runtime.storage.stores import FolderStore
from tests.strategies import damage, plain, same


@given(plain, st.data())
def test_a_file_reads_back_bit_for_bit_or_is_found_damaged(tmp_path_factory, value, data):
    path = tmp_path_factory.getbasetemp() / "container"
    path.unlink(missing_ok=True)
    container.write(path, value)
    assert same(container.read(path), value)
    path.write_bytes(data.draw(damage(path.read_bytes())))
    with pytest.raises(DamagedError):
        container.read(path)


def test_a_file_from_a_later_release_is_refused_and_kept(tmp_path):
    fields = struct.pack("<8sIQ", b"rcagents", 2, 0)
    (tmp_path / "1.checkpoint").write_bytes(fields + struct.pack("<I", zlib.crc32(fields)))
    with pytest.raises(InputError, match="later release"):
        FolderStore(tmp_path).load(1)
    assert FolderStore(tmp_path).checkpoints() == [1]


def test_a_write_that_fails_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError("No space left on device")

    FolderStore(tmp_path).record({"term": 1})
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError):
        FolderStore(tmp_path).record({"term": 2})
    assert [path.name for path in tmp_path.iterdir()] == ["ledger"]
    assert FolderStore(tmp_path).ledger() == {"term": 1}


def test_only_the_kept_checkpoints_stay_and_a_damaged_one_is_no_longer_offered(tmp_path):
    store = FolderStore(tmp_path)
    for number in range(8, 13):
        store.save(number, {"x": np.full(3, float(number))}, store.checkpoints()[-2:])
    assert store.checkpoints() == [10, 11, 12]
    (tmp_path / "12.checkpoint").write_bytes(b"")
    with pytest.raises(DamagedError, match=r"12\.checkpoint is damaged"):
        store.load(12)
    assert store.checkpoints() == [10, 11]
    assert store.load(11)["x"].flags.writeable


def test_checkpoints_of_unknown_origin_are_never_used(tmp_path):
    store = FolderStore(tmp_path)
    store.bind({"problem.radius": 1.0}, "")
    store.save(1, {}, [])
    (tmp_path / "identity").write_bytes((tmp_path / "identity").read_bytes()[:-5])
    store.bind({"problem.radius": 2.0}, "")
    assert store.checkpoints() == []
