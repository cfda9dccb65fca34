"""Dicts and lists that remember where each entry was written."""

from typing import Any

from blockflow.core.errors import Where


class Spot(Where):
    """A place that also knows its column, by which the editor tells apart the values on one line."""

    column = 0


class Map(dict[str, Any]):
    def __init__(self, where: Where | None = None) -> None:
        super().__init__()
        self.where = where
        self.places: dict[str, Where | None] = {}

    def put(self, key: str, value: Any, where: Where | None) -> None:
        self[key], self.places[key] = value, where

    def discard(self, key: str) -> None:
        self.pop(key, None)
        self.places.pop(key, None)


class Seq(list[Any]):
    def __init__(self, where: Where | None = None) -> None:
        super().__init__()
        self.where = where
        self.places: dict[int, Where | None] = {}

    def put(self, value: Any, where: Where | None) -> None:
        self.places[len(self)] = where
        self.append(value)


def place(container: Any, *path: str | int) -> Where | None:
    """Where the entry at `path` was written, or else the nearest thing around it."""
    where = getattr(container, "where", None)
    for key in path:
        if key not in getattr(container, "places", ()):
            break
        where = container.places[key] or where
        container = container[key]
    return where


def copy_map(original: dict[str, Any] | None) -> Map:
    copy = Map(place(original))
    for key, value in (original or {}).items():
        copy.put(key, value, place(original, key))
    return copy


def copy_seq(original: list[Any] | None) -> Seq:
    copy = Seq(place(original))
    for index, value in enumerate(original or []):
        copy.put(value, place(original, index))
    return copy


def brief(value: Any) -> str:
    """A user's value, short enough to quote in a message."""
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = "nothing" if value is None or str(value) == "" else repr(value)
    return text if len(text) <= 60 else text[:59] + "…"
