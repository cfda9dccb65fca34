"""What is to be drawn: a sheet for the diagram, and one for each different subsystem."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from blockflow.core.block import Block
from blockflow.core.model import Model
from blockflow.core.ports import Input, Output
from blockflow.language.documents.positions import Positions
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph
from blockflow.views.drawing.captions import Form, caption

OBSERVERS = ("scope", "metric")

Carries = Literal["scalar", "vector", "object"]


class Part(NamedTuple):
    """A block, a subsystem or one of its ports, or a tag or terminal that stands for the far end of a wire.

    lines: the text under its title. marks: what to write at each input of a circle.
    inputs, outputs: the ports to show, wired or not. With None it shows the wired ones, in the order that suits them.
    """

    title: str
    form: Form
    role: str = "math"
    lines: tuple[str, ...] = ()
    marks: tuple[tuple[str, str], ...] = ()
    names_ports: bool = False
    inputs: tuple[str, ...] | None = None
    outputs: tuple[str, ...] | None = None


class Connection(NamedTuple):
    source: End
    target: End
    carries: Carries


@dataclass
class Sheet:
    """`observed` holds the outputs that scopes and metrics read, each with the name it goes by there."""

    title: str = ""
    parts: dict[str, Part] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    observed: dict[End, tuple[str, Carries]] = field(default_factory=dict)
    positions: Positions = field(default_factory=dict)

    def with_tags(self, cut: Collection[Connection]) -> "Sheet":
        """Each of these connections starts at a tag that names its source, instead of at the source."""
        sheet = Sheet(self.title, dict(self.parts), [], dict(self.observed))
        for connection in self.connections:
            if connection in cut:
                source, target, carries = connection
                name = f"tag for {target}"
                sheet.parts[name] = Part(tag_title(self, source), "tag")
                if self.parts[target.block].role == "scope":
                    sheet.observed[connection.source] = target.port, carries
                sheet.observed.setdefault(connection.source, (sheet.parts[name].title, carries))
                connection = connection._replace(source=End(name))
            sheet.connections.append(connection)
        return sheet


def tag_title(sheet: Sheet, source: End) -> str:
    part = sheet.parts[source.block]
    return part.title + f".{source.port}" * part.names_ports


def sheets(graph: Graph) -> list[Sheet]:
    """Subsystems that would be drawn alike share a sheet."""
    levels: dict[str, Sheet] = {name: Sheet() for name in ("", *graph.subsystems)}
    roles: dict[str, set[str]] = defaultdict(set)
    for name, node in graph.nodes.items():
        level, _, own = name.rpartition("/")
        period = f"{node.site.dt:g} {graph.time_unit}" * (node.period > 1)
        levels[level].parts[own] = block_part(own, node.block, node.inputs, node.outputs, node.links, period)
        while level:
            roles[level].add(node.block.role)
            level = level.rpartition("/")[0]
    for name, (inputs, outputs, _) in graph.subsystems.items():
        level, _, own = name.rpartition("/")
        levels[level].parts[own] = subsystem_part(own, inputs, outputs, _main_role(roles[name]))
    for level, connection in dict.fromkeys(_hops(graph)):
        levels[level].connections.append(connection)
        for name, _ in connection[:2]:
            levels[level].parts.setdefault(name, port_part(name))
    alike = defaultdict(list)
    for name, sheet in levels.items():
        sheet.positions = {key: at for key, at in graph.layouts[name].items() if key in sheet.parts}
        if not sheet.positions:
            sheet.parts = {key: part._replace(inputs=None, outputs=None) for key, part in sheet.parts.items()}
        alike[not name, *sheet.parts.items(), *sheet.connections, *sheet.positions.items()].append(name)
    for names in alike.values():
        levels[names[0]].title = ", ".join(names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)
    return [
        sheet if (sheet := levels[names[0]]).positions else observers_aside(sheet) for names in alike.values()
    ]


def block_part(
    name: str,
    block: Block,
    inputs: Mapping[str, Input],
    outputs: Mapping[str, Output],
    wired: Collection[str],
    period: str,
) -> Part:
    form, lines, marks = caption(block, inputs, wired, period)
    has_choice = len(inputs) > 1 or len(outputs) > 1 or block.any_input is not None
    names_ports = (has_choice or any(output.kind for output in outputs.values())) and form == "box"
    # A model is fed back from below, so it stands beneath the signals that come from ahead.
    in_order = sorted(inputs, key=lambda port: (inputs[port].optional, inputs[port].kind is Model))
    shown = tuple(in_order if block.role == "controller" else inputs)
    return Part(name, form, block.role, lines, tuple(marks.items()), names_ports, shown, tuple(outputs))


def subsystem_part(name: str, inputs: list[str], outputs: list[str], role: str = "math") -> Part:
    model = ["model"] * (len(inputs) == len(outputs) == 1 and "model" not in outputs)
    return Part(name, "subsystem", role, ("Subsystem",), (), True, tuple(inputs), (*outputs, *model))


def port_part(name: str) -> Part:
    """For a subsystem's port as it is seen from inside, such as `in.error`."""
    side, _, port = name.partition(".")
    return Part(port, "port", inputs=("",) * (side == "out"), outputs=("",) * (side == "in"))


def _main_role(roles: set[str]) -> str:
    ranked = ("plant", "external", "controller", "learner", "math", "source", "metric", "scope")
    return next((role for role in ranked if role in roles), "math")


def _hops(graph: Graph) -> Iterable[tuple[str, Connection]]:
    """Each link, cut where it passes the port of a subsystem, with the subsystem that each piece lies in."""
    for node in graph.nodes.values():
        for port, link in node.links.items():
            is_object = node.inputs[port].kind is not None
            carries: Carries = (
                "object" if is_object else "vector" if graph.width(link.source) > 1 else "scalar"
            )
            for target, source in itertools.pairwise([End(node.name, port), *node.via[port], link.source]):
                level, start = _seen_on_sheet(source, inside="in")
                yield level, Connection(start, _seen_on_sheet(target, inside="out")[1], carries)


def _seen_on_sheet(end: End, inside: str) -> tuple[str, End]:
    """A subsystem's port is a part of its own on the inner sheet, and a pin of the subsystem on the outer."""
    level, _, name = end.block.rpartition("/")
    if level and name == inside:
        return level, End(f"{name}.{end.port}")
    if level and name in ("in", "out"):
        level, _, name = level.rpartition("/")
    return level, End(name, end.port)


def observers_aside(sheet: Sheet) -> Sheet:
    """Scopes and metrics read from all over a diagram, so wires to them would bury the loop."""
    watching = {name for name, part in sheet.parts.items() if part.role in OBSERVERS}
    watching -= {source.block for source, target, _ in sheet.connections if target.block not in watching}
    return sheet.with_tags({wire for wire in sheet.connections if wire.target.block in watching})
