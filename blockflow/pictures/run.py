"""The pictures of one run."""

from typing import Any

from matplotlib.figure import Figure

from blockflow.graph.graph import Graph
from blockflow.storage.folder import OutputFolder
from blockflow.storage.recording import Recording


def write_pictures(
    output: OutputFolder, summary: dict[str, Any], signals: Recording, health: Recording, graph: Graph | None
) -> None:
    figure, table = Figure(), signals.table()
    figure.subplots().plot(table[:, 0], table[:, 1:])
    with output.writing("plot.png") as draft:
        figure.savefig(draft)
