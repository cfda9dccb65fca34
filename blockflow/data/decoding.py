"""Reads a text file however an editor, a spreadsheet or Windows saved it, and writes it back the same way."""

import codecs
import difflib
import logging
import re
from collections import Counter
from os import PathLike
from pathlib import Path

from blockflow.core.errors import InputError, Where

log = logging.getLogger(__name__)

MEGABYTE = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BINARY_KINDS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"MATLAB 5.0": "a MAT-file",
    b"MATLAB 7.3": "a MAT-file",
}
# Western text has an accent here and there; other scripts fill whole words with high bytes.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def read_text(
    path: str | PathLike[str], *, max_bytes: int = 16 * MEGABYTE, encoding: str | None = None
) -> str:
    """Return the file's text, with no byte-order mark and with every line ending in LF.

    Without `encoding`, UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as
    Windows-1252, with a warning, if it looks like Western text, and refused if it does not.
    """
    return to_text(read_bytes(path, max_bytes=max_bytes), str(path), encoding)


def to_text(data: bytes, name: str, encoding: str | None) -> str:
    for signature, kind in _BINARY_KINDS.items():
        if data.startswith(signature):
            raise InputError(f"this file is {kind}. Save it as plain text or CSV.", Where(name))
    encoding = _marked_encoding(data) or encoding or _unmarked_encoding(data, name)
    # DOS programs end a file with Ctrl-Z, and loggers pad it with zeros.
    text = _unix_lines(_decode(data, encoding, name)).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            "this file holds zero bytes, so it is damaged or not text. Save it as UTF-8 text.",
            Where(name, line),
        )
    return text


def encoded_like(original: bytes, text: str, name: str) -> bytes:
    """`text` with the encoding, mark and line ends of the file that it was edited from.

    Where line ends are mixed, each line keeps its own. Text that a code page cannot hold makes the file UTF-8.
    """
    encoding = _marked_encoding(original) or _unmarked_encoding(original, name)
    raw = _decode(original, encoding, name)
    body = raw.lstrip("\ufeff").rstrip("\x1a\0")
    mark, _, padding = raw.partition(body) if body else (raw, "", "")
    pieces, lines = re.split(r"(\r\r\n|\r\n|\r|\n)", body), text.split("\n")
    old_ends = pieces[1::2]
    usual = Counter(old_ends).most_common(1)[0][0] if old_ends else "\n"
    ends = [usual] * (len(lines) - 1)
    if len(set(old_ends)) > 1:
        changes = difflib.SequenceMatcher(None, pieces[:-1:2], lines[:-1], False).get_opcodes()
        for _, old, old_stop, new, new_stop in changes:
            count = min(old_stop - old, new_stop - new)
            ends[new : new + count] = old_ends[old : old + count]
    whole = mark + "".join(line + end for line, end in zip(lines, [*ends, ""], strict=True)) + padding
    try:
        return whole.encode(encoding)
    except UnicodeEncodeError:
        return whole.encode("utf-8")


def read_bytes(path: str | PathLike[str], *, max_bytes: int) -> bytes:
    """Return the file's content, or say why it cannot be had."""
    where = Where(str(path))
    try:
        if Path(path).is_dir():
            raise InputError("this is a folder. Name a file in it.", where)
        with Path(path).open("rb") as file:
            # A pipe has no size, so the read is bounded as well.
            too_large = Path(path).stat().st_size > max_bytes
            data = b"" if too_large else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check its name and folder.", where) from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"this file cannot be read: {cause}.", where) from None
    if too_large or len(data) > max_bytes:
        limit = f"{max_bytes / MEGABYTE:g} MB"
        raise InputError(f"this file is over the limit of {limit}. Split or trim it.", where)
    return data


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _unmarked_encoding(data: bytes, name: str) -> str:
    # In UTF-16, every other byte of a digit or a Latin letter is zero.
    head = data[:4096].rstrip(b"\0")
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = _line_of(error)
    else:
        return "utf-8"
    lenient = data.decode("utf-8", "replace")
    broken = lenient.count("\ufffd")
    sound = len(lenient) - len(lenient.encode("ascii", "ignore")) - broken
    # A few bytes of another code page can pass for UTF-8 by chance, but not most of them.
    other_script = _OTHER_SCRIPT.search(data)
    if sound and (sound > 2 * broken or not other_script):
        raise InputError(
            "this line has a byte that is not UTF-8, though other text in the file is. Retype that character.",
            Where(name, line),
        )
    if other_script:
        raise InputError(
            "this is not UTF-8, and the file does not say which code page it uses. "
            "Save it as UTF-8 or, if it is a table, set the option encoding.",
            Where(name, line),
        )
    log.warning("%s:%d: this is not UTF-8, so it is read as Windows-1252.", name, line)
    return "cp1252"


def _decode(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"this is not valid {encoding} ({error.reason}). Save the file as UTF-8.",
            Where(name, _line_of(error)),
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"there is no text encoding {encoding!r}. Use a name such as utf-8, cp1251 or cp932.",
            Where(name),
        ) from None


def _line_of(error: UnicodeDecodeError) -> int:
    return _unix_lines(error.object[: error.start].decode("latin-1")).count("\n") + 1


def _unix_lines(text: str) -> str:
    # Python's csv module writes CR CR LF on Windows when a file is opened carelessly.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
