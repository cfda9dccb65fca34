"""The block reference, for a terminal and as the Markdown of docs/blocks.md."""

import re
import shutil
import textwrap
from collections.abc import Mapping, Sequence

from blockflow.core.block import Block
from blockflow.language.catalog.block_tables import ParameterRow, documentation, parameter_rows, port_rows

Kinds = Mapping[str, type[Block]]

_FAMILIES = {
    "source": "Sources",
    "plant": "Plants",
    "external": "Plants",
    "learner": "Learners",
    "controller": "Controllers",
    "math": "Math and structure",
    "metric": "Metrics and scopes",
    "scope": "Metrics and scopes",
}
_PORTS = ("port", "side", "carries", "meaning")
_PARAMETERS = ("parameter", "type", "default", "meaning")
_PORTS_UNKNOWN = "Its ports depend on its parameters."
_INTRODUCTION = """\
# Blocks

<!-- Written by `blockflow blocks --markdown > docs/blocks.md`. Edit the blocks, not this page. -->

`blockflow blocks` lists the types, and `blockflow blocks TYPE` shows one of the entries below.

- Any number may be an expression over the diagram's params.
- A number stands for a vector of that value. For a square matrix, a number or a vector gives the diagonal.
- A letter in brackets is a width that the wires or the parameters settle, the same throughout its block.
- The first input and the first output are the main ones, which a bare block name stands for in a wire.

Every block also takes:"""


def listing(kinds: Kinds) -> str:
    width = max(map(len, kinds))
    sections = [
        f"{family}\n" + _aligned([(name.ljust(width), first_sentence(kinds[name])) for name in names])
        for family, names in by_family(kinds).items()
    ]
    return "\n\n".join(
        [*sections, "`blockflow blocks TYPE` shows a block's equations, ports and parameters."]
    )


def page(name: str, kind: type[Block]) -> str:
    (summary, details), ports = documentation(kind), port_rows(kind)
    parameters = [(row.name, _in_one_line(row)) for row in parameter_rows(kind)]
    sections = [
        textwrap.fill(f"{name}: {summary}" if summary else name, _columns()),
        textwrap.indent(details, "  "),
        _PORTS_UNKNOWN if ports is None else f"Ports\n{_aligned(ports)}" if ports else "",
        f"Parameters\n{_aligned(parameters)}",
    ]
    return "\n\n".join(filter(None, sections))


def markdown(kinds: Kinds) -> str:
    families = by_family(kinds)
    index = [
        (family, ", ".join(f"[{name}](#{name.lower()})" for name in names))
        for family, names in families.items()
    ]
    sections = [_INTRODUCTION, _table(_PARAMETERS, parameter_rows(Block)), _table(("family", "types"), index)]
    for family, names in families.items():
        sections.append(f"## {family}")
        for name in names:
            (summary, details), ports = documentation(kinds[name]), port_rows(kinds[name])
            own = [row for row in parameter_rows(kinds[name]) if row.name not in Block.model_fields]
            sections += [
                f"### {name}",
                _escaped(summary),
                f"```text\n{details}\n```" if details else "",
                _PORTS_UNKNOWN if ports is None else _table(_PORTS, ports),
                _table(_PARAMETERS, own),
            ]
    return "\n\n".join(filter(None, sections))


def by_family(kinds: Kinds) -> dict[str, list[str]]:
    return {
        family: names
        for family in _FAMILIES.values()
        if (names := [name for name, kind in kinds.items() if _FAMILIES.get(kind.role) == family])
    }


def first_sentence(kind: type[Block]) -> str:
    return re.split(r"(?<=\.) (?=[A-Z`])", documentation(kind)[0])[0]


def _in_one_line(row: ParameterRow) -> str:
    default = row.default if row.default in ("", "required") else f"default {row.default}"
    return f"{row.description} ({'; '.join(filter(None, [row.type, default]))})".strip()


def _columns() -> int:
    return min(shutil.get_terminal_size((110, 24)).columns, 110)


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns of plain text, of which the last wraps."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for *cells, last in rows:
        head = "  " + "".join(cell.ljust(width + 2) for cell, width in zip(cells, widths, strict=False))
        wrapped = textwrap.wrap(last, max(_columns() - len(head), 30))
        lines.append((head + f"\n{' ' * len(head)}".join(wrapped)).rstrip())
    return "\n".join(lines)


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *([_escaped(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def _escaped(text: str) -> str:
    """Bars would end a cell, and stars outside code would start emphasis."""
    return re.sub(r"(`[^`]*`)|\*", lambda match: match[1] or r"\*", text).replace("|", r"\|")
