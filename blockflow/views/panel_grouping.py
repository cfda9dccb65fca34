"""Which signals share a panel: as the scopes say, or else outputs with references, and inputs below."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from blockflow.language.graph.graph import Graph
from blockflow.language.text.yaml_reader import parse_yaml
from blockflow.views.signal_roles import Meaning, meanings

# Up to this many entries of an output, or unrelated signals, get a panel each.
_MOST_APART = 4
_TRACKING = ("output", "estimate", "reference")


class Trace(NamedTuple):
    """One entry of a recorded signal. `column` is its header in signals.csv."""

    column: str
    port: str
    entry: int
    width: int
    name: str
    unit: str
    meaning: Meaning


class Group(NamedTuple):
    """The traces of one panel. The first group of a scope carries its title."""

    label: str
    traces: list[Trace]
    title: str = ""


def arrange(widths: Mapping[str, int], diagram: Graph | str) -> list[Group]:
    """The panels for a recording's signals. `diagram` is only its text for a result from disk."""
    meaning = meanings(list(widths), diagram if isinstance(diagram, Graph) else None)
    scopes = _grouped(widths, lambda signal: signal.rpartition(".")[0])
    settings, groups = _scope_settings(diagram), []
    for scope in [*(name for name in settings if name in scopes), *sorted(scopes.keys() - settings.keys())]:
        own = settings.get(scope, {})
        traces = [
            t for signal in scopes[scope] for t in _traces(signal, widths[signal], meaning[signal], own)
        ]
        chosen = _chosen_groups(traces, own.get("panels") or [])
        placed = {trace for group in chosen for trace in group.traces}
        first, *rest = *chosen, *_default_groups([trace for trace in traces if trace not in placed])
        groups += [first._replace(title=str(own.get("title") or scope * (len(scopes) > 1))), *rest]
    return groups


def _scope_settings(diagram: Graph | str) -> dict[str, Mapping[str, Any]]:
    if isinstance(diagram, str):
        return dict(parse_yaml(diagram, "diagram.yaml")["blocks"])
    return {name: dict(node.block) for name, node in diagram.nodes.items() if node.block.role == "scope"}


def _traces(signal: str, width: int, meaning: Meaning, settings: Mapping[str, Any]) -> Iterable[Trace]:
    port = signal.rpartition(".")[2]
    label, unit = (settings.get("labels") or {}).get(port, port), (settings.get("units") or {}).get(port, "")
    for entry in range(width):
        index = f"[{entry}]" * (width > 1)
        name = label[entry] if isinstance(label, list) else f"{label}{index}"
        own_unit = unit[entry] if isinstance(unit, list) else unit
        yield Trace(signal + index, port, entry, width, str(name), str(own_unit), meaning)


def _chosen_groups(traces: list[Trace], panels: Any) -> list[Group]:
    by_port = _grouped(traces, lambda trace: trace.port)
    by_name = by_port | {f"{trace.port}[{trace.entry}]": [trace] for trace in traces}
    groups = []
    for label, names in panels.items() if isinstance(panels, dict) else (("", names) for names in panels):
        listed = names if isinstance(names, list) else [names]
        if members := [trace for name in listed for trace in by_name.get(name, ())]:
            groups.append(_group(members, str(label)))
    return groups


def _default_groups(traces: list[Trace]) -> list[Group]:
    tracking = [trace for meaning in _TRACKING for trace in traces if trace.meaning == meaning]
    inputs, others = ([trace for trace in traces if trace.meaning == kind] for kind in ("input", "other"))
    few = len({trace.port for trace in others}) <= _MOST_APART
    together = itertools.chain(
        _grouped(tracking, lambda trace: (trace.width, trace.entry * (trace.width <= _MOST_APART))).values(),
        _grouped(others, lambda trace: trace.port * few).values(),
        [inputs] if inputs else [],
    )
    return [_group(members) for alike in together for members in _by_unit(alike)]


def _by_unit(traces: list[Trace]) -> Iterable[list[Trace]]:
    """A trace with no unit, as a reference often is, joins the first that has one."""
    first = next((trace.unit for trace in traces if trace.unit), "")
    return _grouped(traces, lambda trace: trace.unit or first).values()


def _group(traces: list[Trace], label: str = "") -> Group:
    leading = [trace for trace in traces if trace.meaning not in ("reference", "estimate")] or traces
    names = [trace.name for trace in leading]
    if len(names) > 2:
        names = list(dict.fromkeys(trace.name.partition("[")[0] for trace in leading))
    units = ", ".join(dict.fromkeys(trace.unit for trace in traces if trace.unit))
    label = label or (", ".join(names) if len(names) <= _MOST_APART else "")
    return Group(f"{label} ({units})".strip() if units else label, traces)


def _grouped(items: Iterable[Any], key: Callable[[Any], Hashable]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)
