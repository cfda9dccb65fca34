"""The values that a parameter takes in a sweep or a search: `5,10,20`, or a range such as `0.1..10:log:7`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Where
from blockflow.data.plain_values import plain
from blockflow.data.table_writer import shown
from blockflow.diagram import Diagram, graph_of
from blockflow.language.text.yaml_reader import parse_yaml
from blockflow.studies.cases import MOST_RUNS, Setting, changed

if TYPE_CHECKING:
    from blockflow.views.study_plots.parameter_points import Parameter

Space = Mapping[str, str | Iterable[Any]]

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.(?!\.)\s*({_NUMBER})((?:\s*:\s*(?:log|[0-9]{{1,18}}))*)")
_LOOKS_LIKE_A_RANGE = re.compile(rf"{_NUMBER}\s*(\.\.|:)|[^,/\\]*\.\.[^/\\]*$")
_FORMS = "Write a list, as in 5,10,20, or a range, as in 0.1..10, 0.1..10:log or 0.1..10:log:7 for 7 points."


@dataclass(frozen=True)
class Choices:
    path: str
    where: Where
    values: list[Any]
    log = False

    def grid(self) -> list[Any]:
        return self.values

    def draw(self, random: np.random.Generator) -> Any:
        return self.values[random.integers(len(self.values))]

    def extremes(self) -> list[Any]:
        return self.values


@dataclass(frozen=True)
class Range:
    """Both ends belong to it. whole: the parameter takes only whole numbers."""

    path: str
    where: Where
    low: float
    high: float
    log: bool = False
    points: int = 5
    whole: bool = False

    def grid(self) -> list[Any]:
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)
        # Twelve digits, so that 0.3 is the 0.3 that a user would type.
        return list(dict.fromkeys(round(x) if self.whole else float(f"{x:.12g}") for x in spaced.tolist()))

    def draw(self, random: np.random.Generator) -> Any:
        low, high = self.low - self.whole / 2, self.high + self.whole / 2
        x = math.exp(random.uniform(math.log(low), math.log(high))) if self.log else random.uniform(low, high)
        x = min(max(x, self.low), self.high)
        return round(x) if self.whole else x

    def extremes(self) -> list[Any]:
        return [round(end) if self.whole else end for end in (self.low, self.high)]


Axis = Choices | Range


def read_space(space: Space, diagrams: Iterable[Diagram]) -> list[Axis]:
    if not isinstance(space, Mapping) or not space:
        raise InputError(f"Name a parameter and its values, as in --over ctrl.horizon=5,10,20. {_FORMS}")
    axes, diagrams = [read_axis(path, values) for path, values in space.items()], list(diagrams)
    return [_with_its_kind(axis, axes, diagrams) if isinstance(axis, Range) else axis for axis in axes]


def read_axis(path: str, values: str | Iterable[Any]) -> Axis:
    where = Where(f"--over {path}={values}"[:70] if isinstance(values, str) else f"--over {path}")
    if option := {"seed": "--seeds", "variant": "--variant"}.get(path):
        raise InputError(f"The {path} is no parameter. Use {option}.", where)
    if isinstance(values, str):
        if match := _RANGE.fullmatch(values.strip()):
            return _range(path, where, match)
        if _LOOKS_LIKE_A_RANGE.match(values.strip()):
            raise InputError(f"This is not a range. {_FORMS}", where)
        values = parse_yaml(f"[{values}]", where.source, numbered=False)
    listed = [_bare(value) for value in values] if isinstance(values, Iterable) else []
    if not listed:
        raise InputError(f"There are no values here. {_FORMS}", where)
    return Choices(path, where, listed)


def settings_at(axes: Sequence[Axis], values: Iterable[Any]) -> list[Setting]:
    return [Setting(axis.path, value, axis.where) for axis, value in zip(axes, values, strict=True)]


def label(axes: Sequence[Axis], point: Iterable[Any]) -> str:
    return ", ".join(f"{axis.path}={shown(value)}" for axis, value in zip(axes, point, strict=True))


def for_plots(axes: Sequence[Axis]) -> list["Parameter"]:
    from blockflow.views.study_plots.parameter_points import Parameter

    return [
        Parameter(
            axis.path, axis.grid(), are_numbers(axis.grid()), axis.log if isinstance(axis, Range) else None
        )
        for axis in axes
    ]


def as_array(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers as a numeric array, and anything else as one object an entry."""
    return np.array(values) if are_numbers(values) else np.fromiter(values, object)


def are_numbers(values: Iterable[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def _range(path: str, where: Where, match: re.Match[str]) -> Range:
    low, high, words = float(match[1]), float(match[2]), re.findall(r"\w+", match[3])
    counts = [int(word) for word in words if word != "log"]
    if not low < high or not math.isfinite(high - low):
        raise InputError("A range goes from a lower number to a higher one.", where)
    if "log" in words and low <= 0:
        raise InputError("A logarithmic range must start above zero.", where)
    if len(counts) > 1 or not all(2 <= count <= MOST_RUNS for count in counts):
        raise InputError(f"A range takes one number of points, from 2 to {MOST_RUNS:,}.", where)
    return Range(path, where, low, high, "log" in words, *counts)  # type: ignore[arg-type]


def _with_its_kind(axis: Range, axes: list[Axis], diagrams: list[Diagram]) -> Range:
    """`0..1` means reals for a leak and whole numbers for a delay, so ask the diagram which it takes."""
    if axis.low % 1 or axis.high % 1:
        return axis

    def messages(diagram: Diagram, value: float) -> set[str]:
        others = [other.extremes()[0] for other in axes]
        try:
            graph_of(changed(diagram, [*settings_at(axes, others), Setting(axis.path, value)]))
        except InputError as error:
            return {problem.message for problem in error.problems}
        return set()

    def wants_whole(diagram: Diagram) -> bool:
        new = messages(diagram, axis.low + 0.5) - messages(diagram, int(axis.low))
        return any("integer" in message or "whole number" in message for message in new)

    return replace(axis, whole=any(map(wants_whole, diagrams)))


def _bare(value: Any) -> Any:
    return plain(value) if isinstance(value, np.ndarray | np.generic | list | tuple) else value
