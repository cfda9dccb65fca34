"""From a document to a graph, with all of its errors reported together."""

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems
from blockflow.core.parameters import ParameterError
from blockflow.core.ports import Input, Output
from blockflow.core.site import Site
from blockflow.language.documents.document import Document
from blockflow.language.documents.subsystems import Part, flatten
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.preview import check_forecasts
from blockflow.language.graph.sample_times import Settings, read_settings, set_rate
from blockflow.language.graph.schedule import outputs_with_gaps, schedule
from blockflow.language.graph.widths import Widths, expanded_bytes, expanded_parameters
from blockflow.language.graph.wiring import connect
from blockflow.language.text.line_numbers import place


def build(document: Document) -> Graph:
    problems, tree, params = Problems(), document.tree, document.params()
    if tree["inputs"] or tree["outputs"]:
        message = "This file has inputs or outputs, so it is a subsystem. Use it in a diagram, as a Subsystem block."
        raise InputError(message, place(tree, "inputs") if tree["inputs"] else place(tree, "outputs"))
    if not tree["blocks"] and not document.problems:
        problems.add("The diagram has no blocks. List them under `blocks:`.", place(tree, "blocks"))
    flat = flatten(document, params, problems)
    nodes = {}
    for name, part in flat.parts.items():
        with problems.gathering(part.where):
            if part.block is not None:
                nodes[name] = _node(name, part)
    open_ended = any(node.block.role == "external" for node in nodes.values())
    settings = read_settings(tree, params, open_ended, problems)
    connect(nodes, flat, problems)
    calls = schedule(nodes, problems)
    check_forecasts(nodes, problems)
    with problems.gathering():
        _give_sites(nodes, [call.node for call in calls], settings, problems)
    problems.raise_if_any()
    assert settings is not None
    gaps = outputs_with_gaps(nodes, calls)
    name = str(tree.get("name") or "diagram")
    return Graph(document, name, *settings, nodes, flat.subsystems, calls, gaps, list(flat.files))


def _node(name: str, part: Part) -> Node:
    assert part.block is not None
    with reported_at(f"{name} ({type(part.block).__name__})", part.entry, part.where):
        ports, widths = part.block.ports(), part.block.named_widths()
        inputs = {port: declared for port, declared in ports.items() if isinstance(declared, Input)}
        outputs = {port: declared for port, declared in ports.items() if isinstance(declared, Output)}
    for port, output in outputs.items():
        for needed in () if isinstance(output.feedthrough, bool) else output.feedthrough:
            if needed not in inputs:
                raise InputError(f"The feedthrough of {name}.{port} names '{needed}', which is not an input.")
    return Node(name, part.block, part.entry, part.where, inputs, outputs, widths)


def _give_sites(
    nodes: dict[str, Node], order: list[Node], settings: Settings | None, problems: Problems
) -> None:
    widths = Widths(nodes, list(dict.fromkeys([*order, *nodes.values()])), problems)
    sizes = {name: widths.of(node) for name, node in nodes.items()}
    if settings is None:
        return
    for node in nodes.values():
        set_rate(node, settings.dt, problems)
    budget = _MemoryBudget()
    for name, node in nodes.items():
        budget.spend(node, expanded_bytes(node, sizes[name]))
        dt, duration = node.period * settings.dt, settings.steps * settings.dt
        periods = {port: nodes[link.source.block].period * settings.dt for port, link in node.links.items()}
        # Inputs with a broken wire count as wired, or the block would report them again.
        periods |= dict.fromkeys(node.broken, dt)
        try:
            arrays = expanded_parameters(node, sizes[name])
        except ValueError:  # a size that does not fit, which Widths has reported
            if problems:
                continue
            raise
        node.site = Site(name, dt, duration, settings.seed, sizes[name], arrays, periods)
        with problems.gathering(), reported_at(node.label, node.entry, node.where):
            budget.spend(node, node.block.memory(node.site))
            _check(node)


def _check(node: Node) -> None:
    try:
        node.block.check(node.site)
    except ParameterError as error:
        name = error.parameter.partition(".")[0]
        was_set_aside = node.entry.get(name) is not None and name not in node.block.model_fields_set
        if not was_set_aside:  # for a fault that is reported already
            raise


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
