"""From a document to a graph, with all of its errors reported together."""

from blockflow.core.errors import InputError, Problem, Problems
from blockflow.core.ports import Input, Output
from blockflow.language.documents.document import Document
from blockflow.language.documents.subsystems import Part, flatten
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.model_paths import model_warnings
from blockflow.language.graph.preview import check_forecasts
from blockflow.language.graph.sample_times import read_settings
from blockflow.language.graph.schedule import outputs_with_gaps, schedule
from blockflow.language.graph.sites import give_sites
from blockflow.language.graph.subsystem_model import add_models, find_members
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
    add_models(flat, problems)
    nodes = {}
    for name, part in flat.parts.items():
        with problems.gathering(part.where):
            if part.block is not None:
                nodes[name] = _node(name, part)
    open_ended = any(node.block.role == "external" for node in nodes.values())
    settings = read_settings(tree, params, open_ended, problems)
    connect(nodes, flat, problems)
    find_members(nodes, problems)
    every_call = schedule(nodes, problems)
    calls = [call for call in every_call if not call.node.is_idle]
    check_forecasts(nodes, problems)
    with problems.gathering():
        give_sites(nodes, every_call, settings, problems)
    problems.raise_if_any()
    assert settings is not None
    gaps = outputs_with_gaps(nodes, calls)
    doubts = (
        Problem(f"{node.label}: {text}", node.where) for node in nodes.values() for text in node.site.warnings
    )
    warnings = [*model_warnings(nodes), *doubts]
    name = str(tree.get("name") or "diagram")
    files = list(flat.files)
    return Graph(
        document, name, *settings, nodes, flat.subsystems, calls, gaps, files, warnings, flat.layouts
    )


def _node(name: str, part: Part) -> Node:
    assert part.block is not None
    with reported_at(f"{name} ({type(part.block).__name__})", part.entry, part.where):
        ports, widths = part.block.ports(), part.block.named_widths()
        inputs = {port: declared for port, declared in ports.items() if isinstance(declared, Input)}
        outputs = {port: declared for port, declared in ports.items() if isinstance(declared, Output)}
    for port, output in outputs.items():
        for needed in () if isinstance(output.feedthrough, bool) else output.feedthrough:
            if needed not in ports:
                raise InputError(f"The feedthrough of {name}.{port} names '{needed}', which is not a port.")
    return Node(name, part.block, part.entry, part.where, inputs, outputs, widths)
