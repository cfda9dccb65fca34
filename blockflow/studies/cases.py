"""The diagrams of a study, each checked before any run starts."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core.errors import InputError, Problems, Where
from blockflow.diagram import Diagram, PathLike, document_of, graph_of, load
from blockflow.language.documents.variants import apply_setting
from blockflow.studies.provenance import Provenance, files_digest

BASE = "base"  # the diagram as written, with no variant laid over it
MOST_RUNS = 1_000_000

_log = logging.getLogger("blockflow")


class Setting(NamedTuple):
    path: str
    value: Any
    where: Where | None = None


Settings = Mapping[str, Any] | Sequence[Setting] | None


@dataclass(frozen=True, eq=False)
class Case:
    """A diagram to run on several seeds. key: names its stored runs. contents: a digest of its files."""

    diagram: Diagram
    key: str
    files: tuple[Path, ...]
    contents: str
    packages: tuple[str, ...]

    @classmethod
    def of(cls, diagram: Diagram, provenance: Provenance) -> "Case":
        graph = graph_of(diagram, seed=0)
        for node in graph.with_role("external"):
            raise InputError(
                f"{node.label} waits for a program to step it. A study needs a plant.", node.where
            )
        packages = tuple(provenance.packages(graph))
        return cls(diagram, provenance.key(graph), tuple(graph.files), files_digest(graph.files), packages)


def variants_of(
    source: Diagram | PathLike, names: Iterable[str], settings: Settings, steps: int | None
) -> dict[str, Diagram]:
    """Each named variant, with the settings applied over it. With no names, every variant."""
    diagram = source if isinstance(source, Diagram) else load(source)
    chosen = ([names] if isinstance(names, str) else list(names)) or diagram.variants or [BASE]
    variants = {
        name: diagram.copy() if name == BASE and BASE not in diagram.variants else diagram.variant(name)
        for name in chosen
    }
    given = [
        Setting(*item) for item in (settings.items() if isinstance(settings, Mapping) else settings or ())
    ]
    for setting in [*given, *[Setting("steps", steps)] * (steps is not None)]:
        if setting.path == "seed":
            raise InputError("A study sets the seed of each run. Use --seeds.", setting.where)
        for name in taking(variants, setting.path):
            apply_setting(document_of(variants[name]), *setting)
    return variants


def taking(variants: Mapping[str, Diagram], path: str) -> list[str]:
    """The variants that have a parameter. Where none has it, all of them, so that checking refuses it."""
    names = [name for name, diagram in variants.items() if _has(diagram, path)] or list(variants)
    if others := [name for name in variants if name not in names]:
        _log.info("%s does not apply to %s.", path, ", ".join(others))
    return names


def changed(diagram: Diagram, settings: Iterable[Setting]) -> Diagram:
    copy = diagram.copy()
    for setting in settings:
        apply_setting(document_of(copy), *setting)
    return copy


def checked(variants: Mapping[str, Diagram], provenance: Provenance) -> dict[str, Case]:
    """The cases, or all their errors together. An error that only some variants have names them."""
    cases, found = {}, dict[Any, list[str]]()
    for name, diagram in variants.items():
        try:
            cases[name] = Case.of(diagram, provenance)
        except InputError as error:
            for problem in error.problems:
                found.setdefault(problem, []).append(name)
    problems = Problems()
    for (message, where), names in found.items():
        problems.add(
            message if len(names) == len(variants) else f"in variant {', '.join(names)}: {message}", where
        )
    problems.raise_if_any()
    return cases


def seed_list(seeds: int | Iterable[int], cases: int = 1) -> list[int]:
    """A count stands for the seeds from 0."""
    given = seeds if isinstance(seeds, Iterable) else range(whole_number("seeds", seeds, 1))
    listed = given if isinstance(given, range) else list(given)
    if (runs := len(listed) * cases) > MOST_RUNS:
        raise InputError(f"That makes {runs:,} runs, past the limit of {MOST_RUNS:,}. Ask for fewer.")
    if not listed or len(set(listed)) < len(listed):
        raise InputError("seeds must be a count, or a list of seeds with none given twice.")
    return [whole_number("A seed", seed, 0) for seed in listed]


def whole_number(name: str, value: Any, least: int) -> int:
    if not hasattr(value, "__index__") or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def _has(diagram: Diagram, path: str) -> bool:
    document = document_of(diagram)
    first, _, rest = path.partition(".")
    parameter = rest.partition(".")[0].partition("[")[0]
    if not rest or first == "params" or first in document.tree["params"]:
        return True
    try:
        kind = document.registry(Problems()).find(document.tree["blocks"][first]["type"])
    except (InputError, KeyError, TypeError):
        return False
    return parameter == "type" or parameter in kind.model_fields
