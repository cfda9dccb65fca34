import logging
import os
import signal

import pytest

# Side by side, one worker's waiting threads would take the other's core.
os.environ.setdefault("GOMP_SPINCOUNT", "0")


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of other things, to which drawing would only add time."""
    monkeypatch.setattr("blockflow.views.run_report.RunReport.png", lambda self: b"")
    monkeypatch.setattr("blockflow.views.run_report.RunReport.html", lambda self, text: "")


@pytest.fixture(autouse=True, scope="session")
def _hear_interrupts():
    """A shell's background job ignores Ctrl-C, and so would the commands to which tests send it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _all_compiles(request):
    """Code that falls back to Python gives right results, so only this notices.

    A test that expects it takes `caplog`.
    """
    logger, notes = logging.getLogger("blockflow"), []

    def note(record):
        if getattr(record, "topic", "").startswith("slower"):
            notes.append(record.getMessage())
        return True

    logger.addFilter(note)
    yield
    logger.removeFilter(note)
    assert "caplog" in request.fixturenames or not notes, notes
