"""A checkpoint of the first release names its diagram by a digest that left some files out."""

import pytest

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.simulation.resuming import require_same_diagram

BLOCK = """\
from pathlib import Path
import pydantic
import blockflow as bf
class Source(pydantic.BaseModel):
    file: Path
class Logs(bf.Block):
    main: Path
    others: list[Source]
    def ports(self):
        return {"y": bf.Output(1)}
"""
DIAGRAM = """\
dt: 1
steps: 3
import: [logs.py]
blocks:
  logs: {type: Logs, main: a.txt, others: [{file: a.txt}, {file: b.txt}]}
"""
STORED = "a180c9a65ba9ce5eb08ca69b16d6337f"  # by fe99ef1


def test_a_run_with_files_in_nested_parameters_is_recognised(tmp_path):
    def check():
        return require_same_diagram(graph_of(bf.load(tmp_path / "d.yaml")), STORED, tmp_path / "checkpoint")

    for name, text in {"logs.py": BLOCK, "d.yaml": DIAGRAM, "a.txt": "1", "b.txt": "2"}.items():
        (tmp_path / name).write_bytes(text.encode())
    assert "could not be checked" in check()[0]
    (tmp_path / "a.txt").write_text("3")
    with pytest.raises(bf.InputError):
        check()
