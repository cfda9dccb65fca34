"""Time: the tick, the length of the run, and each block's period in whole ticks."""

import math
from typing import Any, NamedTuple

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems
from blockflow.core.time_units import SECONDS
from blockflow.language.documents.params import Params
from blockflow.language.graph.graph import Node
from blockflow.language.text.line_numbers import Map, brief, place


class Settings(NamedTuple):
    dt: float = 1.0
    steps: int = 1
    seed: int = 0
    time_unit: str = "s"


def read_settings(tree: Map, params: Params, open_ended: bool, problems: Problems) -> Settings | None:
    """None where the tick is unknown. An `open_ended` diagram is stepped by a program, and needs no length."""

    def number(key: str, wanted: str, fits: Any) -> Any:
        value = params.numbers(tree[key], key, place(tree, key))
        if not isinstance(value, int | float) and hasattr(value, "item") and value.size == 1:
            value = value.item()
        if not isinstance(value, int | float) or not math.isfinite(value) or not fits(value):
            raise InputError(f"{key} must be {wanted}, not {brief(value)}.", place(tree, key))
        return value

    dt, steps, seed = None, limits.STEPS, 0
    with problems.gathering(place(tree)):
        if "dt" not in tree:
            raise InputError("The diagram needs dt, the seconds in a tick, as in `dt: 0.1`.")
        dt = float(number("dt", "a positive number of seconds", lambda value: value > 0))
    with problems.gathering(place(tree)):
        if "steps" in tree and "duration" in tree:
            raise InputError("Give steps or duration, not both.", place(tree, "duration"))
        if "steps" in tree:
            steps = round(number("steps", f"a whole number from 1 to {steps:.0e}", _is_step_count))
        elif "duration" in tree and dt:
            wanted = f"from one to {steps:.0e} ticks of {dt:g} s"
            duration = number("duration", wanted, lambda value: 1 - 1e-9 <= value / dt <= limits.STEPS)
            steps = math.ceil(duration / dt * (1 - 1e-15) - 1e-6)
        elif "duration" not in tree and not open_ended:
            raise InputError("The diagram needs a length: `steps: 400`, or `duration: 40` in seconds.")
    with problems.gathering():
        if tree.get("seed") is not None:
            seed = int(
                number("seed", "a whole number, 0 or more", lambda value: value >= 0 and value % 1 == 0)
            )
    if (unit := str(tree.get("time_unit") or "s")) not in SECONDS:
        problems.add(
            f"time_unit cannot be {brief(unit)}. Choose from: {', '.join(SECONDS)}.", place(tree, "time_unit")
        )
        unit = "s"
    return None if dt is None else Settings(dt, steps, seed, unit)


def set_rate(node: Node, dt: float, problems: Problems) -> None:
    with problems.gathering(place(node.entry, "period") or node.where):
        node.period = _ticks(node, "period", node.block.period or dt, dt, least=1)
    with problems.gathering(place(node.entry, "offset") or node.where):
        node.offset = _ticks(node, "offset", node.block.offset, dt, least=0)


def _is_step_count(value: float) -> bool:
    return 1 <= value <= limits.STEPS and math.isclose(value, round(value), rel_tol=1e-12)


def _ticks(node: Node, name: str, seconds: float, dt: float, least: int) -> int:
    ticks = seconds / dt
    if ticks > limits.STEPS:
        raise InputError(f"{node.label}: {name} is longer than the limit of {limits.STEPS:.0e} ticks.")
    if not math.isclose(ticks, round(ticks), rel_tol=1e-9):
        nearest = sorted({max(least, math.floor(ticks)), math.ceil(ticks)})
        choices = " or ".join(f"{count * dt:.12g}" for count in nearest)
        raise InputError(
            f"{node.label}: {name} {seconds:.12g} is not a whole number of ticks of {dt:.12g}. Use {choices}."
        )
    return round(ticks)
