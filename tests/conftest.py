import pytest


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of other things, to which drawing would only add time."""
    monkeypatch.setattr("blockflow.pictures.run.RunPictures.png", lambda self: b"")
    monkeypatch.setattr("blockflow.pictures.run.RunPictures.html", lambda self, text: "")
