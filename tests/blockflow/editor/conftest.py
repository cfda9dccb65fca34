import pytest
from editing import LOOP, Editor
from helpers import write


@pytest.fixture
def editor(tmp_path):
    return Editor(write(tmp_path, LOOP))
