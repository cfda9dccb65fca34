"""Which parts lie on the forward path and which face back along a feedback path, and the column of each."""

import math
from collections import defaultdict

import networkx as nx

from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.netlist import Connection, Part, Sheet

_PLANTS = ("plant", "external")


class Flow:
    """Of a sheet that is all connected. It gains a terminal for each observed output where a path ends.

    order: the parts, such that every connection runs on except those that close a loop.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.parts, self.connections = dict(sheet.parts), list(sheet.connections)
        self.graph = nx.DiGraph()
        self.graph.add_nodes_from(self.parts)
        self.graph.add_edges_from((source.block, target.block) for source, target, _ in self.connections)
        self.loops = nx.condensation(self.graph)
        set_points = list(filter(self._is_reference, self.connections))
        self.references = {wire.source.block for wire in set_points}
        self.order = self._depth_first({wire.target.block for wire in set_points})
        self.onward = nx.DiGraph()
        self.onward.add_nodes_from(self.order)
        self.onward.add_edges_from((a, b) for a, b in self.graph.edges if self.order[a] < self.order[b])
        self.flipped = set(self.parts) - self._forward_parts({end.block for end in sheet.observed})
        self._add_terminals(sheet)
        self.column = self._columns()

    def runs_forward(self, connection: Connection) -> bool:
        source, target = connection.source.block, connection.target.block
        return self.onward.has_edge(source, target) and target not in self.flipped

    def _is_reference(self, wire: Connection) -> bool:
        """Whether it enters a loop as what the feedback is compared with."""
        (source, _), (target, port), _ = wire
        marks = dict(self.parts[target].marks)
        is_compared = port == "ref" or (marks.get(port) == "+" and "−" in marks.values())
        return is_compared and not self._share_a_loop(source, target)

    def _share_a_loop(self, one: str, other: str) -> bool:
        return self.loops.graph["mapping"][one] == self.loops.graph["mapping"][other]

    def _depth_first(self, comparators: set[str]) -> dict[str, int]:
        """From the reference and by the shortest way to a plant, so that a loop is cut at its feedback."""
        plants = [name for name, part in self.parts.items() if part.role in _PLANTS]
        reverse = self.graph.reverse(copy=False)
        distance = nx.multi_source_dijkstra_path_length(reverse, plants) if plants else {}

        def as_start(name: str) -> tuple[bool, ...]:
            is_fed = self.graph.in_degree(name) > 0
            return name not in self.references, is_fed, self.parts[name].role != "controller"

        search = nx.DiGraph((0, name) for name in sorted(self.parts, key=as_start))
        edges = [
            edge for edge in self.graph.edges if edge[1] not in comparators or not self._share_a_loop(*edge)
        ]
        search.add_edges_from(sorted(edges, key=lambda edge: distance.get(edge[1], math.inf)))
        finished = list(nx.dfs_postorder_nodes(search, 0))[:-1]
        return {name: index for index, name in enumerate(reversed(finished))}

    def _forward_parts(self, observed: set[str]) -> set[str]:
        """Those that lead on to a plant or a dead end or, in a loop with no plant, to what is observed."""
        forward: set[str] = set()
        loops = self.loops
        for index in reversed(list(nx.topological_sort(loops))):
            members = sorted(loops.nodes[index]["members"], key=self.order.__getitem__, reverse=True)
            goals = {name for name in members if self.parts[name].role in _PLANTS}
            if not goals and (len(members) > 1 or not loops.out_degree(index)):
                goals = observed.intersection(members)
                if not goals and not loops.out_degree(index):
                    goals = {members[0]}
            for name in members:
                if name in goals or not forward.isdisjoint(self.onward.successors(name)):
                    forward.add(name)
        return forward

    def _add_terminals(self, sheet: Sheet) -> None:
        ends = {name for name in self.parts if self.flipped.issuperset(self.onward.successors(name))}
        for source, (title, carries) in sheet.observed.items():
            if source.block in ends and source.block not in self.flipped:
                name = f"terminal for {source}"
                self.parts[name], self.order[name] = Part(title, "terminal"), len(self.order)
                self.connections.append(Connection(source, End(name), carries))
                self.graph.add_edge(source.block, name)
                self.onward.add_edge(source.block, name)

    def _columns(self) -> dict[str, int]:
        """Twice, so that the forward path leaves room for a wire to drop to the right of a feedback part."""
        column = self._feedback_columns(self._forward_columns({}))
        beyond: dict[End, int] = defaultdict(int)
        for source, target, _ in self.connections:
            if target.block in self.flipped:
                beyond[source] = max(beyond[source], column[target.block] + 1)
        least: dict[str, int] = defaultdict(int)
        for wire in filter(self.runs_forward, self.connections):
            least[wire.target.block] = max(least[wire.target.block], beyond[wire.source])
        column = self._feedback_columns(self._forward_columns(least))
        for name in filter(self.flipped.__contains__, self.order):  # to the middle of any slack
            feeders = self.onward.predecessors(name)
            rightmost = [column[feeder] - (feeder in self.flipped) for feeder in feeders]
            column[name] += max(min(rightmost, default=0) - column[name] + 1, 0) // 2
        used = {value: index for index, value in enumerate(sorted(set(column.values())))}
        return {name: used[value] for name, value in column.items()}

    def _forward_columns(self, least: dict[str, int]) -> dict[str, int]:
        column: dict[str, int] = {}
        for name in self.order:
            if name not in self.flipped:
                after = [column[feeder] + 1 for feeder in self.onward.predecessors(name)]
                column[name] = max([least.get(name, 0), *after])
        loose: dict[str, bool] = {}  # a source and what only it feeds move up to where they join the rest
        for name in column:
            feeders = self.graph.predecessors(name)
            loose[name] = all(loose.get(feeder) and self.graph.out_degree(feeder) == 1 for feeder in feeders)
        for name in reversed(column):
            readers = [column[reader] for reader in self.onward.successors(name) if reader in column]
            if readers and loose[name]:
                column[name] = min(readers) - 1
        return column

    def _feedback_columns(self, column: dict[str, int]) -> dict[str, int]:
        for name in filter(self.flipped.__contains__, reversed(self.order)):
            column[name] = max(
                (
                    column[reader] + (reader in self.flipped or self.parts[reader].form == "circle")
                    for reader in self.graph.successors(name)
                    if reader in column
                ),
                default=0,
            )
        return column
