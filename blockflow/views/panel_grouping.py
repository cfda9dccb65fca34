"""Which signals share a panel: as the scopes say, or else outputs with references, and inputs below."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

from blockflow.language.graph.graph import Graph
from blockflow.language.text.yaml_reader import parse_yaml
from blockflow.views.loop_facts import LoopFacts
from blockflow.views.signal_roles import Meaning, meaning_of

# Up to this many entries of an output, or unrelated signals, get a panel each.
_MOST_APART = 4
# A signal is flattened where it spans less than this share of its panel. To prevent that, a panel becomes up to so
# many.
_FLAT, _MOST_BY_SIZE = 0.04, 6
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
    bounds: tuple[float, ...] = ()
    is_unweighted: bool = False


class Group(NamedTuple):
    """The traces of one panel. The first group of a scope carries its title. `is_chosen`: by the scope's `panels`."""

    label: str
    traces: list[Trace]
    title: str = ""
    is_chosen: bool = False


class ScopeTraces(NamedTuple):
    """The traces of one scope, and its parameters."""

    name: str
    traces: list[Trace]
    settings: Mapping[str, Any]

    def named(self, names: Any) -> list[Trace]:
        """Those that one name or a list of names picks, each of a port or of one entry."""
        wanted = names if isinstance(names, list) else [names]
        return [t for name in wanted for t in self.traces if name in (t.port, f"{t.port}[{t.entry}]")]


def scopes_of(widths: Mapping[str, int], diagram: Graph | str) -> list[ScopeTraces]:
    """Those of a recording's signals. `diagram` is only its text for a result from disk."""
    facts = LoopFacts(diagram) if isinstance(diagram, Graph) else None
    signals, settings, scopes = (
        _grouped(widths, lambda signal: signal.rpartition(".")[0]),
        _scope_settings(diagram),
        [],
    )
    for name in [*(name for name in settings if name in signals), *sorted(signals.keys() - settings.keys())]:
        own = settings.get(name, {})
        traces = [t for signal in signals[name] for t in _traces(signal, widths[signal], facts, own)]
        traces = _with_named_references(traces, own.get("labels") or {})
        counts = Counter(trace.name for trace in traces)
        traces = [t._replace(name=f"{t.port}: {t.name}") if counts[t.name] > 1 else t for t in traces]
        scopes.append(ScopeTraces(name, traces, own))
    return scopes


def arrange(scopes: list[ScopeTraces], elsewhere: Container[Trace] = ()) -> list[Group]:
    """The panels against time. Traces that are shown `elsewhere` get one only where a scope's `panels` says so."""
    groups = []
    for scope in scopes:
        panels = scope.settings.get("panels") or []
        labelled = panels.items() if isinstance(panels, dict) else (("", names) for names in panels)
        own = [
            group_of(members, str(label))._replace(is_chosen=True)
            for label, names in labelled
            if (members := scope.named(names))
        ]
        placed = {trace for group in own for trace in group.traces}
        own += _default_groups(
            [t for t in scope.traces if not (t in placed or t in elsewhere or t.is_unweighted)]
        )
        title = str(scope.settings.get("title") or scope.name * (len(scopes) > 1))
        groups += [group._replace(title="" if index else title) for index, group in enumerate(own)]
    return groups


def apart_by_size(group: Group, ranges: Mapping[str, tuple[float, float]]) -> list[Group]:
    """Splits a default panel in which one signal would flatten another. A reference stays with its output."""
    is_tracking = any(trace.meaning == "output" for trace in group.traces)
    units = _grouped(group.traces, lambda trace: trace.entry if is_tracking else trace.column).values()
    panels: list[list[list[Trace]]] = []

    def span(traces: Iterable[Trace]) -> float:
        ends = [end for trace in traces for end in ranges[trace.column] if end == end]
        return max(ends, default=0.0) - min(ends, default=0.0)

    def fits(members: list[list[Trace]]) -> bool:
        whole = span(itertools.chain(*members))
        return not any(1e-9 * whole < span(unit) < _FLAT * whole for unit in members)

    for unit in sorted(units, key=span, reverse=True):
        if (home := next((members for members in panels if fits([*members, unit])), None)) is None:
            panels.append(home := [])
        home.append(unit)
    if group.is_chosen or not 1 < len(panels) <= _MOST_BY_SIZE:
        return [group]
    parts = sorted(
        sorted(group.traces.index(trace) for unit in members for trace in unit) for members in panels
    )
    first, *rest = (group_of([group.traces[index] for index in part]) for part in parts)
    return [first._replace(title=group.title), *rest]


def _scope_settings(diagram: Graph | str) -> dict[str, Mapping[str, Any]]:
    if isinstance(diagram, str):
        return dict(parse_yaml(diagram, "diagram.yaml")["blocks"])
    return {name: dict(node.block) for name, node in diagram.nodes.items() if node.block.role == "scope"}


def _traces(signal: str, width: int, facts: LoopFacts | None, settings: Mapping[str, Any]) -> Iterable[Trace]:
    port, meaning = signal.rpartition(".")[2], meaning_of(signal, facts)
    label, unit = (settings.get("labels") or {}).get(port), (settings.get("units") or {}).get(port, "")
    # A port's own name, unless it is a bare letter, says more than a plant's name for its one entry.
    declared = facts.names(signal) if facts and label is None and (width > 1 or len(port) == 1) else ()
    for entry in range(width):
        index = f"[{entry}]" * (width > 1)
        name = (
            label[entry]
            if isinstance(label, list)
            else (declared and declared[entry]) or f"{label or port}{index}"
        )
        own_unit = unit[entry] if isinstance(unit, list) else unit
        trace = Trace(signal + index, port, entry, width, str(name), str(own_unit), meaning)
        if facts is not None:
            is_unweighted = meaning == "reference" and facts.is_unweighted(signal, entry)
            trace = trace._replace(bounds=facts.bounds(signal, entry), is_unweighted=is_unweighted)
        yield trace


def _with_named_references(traces: list[Trace], labels: Container[str]) -> list[Trace]:
    """An entry of a reference takes the name that the plant gives its output."""
    unlabelled = [trace for trace in traces if trace.port not in labels and trace.width > 1]
    outputs = {(t.width, t.entry): t.name for t in unlabelled if t.meaning == "output" and "[" not in t.name}
    names = {
        t: f"{name} {t.port}"
        for t in unlabelled
        if t.meaning == "reference" and (name := outputs.get((t.width, t.entry)))
    }
    return [trace._replace(name=names.get(trace, trace.name)) for trace in traces]


def _default_groups(traces: list[Trace]) -> list[Group]:
    tracking = [trace for meaning in _TRACKING for trace in traces if trace.meaning == meaning]
    inputs, others = ([trace for trace in traces if trace.meaning == kind] for kind in ("input", "other"))
    few = len({trace.port for trace in others}) <= _MOST_APART
    together = itertools.chain(
        _grouped(tracking, lambda trace: (trace.width, trace.entry * (trace.width <= _MOST_APART))).values(),
        _grouped(others, lambda trace: trace.port * few).values(),
        [inputs] if inputs else [],
    )
    return [group_of(members) for alike in together for members in _by_unit(alike)]


def _by_unit(traces: list[Trace]) -> Iterable[list[Trace]]:
    """A trace with no unit, as a reference often is, joins the first that has one."""
    first = next((trace.unit for trace in traces if trace.unit), "")
    return _grouped(traces, lambda trace: trace.unit or first).values()


def group_of(traces: list[Trace], label: str = "") -> Group:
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
