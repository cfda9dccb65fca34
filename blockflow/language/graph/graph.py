"""The checked diagram, as the engines, results and pictures see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core.block import Block
from blockflow.core.errors import Problem, Where
from blockflow.core.ports import Input, Output
from blockflow.core.site import Site
from blockflow.core.time_units import SECONDS
from blockflow.language.documents.document import Document
from blockflow.language.documents.positions import Positions
from blockflow.language.documents.subsystems import Boundary
from blockflow.language.documents.wire_syntax import End


class Link(NamedTuple):
    """The output that feeds an input, and where that wire was written."""

    source: End
    where: Where | None


@dataclass(eq=False)
class Node:
    """A block in its place. `period` and `offset` count ticks; `entry` is the block as the diagram wrote it."""

    name: str
    block: Block
    entry: Any
    where: Where | None
    inputs: dict[str, Input]
    outputs: dict[str, Output]
    named_widths: Mapping[str, int]
    links: dict[str, Link] = field(default_factory=dict)
    # For each wired input, the subsystem ports that its link passes, the nearest first.
    via: dict[str, list[End]] = field(default_factory=dict)
    # The inputs whose wire is faulty or missing, which has been reported.
    broken: set[str] = field(default_factory=set)
    # It only lends its equations, and so does not run.
    is_idle: bool = False
    # For a subsystem's model, the blocks that it is made of.
    members: list["Node"] = field(default_factory=list)
    period: int = 1
    offset: int = 0
    site: Site = field(init=False)

    @property
    def label(self) -> str:
        return f"{self.name} ({type(self.block).__name__})"

    def feedthrough(self, output: str) -> list[str]:
        """The wired inputs that an output needs within a tick."""
        needs = self.outputs[output].feedthrough
        wired = (port for port in self.links if not self.inputs[port].latest)
        return [port for port in wired if needs is True or (needs and port in needs)]


class Call(NamedTuple):
    """One function of one block, and the outputs that it computes."""

    node: Node
    function: str
    ports: tuple[str, ...] = ()


@dataclass(eq=False)
class Graph:
    """nodes: by name, in the diagram's order. schedule: the calls that compute the outputs, in dependency order.
    gaps: the outputs where NaN is a missing sample. files: all that the diagram reads, besides its own text.
    warnings: what is doubtful about the diagram, but no error. layouts: by subsystem, with "" for the diagram itself.
    """

    document: Document
    name: str
    dt: float
    steps: int
    seed: int
    time_unit: str
    nodes: dict[str, Node]
    subsystems: dict[str, Boundary]
    schedule: list[Call]
    gaps: set[End]
    files: list[Path]
    warnings: list[Problem]
    layouts: dict[str, Positions]

    @property
    def unit_seconds(self) -> float:
        return SECONDS[self.time_unit]

    def with_role(self, role: str) -> list[Node]:
        return [self.nodes[name] for name in sorted(self.nodes) if self.nodes[name].block.role == role]

    def width(self, end: End) -> int:
        return self.nodes[end.block].site.widths[end.port]
