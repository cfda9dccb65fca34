"""The source of the compiled loop, in one of two forms. Both hold only numbers and names made up here.

A small diagram is written out step by step, which is as fast as a loop written by hand. A large one becomes a
table with a branch for each kind of step, so that compiling does not grow with the number of blocks. The
table can also stop at a step that must run in Python, and carry on after it.

Either is `run(floats, table, calls, limits, log, position, first, dt)`. `position` is the tick and step under way.
"""

from collections.abc import Iterator
from typing import NamedTuple

FINISHED, FAULT, NEEDS_PYTHON = 0, 1, 2


class Instruction(NamedTuple):
    """Step `number`: copy in the inputs, then call function `kind` (None: in Python) on the record at `base`.

    Each of `copies` is an input's offset in the record, its width, and the index of its source. A step with a
    `call` calls the routine whose words start there in `calls` instead.
    """

    number: int
    kind: int | None
    period: int
    offset: int
    base: int
    copies: tuple[tuple[int, int, int], ...]
    call: int | None = None


class Tick(NamedTuple):
    """`watched` has each index to check, the most that it may hold, and whether it may be NaN."""

    outputs: list[Instruction]
    updates: list[Instruction]
    watched: list[tuple[int, float, bool]]
    recorded: list[int]


_HEAD = """\
def run(floats, table_array, calls_array, limits_array, log_array, position_array, first, dt):
    m, table, limits = pointer_to(floats), pointer_to(table_array), pointer_to(limits_array)
    calls, log, position = pointer_to(calls_array), pointer_to(log_array), pointer_to(position_array)
    columns, at = log_array.shape[1], position[2]
    for k in range(position[0], first + len(log_array)):
        position[0] = k
        t = k * dt
        row = (k - first) * columns
"""


def written_out(tick: Tick) -> tuple[str, list[int]]:
    """The source, and a table of the periods and offsets, which can then change with no new compilation."""
    table: list[int] = []

    def steps(instructions: list[Instruction]) -> Iterator[str]:
        for step in instructions:
            body = [f"position[1] = {step.number}"]
            if step.call is not None:
                body.append(f"call_routine(calls, {step.call}, t)")
            else:
                body += _call(step, str(step.base), [str(copy[2]) for copy in step.copies])
            if step.period > 1 or step.offset:
                yield f"if {_due(f'table[{len(table)}]', f'table[{len(table) + 1}]')}:"
                table.extend((step.period, step.offset))
                body = _indented(body)
            yield from body

    sound = (
        f"(not abs(m[{index}]) > {limit!r})" if gaps else f"(abs(m[{index}]) <= {limit!r})"
        for index, limit, gaps in tick.watched
    )
    lines = [
        *steps(tick.outputs),
        f"if not ({' & '.join(sound) or 'True'}):",
        f"    return {FAULT}",
        *(f"log[row + {column}] = m[{index}]" for column, index in enumerate(tick.recorded)),
        *steps(tick.updates),
    ]
    return _function(lines), [*table, 0]


def table_driven(tick: Tick) -> tuple[str, list[int]]:
    """The source, and a table of rows: kind, length, step, period (0: every tick), offset, base or call, sources."""
    python, record, end, routine = -1, -2, -3, -4

    def rows(instructions: list[Instruction]) -> Iterator[int]:
        for step in instructions:
            period = step.period if step.period > 1 or step.offset else 0
            kind, base = (
                (python if step.kind is None else step.kind, step.base)
                if step.call is None
                else (routine, step.call)
            )
            yield from (kind, 6 + len(step.copies), step.number, period, step.offset, base)
            yield from (source for _, _, source in step.copies)

    watched = [number for index, _, gaps in tick.watched for number in (index, int(gaps))]
    record_row = [
        record,
        6 + len(watched) + len(tick.recorded),
        0,
        0,
        0,
        len(tick.watched),
        *watched,
        *tick.recorded,
    ]
    table = [*rows(tick.outputs), *record_row, *rows(tick.updates), end]
    examples = {step.kind: step for step in tick.outputs + tick.updates if step.kind is not None}
    branches = []
    for kind, step in sorted(examples.items()):
        sources = [f"table[here + {6 + n}]" for n in range(len(step.copies))]
        branches += [f"if kind == {kind}:", *_indented([*_call(step, "base", sources), "continue"])]
    body = [
        "here, kind, period, base = at, table[at], table[at + 3], table[at + 5]",
        "at += table[here + 1]",
        f"if period and not ({_due('period', 'table[here + 4]')}):",
        "    continue",
        "position[1] = table[here + 2]",
        *branches,
        f"if kind == {routine}:",
        "    call_routine(calls, base, t)",
        "    continue",
        f"if kind == {python}:",
        "    position[2] = at",
        f"    return {NEEDS_PYTHON}",
        "for n in range(base):",
        "    size = abs(m[table[here + 6 + 2 * n]])",
        "    if not size <= limits[n] and (size == size or not table[here + 7 + 2 * n]):",
        f"        return {FAULT}",
        "for n in range(columns):",
        "    log[row + n] = m[table[at - columns + n]]",
    ]
    return _function([f"while table[at] != {end}:", *_indented(body), "at = 0"]), table


def _call(step: Instruction, base: str, sources: list[str]) -> Iterator[str]:
    for (offset, width, _), source in zip(step.copies, sources, strict=True):
        if width == 1:
            yield f"m[{base} + {offset}] = m[{source}]"
        else:
            yield from (f"for n in range({width}):", f"    m[{base} + {offset} + n] = m[{source} + n]")
    yield f"function{step.kind}(record{step.kind}(m, {base}), t)"


def _due(period: str, offset: str) -> str:
    return f"k >= {offset} and (k - {offset}) % {period} == 0"


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _function(tick: list[str]) -> str:
    return _HEAD + "\n".join(_indented([*_indented(tick), f"return {FINISHED}"])) + "\n"
