"""Each folder beside this file that is named for a commit holds what that release promised and stored."""

import json
import zipfile
from pathlib import Path

import pytest

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def released(request):
    return request.param


@pytest.fixture
def promised(released):
    return json.loads((released / "interface.json").read_text())


@pytest.fixture
def stored(released, tmp_path):
    with zipfile.ZipFile(released / "stored.zip") as archive:
        archive.extractall(tmp_path)
    return tmp_path
