"""What `blockflow edit` refuses. Its page is tested in tests/blockflow/editor/."""

import socket

import pytest

from blockflow.cli.edit_command import edit
from blockflow.core.errors import InputError


def test_a_folder_or_a_file_that_is_no_text_is_refused(tmp_path):
    (tmp_path / "book.yaml").write_bytes(b"PK\x03\x04")
    for path, cause in [(tmp_path, "is a folder"), (tmp_path / "book.yaml", "zip archive")]:
        with pytest.raises(InputError, match=cause):
            edit(str(path), no_browser=True)


def test_a_port_in_use_is_refused_and_a_bundled_diagram_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as own, pytest.raises(InputError, match="Choose another"):
        edit("cruise", port=own.getsockname()[1], no_browser=True)
    assert list(tmp_path.iterdir()) == []
