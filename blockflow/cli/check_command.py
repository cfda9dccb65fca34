"""`blockflow check`."""

import logging

from blockflow.cli import options
from blockflow.core.errors import InputError, Problems


def check(source: options.Source, variant: options.Variant = None, settings: options.Settings = None) -> None:
    """Report everything that is wrong with a diagram and its variants, without running it."""
    from blockflow.diagram import graph_of

    diagram = options.load_diagram(source, variant, settings)
    graph = graph_of(diagram)
    problems, doubts = Problems(), list(map(str, graph.warnings))
    others = diagram.variants if variant is None and not settings else []
    for name in others:
        try:
            own = (doubt for doubt in graph_of(diagram.variant(name)).warnings if doubt not in graph.warnings)
            doubts += [str(doubt._replace(message=f"in variant {name}: {doubt.message}")) for doubt in own]
        except InputError as error:
            problems.extend(
                problem._replace(message=f"in variant {name}: {problem.message}")
                for problem in error.problems
            )
    problems.raise_if_any()
    for doubt in doubts:
        logging.getLogger("blockflow").warning("%s", doubt)
    verdict = "has no errors, but see the warnings" if doubts else "is sound"
    wires = sum(len(node.links) for node in graph.nodes.values())
    variants = f"; variants {', '.join(others)}" if others else ""
    print(
        f"{source} {verdict}: {len(graph.nodes)} blocks, {wires} wires, ticks of {graph.dt:g} "
        f"{graph.time_unit}{variants}."
    )
