"""What pydantic and the blocks themselves find wrong, in plain words and at the line where it was written."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from blockflow.core.errors import InputError, Problem, Problems, Where, suggest
from blockflow.core.parameters import ParameterError
from blockflow.language.text.line_numbers import brief, place


def report_invalid(
    error: ValidationError, label: str, entry: Any, failed: set[str], problems: Problems
) -> set[str]:
    """Note one problem for each parameter at fault, besides those that have `failed` already, and return them."""
    culprits: set[str] = set()
    for detail in sorted(error.errors(), key=_is_about_another_kind):
        key = str(detail["loc"][0]) if detail["loc"] else ""
        follows_from_another = key in failed | culprits or (failed and not key)
        if not follows_from_another:
            problems.append(_problem(detail, label, entry))
            culprits.add(key)
    return culprits


@contextmanager
def reported_at(label: str, entry: object, where: Where | None) -> Iterator[None]:
    """Turn what a block raises while it is set up into an error at its line, or at the line of its own code."""
    try:
        yield
    except ParameterError as error:
        raise InputError(_sentence(f"{label}: {error}"), _parameter_place(entry, error) or where) from None
    except InputError as error:
        (message, own_place), *more = error.problems
        raise InputError(message, own_place or where, *more) from None
    except MemoryError:
        raise InputError(f"{label} needs more memory than there is. Make it smaller.", where) from None
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        message = f"{label} raised {type(error).__name__} at {frame.filename}:{frame.lineno}: {error}"
        raise InputError(message, where) from error


def _is_about_another_kind(detail: ErrorDetails) -> bool:
    """Where a parameter takes a word or a number, what is said of the kind that was not given would mislead."""
    return (detail["type"] == "literal_error") != isinstance(detail["input"], str)


def _problem(detail: ErrorDetails, label: str, entry: Any) -> Problem:
    if isinstance(cause := detail.get("ctx", {}).get("error"), ParameterError):
        return Problem(_sentence(f"{label}: {cause}"), _parameter_place(entry, cause))
    path = _written_path(entry, detail["loc"])
    if detail["type"] == "missing":
        return Problem(
            f"{label} needs a value for '{'.'.join(map(str, detail['loc']))}'.", place(entry, *path)
        )
    subject = f"{label}: {'.'.join(map(str, path))}".rstrip()
    return Problem(_sentence(f"{subject} {_complaint(detail)}"), place(entry, *path))


def _parameter_place(entry: Any, error: ParameterError) -> Where | None:
    return place(entry, *(int(key) if key.isdecimal() else key for key in error.parameter.split(".")))


def _written_path(entry: Any, location: tuple[Any, ...]) -> list[int | str]:
    """Pydantic's location without its labels for the members of unions."""
    path = []
    for key in location:
        keys = range(len(entry)) if isinstance(entry, list) else entry
        if isinstance(keys, range | dict) and key in keys:
            path.append(key)
            entry = entry[key]
    return path


def _complaint(detail: ErrorDetails) -> str:
    if detail["type"] == "value_error":
        return str(detail["ctx"]["error"])
    if detail["type"] == "int_parsing_size":
        return "is too large for a whole number"
    if detail["type"] == "extra_forbidden":
        return "is not a known key"
    if detail["type"] == "literal_error" and isinstance(detail["input"], str):
        choices = re.findall(r"'([^']*)'", detail["ctx"]["expected"])
        return f"cannot be {brief(detail['input'])}. {suggest(detail['input'], choices)}"
    wanted = re.sub(r"^\w+ should", "must", detail["msg"]).partition(", unable")[0].partition(", got")[0]
    return f"{wanted.replace('valid ', '').replace('a integer', 'an integer')}, not {brief(detail['input'])}"


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?", "…")) else f"{text}."
