"""Whether compiling a diagram saves more time than it takes.

This goes by the diagram alone, never by timing or the cache, so that a rerun takes the same engine.
The figures are rough ones from benchmarks/engine.py and benchmarks/waiting.py; only their ratios matter.
"""

from blockflow.simulation.engine.program import Program, Step

# Seconds in the Python engine: for a tick itself, a simple block on one channel, and each further channel.
_TICK, _CALL, _CHANNEL = 1.2e-6, 0.4e-6, 0.15e-6
# Seconds with a cold cache: to load numba and compile the loop, and for each kind of step.
_LOOP, _KIND = 1.0, 0.15
# Seconds that the compiled loop takes to stop for a step in Python, and go on.
_DETOUR = 0.5e-6


def compiling_is_faster(program: Program, ticks: int) -> bool:
    steps = program.outputs + program.updates
    saved = _TICK + sum(_saved_on(step) / step.node.period for step in steps)
    kinds = {
        (step.function.__code__, program.arena.slots[step.node.name].dtype)
        for step in steps
        if step.compilable
    }
    return ticks * saved >= _LOOP + _KIND * len(kinds)


def _saved_on(step: Step) -> float:
    """A function's `effort` says how many simple blocks it is worth, where its widths do not."""
    if step.routine:
        return _CALL
    if not step.compilable:
        return -_DETOUR
    if hasattr(step.function, "effort"):
        return _CALL * step.function.effort
    return _CALL + _CHANNEL * (max(step.node.site.widths.values(), default=1) - 1)
