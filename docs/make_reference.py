"""Write docs/python.md from the docstrings of the public names."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import blockflow
import blockflow.jit

SECTIONS = {
    "Running a diagram": "load Diagram Result load_result Session",
    "Studies": "compare Comparison sweep Sweep tune Tuning",
    "Models from data": "fit Fit load_model LearnedModel TableFormat",
    "Errors": "BlockflowError InputError RunError ParameterError EndOfRun",
    "Writing a block": "PlantBlock Block Context Site Port Input Output",
    "Declaring parameters": "parameter Array Vector Bound Matrix Definite Semidefinite Formula Tables",
    "Writing a model or a learner": "Model Tangent Prediction HeldModel Features Readout Dynamics DynamicsModel Taps",
    "Writing a model that compiles": "CompiledModel Rollouts Linearization Tangents Restraint",
    "Generating a block's code": "DynamicsBlock Equations Translator",
    "Files and messages for a package of blocks": (
        "read_table Table read_text atomically OutputFolder Report Panel Line versions suggest require"
    ),
}
INTRODUCTION = """\
# Python reference

<!-- Written by `python docs/make_reference.py`. Edit the docstrings, not this page. -->

This page lists every public name in `blockflow` and `blockflow.jit`. These names keep working in later releases, and
anything else in the package may change. [Diagrams](diagrams.md#from-python) shows a first example, and
[Your own blocks](extending.md) explains how to write a block.
"""


def page() -> str:
    sections = {title: [f"blockflow.{name}" for name in names.split()] for title, names in SECTIONS.items()}
    if unlisted := set(blockflow.__all__) - {name for names in SECTIONS.values() for name in names.split()}:
        raise SystemExit(f"Give {', '.join(sorted(unlisted))} a place in SECTIONS.")
    sections["Compiled code"] = [f"blockflow.jit.{name}" for name in blockflow.jit.__all__]
    every = [name for names in sections.values() for name in names]
    index = "".join(
        f"| {title} | {', '.join(_link(name, every) for name in names)} |\n"
        for title, names in sections.items()
    )
    parts = [INTRODUCTION, f"| topic | names |\n| --- | --- |\n{index}"]
    for title, names in sections.items():
        parts += [f"## {title}\n", *(f"{part}\n" for name in names for part in _entry(name))]
    return "\n".join(parts)


def _link(name: str, every: list[str]) -> str:
    """Headings that differ only in case, as sweep and Sweep do, have numbered anchors."""
    earlier = [other.lower() for other in every[: every.index(name)]].count(name.lower())
    anchor = name.replace(".", "").lower() + f"-{earlier}" * bool(earlier)
    return f"[{name.removeprefix('blockflow.')}](#{anchor})"


def _entry(path: str) -> Iterator[str]:
    package, _, name = path.rpartition(".")
    lines, node = _definition(package, name)
    yield f"### {path}"
    if isinstance(node, ast.FunctionDef):
        yield from (_code(_signature(name, node)), _prose(path, ast.get_docstring(node)))
    elif isinstance(node, ast.ClassDef):
        yield from _class(getattr(importlib.import_module(package), name), node)
    else:
        yield _prose(path, _comment(lines, node))


def _definition(package: str, name: str) -> tuple[list[str], ast.stmt]:
    """The lines of the file that defines a name, and its last definition there."""
    file = Path(inspect.getfile(importlib.import_module(package)))
    text = (stub if (stub := file.with_suffix(".pyi")).exists() else file).read_text(encoding="utf-8")
    for node in reversed(ast.parse(text).body):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return _definition(f"{package}.{node.module}" if node.level else str(node.module), name)
        if name == (
            ast.unparse(node.targets[0]) if isinstance(node, ast.Assign) else getattr(node, "name", "")
        ):
            return text.splitlines(), node
    raise LookupError(f"{package} does not define {name}")


def _class(kind: type, node: ast.ClassDef) -> Iterator[str]:
    bases = [base.__name__ for base in kind.__bases__ if base.__name__ in blockflow.__all__]
    yield _prose(kind.__name__, ast.get_docstring(node)) + "".join(
        f"\n\nIt extends `{base}`." for base in bases
    )
    hidden = [base for base in kind.__bases__ if base.__module__.startswith("blockflow") and not bases]
    attributes, methods = [], {}
    for owner in (kind, *hidden):
        lines, definition = _definition(owner.__module__, owner.__name__)
        for member in definition.body if isinstance(definition, ast.ClassDef) else ():
            if isinstance(member, ast.AnnAssign) and ast.unparse(member.target)[0] != "_":
                comment = textwrap.indent(_comment(lines, member), "# ")
                attributes.append("\n".join(filter(None, [comment, ast.unparse(member)])))
            elif isinstance(member, ast.FunctionDef) and _is_shown(kind, member):
                methods.setdefault(member.name, member)
    if attributes:
        yield _code("\n".join(attributes))
    for name, method in methods.items():
        if name == "__init__":
            yield _code(_signature(kind.__name__, method))
        else:
            text = _prose(f"{kind.__name__}.{name}", inspect.getdoc(getattr(kind, name)))
            yield f"- `{_signature(name, method, wrapped=False)}`\n\n{textwrap.indent(text, '  ')}"


def _is_shown(kind: type, method: ast.FunctionDef) -> bool:
    """A class that users never make themselves shows no constructor, and none repeats a method of a public base."""
    handed_out = ("Result", "Session", "Comparison", "Sweep", "Tuning", "Table", "Kernel")
    is_override = not ast.get_docstring(method) and kind.__base__.__name__ in blockflow.__all__
    return (method.name[0] != "_" and not is_override) or (
        method.name == "__init__" and kind.__name__ not in handed_out
    )


def _signature(name: str, node: ast.FunctionDef, wrapped: bool = True) -> str:
    returns = (
        f" -> {ast.unparse(node.returns)}".replace("'", "")
        if node.returns and node.name != "__init__"
        else ""
    )
    if any("property" in ast.unparse(decorator) for decorator in node.decorator_list):
        return name + returns.replace(" ->", ":")
    for argument in ast.walk(node.args):  # with their types, long lists are hard to read
        if isinstance(argument, ast.arg):
            argument.annotation = None
    text = f"{name}({re.sub(r'^(self|cls)(, )?', '', ast.unparse(node.args))}){returns}"
    return textwrap.fill(text, 110, subsequent_indent="    ") if wrapped else text


def _comment(lines: list[str], node: ast.stmt) -> str:
    """The comment above a statement, or else the one at the end of its line."""
    above = re.search(r"(\n *# .*)*$", "\n".join(lines[: node.lineno - 1]))
    return (
        re.sub(r"\n *# ", "\n", above[0] if above else "").strip()
        or lines[node.lineno - 1].partition("  # ")[2]
    )


def _prose(name: str, text: str | None) -> str:
    """A line that starts with an argument's name and a colon becomes an item of a list."""
    if not text:
        raise SystemExit(f"{name} has no docstring.")
    return re.sub(r"(?m)^(\w+(?:\[[\w, +]+\])?): ", r"- `\1`: ", text)


def _code(text: str) -> str:
    return f"```py\n{text}\n```"


if __name__ == "__main__":
    Path(__file__).with_name("python.md").write_text(page(), encoding="utf-8")
