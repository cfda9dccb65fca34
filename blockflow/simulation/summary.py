"""summary.json."""

from typing import Any

import numpy as np

from blockflow.core.versions import versions
from blockflow.data.recording import Recording
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine.simulation import Simulation

FORMAT = 1

# Step times are counted in bins 0.2% apart, from 10 ns to three hours, so that memory does not grow with the run.
_EDGES_MS = np.geomspace(1e-5, 1e7, 14_000)


def summarize(simulation: Simulation, status: str, health: Recording) -> dict[str, Any]:
    graph = simulation.graph
    return {
        "format": FORMAT,
        "name": graph.name,
        "status": status,
        "error": simulation.failure,
        "steps": simulation.tick,
        "dt": graph.dt,
        "time_unit": graph.time_unit,
        "seed": graph.seed,
        "engine": simulation.engine.name,
        "metrics": {} if status == "failed" else simulation.metrics(),
        "warnings": simulation.warnings(),
        "run_s": simulation.seconds,
        "timing": _timing(graph, health),
        "versions": versions(),
    }


def _timing(graph: Graph, health: Recording) -> dict[str, dict[str, float]]:
    timed = [node for node in graph.with_role("controller") if f"{node.name}.step_ms" in health.slices]
    counts = {node: np.zeros(len(_EDGES_MS) + 1) for node in timed}
    for rows in health.chunks() if timed else ():
        ticks = np.rint(rows[:, 0] / graph.dt)
        for node in timed:
            sampled = (ticks >= node.offset) & ((ticks - node.offset) % node.period == 0)
            times = rows[sampled, health.slices[f"{node.name}.step_ms"].start]
            counts[node] += np.bincount(_EDGES_MS.searchsorted(times), minlength=len(counts[node]))
    return {
        node.name: _statistics(count[:-1], 1e3 * node.site.dt * graph.unit_seconds)
        for node, count in counts.items()
        if count.any()
    }


def _statistics(counts: Any, period_ms: float) -> dict[str, float]:
    shares = counts.cumsum() / counts.sum()
    median, p99, longest = _EDGES_MS[shares.searchsorted([0.5, 0.99, 1.0])]
    figures = {
        "median_ms": median,
        "p99_ms": p99,
        "max_ms": longest,
        # A dot product this long would leave BLAS threads spinning.
        "mean_ms": np.average(_EDGES_MS, weights=counts),
    }
    return {name: float(f"{value:.4g}") for name, value in {**figures, "period_ms": period_ms}.items()}
