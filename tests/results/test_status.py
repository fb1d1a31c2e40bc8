"""What `rcagents status` makes of a folder."""

from rcagents.results.layout import LOCK
from rcagents.results.status import StatusNote, read_status
from rcagents.runtime.storage.disk import locked
from tests.processes import rcagents


def test_a_run_has_ended_once_its_note_is_gone_though_its_process_lives(tmp_path):
    rcagents("demo", "--rounds", "20", "--out", "out", cwd=tmp_path)
    out = tmp_path / "out"
    ended = read_status(out)
    assert (ended["status"], ended["rounds"]) == ("round_limit", 20)
    with locked(out / LOCK):
        note = StatusNote(out)
        note.begin()
        assert read_status(out)["status"] == "running"
        note.end()
        assert read_status(out) == ended
