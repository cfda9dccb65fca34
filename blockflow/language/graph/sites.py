"""Telling each block its place in the diagram, and letting it check its parameters against that."""

import contextlib
from collections import defaultdict

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems
from blockflow.core.parameters import ParameterError
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.site import Site
from blockflow.core.time_units import SECONDS
from blockflow.language.documents.validation import reported_at
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph import subsystem_model
from blockflow.language.graph.graph import Call, Node
from blockflow.language.graph.model_paths import is_delay
from blockflow.language.graph.sample_times import Settings, set_rate
from blockflow.language.graph.widths import Widths, expanded_bytes, expanded_parameters


def give_sites(
    nodes: dict[str, Node], calls: list[Call], settings: Settings | None, problems: Problems
) -> None:
    order = list(dict.fromkeys([*(call.node for call in calls), *nodes.values()]))
    if settings is None:
        Widths(nodes, order, problems)
        return
    for node in nodes.values():
        set_rate(node, settings.dt, problems)
    for node in nodes.values():
        subsystem_model.complete(node, calls)
    # Some widths follow from a plant's equations, and those from other widths, so they take a trial first.
    borrowers = [
        (node, port) for node in nodes.values() for port in node.links if node.inputs[port].equations
    ]
    trial = _Sites(nodes, order, calls, settings, Problems()) if borrowers else None
    for node, port in borrowers:
        if (
            trial
            and (dynamics := trial.dynamics(node, port))
            and (widths_from := node.inputs[port].equations)
        ):
            with contextlib.suppress(ParameterError):  # which its check will raise again
                node.named_widths = {**node.named_widths, **widths_from(dynamics)}
    sites = _Sites(nodes, order, calls, settings, problems)
    for node in nodes.values():
        sites.is_sound(node)


