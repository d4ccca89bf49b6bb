import os

import pytest

from plcdiag.core.files import PRIVATE, draft_of, write_whole


def test_a_write_that_fails_or_is_not_wanted_leaves_the_old_file_alone(tmp_path, monkeypatch):
    path = tmp_path / "tags.csv"
    assert write_whole(path, b"old")
    assert not write_whole(path, b"new", only_if=lambda draft: draft.read_bytes() != b"new")
    monkeypatch.setattr(os, "fsync", lambda _: os.close(-1))
    with pytest.raises(OSError):
        write_whole(path, b"new")
    assert [(one.name, one.read_bytes()) for one in tmp_path.iterdir()] == [("tags.csv", b"old")]


@pytest.mark.skipif(os.name != "posix", reason="Windows has no file modes")
def test_a_private_file_is_private_even_after_a_crash_left_an_open_draft(tmp_path):
    draft_of(tmp_path / "key").touch(0o644)
    write_whole(tmp_path / "key", b"secret", mode=PRIVATE)
    assert (tmp_path / "key").stat().st_mode & 0o777 == 0o600
