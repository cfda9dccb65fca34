"""Limits on a table, which hold for what a compressed file unpacks to. docs/data.md states them."""

from blockflow.core.errors import InputError, Where
from blockflow.data.decoding import MEGABYTE

MAX_BYTES = 128 * MEGABYTE
MAX_LINES = 5_000_000
MAX_COLUMNS = 2000
SAMPLE_ROWS = 400  # from which a table's layout is worked out


def require_bytes(size: float, path: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"this file unpacks to over the limit of {MAX_BYTES / MEGABYTE:g} MB. Split or trim it.",
            Where(path),
        )


def require_lines(count: int, path: str) -> None:
    if count > MAX_LINES:
        raise InputError(f"this file has over {MAX_LINES:,} lines. Split or trim it.", Where(path))


def require_columns(count: int, path: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"this file has over {MAX_COLUMNS:,} columns. Keep those that you need.", Where(path)
        )