class _Sites:
    """A block gets its site after those whose equations it is shown."""

    def __init__(
        self,
        nodes: dict[str, Node],
        order: list[Node],
        calls: list[Call],
        settings: Settings,
        problems: Problems,
    ) -> None:
        self._turns = {
            End(call.node.name, port): turn for turn, call in enumerate(calls) for port in call.ports
        }
        self._nodes, self._settings, self._problems = nodes, settings, problems
        widths = Widths(nodes, order, problems)
        self._sizes = {name: widths.of(node) for name, node in nodes.items()}
        self._budget, self._verdicts = _MemoryBudget(), dict[Node, bool]()
        self._read = defaultdict[str, set[str]](set)
        for node in nodes.values():
            for source, _ in node.links.values():
                self._read[source.block].add(source.port)

    def is_sound(self, node: Node) -> bool:
        if node not in self._verdicts:
            self._verdicts[node] = False  # for a block that is built from its own model
            self._verdicts[node] = self._give(node)
        return self._verdicts[node]

    def dynamics(self, node: Node, port: str) -> Dynamics | None:
        """The equations behind a model input, unless there are none or their block is at fault."""
        end, where = node.links[port]
        source, describe = self._nodes[end.block], self._nodes[end.block].outputs[end.port].dynamics
        if describe is None and node.inputs[port].equations:
            kinds = "a Plant, StateSpace, TransferFunction or subsystem, or a plant written in Python"
            self._problems.add(
                f"{node.label} needs a plant's equations, and {source.label} has none. Use {kinds}.", where
            )
        if describe is not None and self.is_sound(source):
            with self._problems.gathering(), reported_at(source.label, source.entry, source.where):
                return describe(source.site)
        return None

    def _give(self, node: Node) -> bool:
        (dt, steps, seed, unit), sizes, problems = self._settings, self._sizes[node.name], self._problems
        self._budget.spend(node, expanded_bytes(node, sizes))
        periods = {port: self._nodes[link.source.block].period * dt for port, link in node.links.items()}
        # Inputs with a broken wire count as wired, or the block would report them again.
        periods |= dict.fromkeys(node.broken, node.period * dt)
        try:
            arrays = expanded_parameters(node, sizes)
        except ValueError:  # a size that does not fit, which Widths has reported
            if problems:
                return False
            raise
        shown = {
            port: found
            for port in node.links
            if node.inputs[port].kind and (found := self.dynamics(node, port))
        }
        lacks_equations = any(port.equations and name not in shown for name, port in node.inputs.items())
        if lacks_equations or not all(map(self.is_sound, node.members)) or (node.members and problems):
            if not problems:
                problems.add(
                    f"{node.label} takes its equations from its own model. Wire a plant's.", node.where
                )
            return False
        slowest = {
            port: self._slowest_source(node, port) for port in node.links if node.inputs[port].handles_gaps
        }
        read = frozenset(self._read[node.name])
        direct = frozenset(
            port for port in node.links if node.block.role == "metric" and self._is_direct(node, port)
        )
        node.site = Site(
            *(node.name, node.period * dt, steps * dt, seed, sizes, arrays, periods, shown, slowest, read),
            unit_seconds=SECONDS[unit],
            direct_inputs=direct,
            late_inputs=self._late_inputs(node),
        )
        with problems.gathering(), reported_at(node.label, node.entry, node.where):
            self._budget.spend(node, node.block.memory(node.site))
            return _check(node)
        return False

    def _late_inputs(self, node: Node) -> frozenset[str]:
        own = min((self._turns.get(End(node.name, port), 0) for port in node.outputs), default=0)
        sources = {port: link.source for port, link in node.links.items() if node.inputs[port].latest}
        return frozenset(port for port, source in sources.items() if self._turns.get(source, 0) >= own)

    def _is_direct(self, node: Node, port: str) -> bool:
        """Whether a source reaches it within a tick: through a block with state, or as it reaches another input.

        A source that is merely added to it, as an offset or noise is, does not count.
        """
        others = {link.source for name, link in node.links.items() if name != port}
        passed, waiting = set[tuple[End, bool]](), [(node.links[port].source, False)]
        while waiting:
            end, through_state = item = waiting.pop()
            if item not in passed:
                passed.add(item)
                source = self._nodes[end.block]
                if source.block.stateless and not source.links and (through_state or end in others):
                    return True
                through_state |= not source.block.stateless and source.block.role != "source"
                waiting += [
                    (source.links[name].source, through_state) for name in source.feedthrough(end.port)
                ]
        return False

    def _slowest_source(self, node: Node, port: str) -> tuple[float, float]:
        passed, waiting = set[Node](), [self._nodes[node.links[port].source.block]]
        while waiting:
            if (source := waiting.pop()) not in passed:
                passed.add(source)
                waiting += [
                    self._nodes[link.source.block]
                    for link in source.links.values()
                    if source.block.role == "math"
                ]
        dt = self._settings.dt
        delay = dt * sum(source.period * dict(source.block)["steps"] for source in passed if is_delay(source))
        return dt * max(source.period for source in passed), dt * max(
            source.offset for source in passed
        ) + delay


def _check(node: Node) -> bool:
    try:
        node.block.check(node.site)
    except ParameterError as error:
        name = error.parameter.partition(".")[0]
        was_set_aside = node.entry.get(name) is not None and name not in node.block.model_fields_set
        if not was_set_aside:  # for a fault that is reported already
            raise
        return False
    return True


class _MemoryBudget:
    def __init__(self) -> None:
        self._limit, self._spent = limits.memory_gb(), 0.0

    def spend(self, node: Node, size: float) -> None:
        total = self._spent + size / 2**30
        if total > self._limit:
            raise InputError(
                f"{node.label} takes the run to about {total:,.1f} GB of memory, past the limit "
                f"of {self._limit:g} GB. Make it smaller, or set BLOCKFLOW_MEMORY_GB higher.",
                node.where,
            )
        self._spent = total
