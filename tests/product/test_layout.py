"""The rules of docs/architecture.md that the import linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import blockflow
import blockflow.jit

ROOT = Path(__file__).parents[2]
PUBLIC = {"blockflow": set(blockflow.__all__), "blockflow.jit": {*blockflow.jit.__all__, "simd"}}


def private_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom | ast.Import):
            for alias in node.names:
                module = node.module if isinstance(node, ast.ImportFrom) else alias.name
                is_framework = module.split(".")[0] == "blockflow" and module.split(".")[1:2] != ["blocks"]
                if is_framework and alias.name not in {*PUBLIC, *PUBLIC.get(module, ())}:
                    yield f"{module}: {alias.name}"


@pytest.mark.parametrize("folder", ["blocks", "examples"])
def test_the_library_and_the_examples_import_public_names_only(folder):
    found = {file.name: list(private_imports(file.read_bytes())) for file in (ROOT / folder).rglob("*.py")}
    assert found
    assert {name: imports for name, imports in found.items() if imports} == {}


@pytest.mark.parametrize(
    "line",
    ["from blockflow.core.errors import Where", "import blockflow.views", "from blockflow import core"],
)
def test_a_private_import_is_noticed(line):
    assert any(private_imports(f"def lazily():\n    {line}"))


def test_the_framework_has_at_most_ten_folders():
    assert len(list((ROOT / "blockflow").glob("*/__init__.py"))) <= 10


def test_no_two_modules_share_a_name():
    names = Counter(
        file.name for folder in ("blockflow", "blocks") for file in (ROOT / folder).rglob("[!_]*.py")
    )
    assert [name for name, count in names.items() if count > 1] == []
