"""What can go wrong, in the two kinds a user tells apart: bad input and a run that failed."""

import difflib
import heapq
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

# Past this many, looking for more would keep the user waiting for a list that nobody reads.
_ENOUGH_PROBLEMS = 100


class Where(NamedTuple):
    """A place in the user's input: a file and line, or a command-line option."""

    source: str
    line: int | None = None

    def __str__(self) -> str:
        return self.source if self.line is None else f"{self.source}:{self.line}"


class Problem(NamedTuple):
    message: str
    where: Where | None = None

    def __str__(self) -> str:
        return self.message if self.where is None else f"{self.where}: {self.message}"


class BlockflowError(Exception):
    """An error whose message is meant for the user, and needs no traceback."""


class InputError(BlockflowError):
    """A diagram, table or option is wrong. `where` names the file, and `problems` lists all that was found."""

    def __init__(self, message: str, where: Where | str | None = None, *more: Problem) -> None:
        where = Where(where) if isinstance(where, str) else where
        super().__init__(message, where, *more)
        self.problems = [Problem(message, where), *more]

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(BlockflowError):
    """A run stopped early. `result` holds the signals up to that point, if it had begun."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class EndOfRun(BlockflowError):
    """Raised by a block's `output` to end the run before that tick, with the status `done`. The message says why."""


class Problems(list[Problem]):
    """Gathers problems, so that a user sees them all at once."""

    def add(self, message: str, where: Where | None = None) -> None:
        self.append(Problem(message, where))

    @contextmanager
    def gathering(self, where: Where | None = None) -> Iterator[None]:
        """Note an InputError and carry on. `where` places the problems that have no place of their own."""
        try:
            yield
        except InputError as error:
            self.extend(Problem(message, place or where) for message, place in error.problems)
            if len(self) > _ENOUGH_PROBLEMS and len(set(self)) > _ENOUGH_PROBLEMS:
                self.raise_if_any()

    def raise_if_any(self) -> None:
        if self:
            first, *more = sorted(dict.fromkeys(self), key=_position)
            raise InputError(first.message, first.where, *more)


def _position(problem: Problem) -> tuple[str, int]:
    source, line = problem.where or Where("")
    return source, line or 0


def suggest(name: str, known: Iterable[str]) -> str:
    """For a message about a misspelt `name`: a sentence that suggests the nearest of `known`, or else lists them."""
    choices = sorted(known)
    by_folded_name, typed = {choice.casefold(): choice for choice in choices}, name[:100].casefold()
    # difflib is slow among thousands of names, so it sees only those with nearly the same letters.
    letters = set(typed)
    likely = heapq.nsmallest(100, by_folded_name, key=lambda choice: len(letters ^ set(choice)))
    for nearest in difflib.get_close_matches(typed, likely, n=1, cutoff=0.65):
        return f"Did you mean '{by_folded_name[nearest]}'?"
    if not choices:
        return "There are none."
    return f"Choose from: {', '.join(choices[:20])}{', …' if len(choices) > 20 else '.'}"
