"""While blocks start for an export, they must choose code that needs no Python, no threads and no special processor."""

import contextlib
import contextvars
from collections.abc import Iterator

_is_exporting = contextvars.ContextVar("is_exporting", default=False)


def is_exporting() -> bool:
    """Whether the block that asks is being started for an export, and so must choose code that needs no Python."""
    return _is_exporting.get()


@contextlib.contextmanager
def exporting() -> Iterator[None]:
    token = _is_exporting.set(True)
    try:
        yield
    finally:
        _is_exporting.reset(token)
