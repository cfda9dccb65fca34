import logging

import numpy as np
import pytest
from helpers import write

import blockflow as bf
from blockflow.jit.fingerprint import fingerprint
from blockflow.language.documents.imports import import_file

PLANT = """
import blockflow as bf
import physics
from physics import leak

class Tank(bf.PlantBlock):
    area: float = 1.0
    states = {"level": 1}

    @staticmethod
    def next(x, u, p):
        return (physics.keep(x[0]) - leak() + u[0] / p.area,)
"""
PHYSICS = "def keep(level):\n    return {} * level\n\ndef leak():\n    return {}\n"
LOOP = """
dt: 1
steps: 3
import: [blocks.py]
blocks:
  ref: {type: Reference, value: 2}
  tank: {type: Tank}
  ctrl: {type: QPMPC, horizon: 1, R: 1e-9}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref
  - tank.model -> ctrl.model
  - ctrl -> tank, scope.u
  - tank -> scope.y
"""


@pytest.fixture
def loop(tmp_path):
    write(tmp_path, PLANT, "blocks.py")
    write(tmp_path, PHYSICS.format(0.5, 0.0), "physics.py")
    return write(tmp_path, LOOP)


def test_an_edit_to_a_function_that_the_plant_calls_takes_effect(loop, tmp_path):
    """The controller sees the compiled model and the scope the plant, so both must be fresh to hold y at 2."""
    for kept, leak in (0.5, 0.0), (0.7, 0.0), (0.7, 0.2):
        write(tmp_path, PHYSICS.format(kept, leak), "physics.py")
        result = bf.load(loop).run()
        np.testing.assert_allclose(
            [result["scope.y"][-1], result["scope.u"][-1]], [2, 2 - 2 * kept + leak], rtol=1e-6
        )


def test_python_that_numba_cannot_compile_runs_with_one_note(loop, tmp_path, caplog):
    write(
        tmp_path, "import fractions\n" + PHYSICS.format("float(fractions.Fraction(1, 2))", 0.0), "physics.py"
    )
    with caplog.at_level(logging.WARNING, "blockflow"):
        result = bf.load(loop).run(engine="compiled")
    assert result["scope.u"][-1] == pytest.approx(1)
    assert [record.getMessage().partition(",")[0] for record in caplog.records] == [
        "Tank runs as plain Python"
    ]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("area: float = 1.0", "area: float = = 1"), "blocks.py:6: Python cannot read this"),
        (("import physics", "import no_such_module"), "blocks.py:2: .*ModuleNotFoundError"),
        (("x[0]) -", "x[3]) -"), r"loop.yaml:6: tank \(Tank\) raised IndexError at .*blocks.py:11"),
        (("p.area,)", "p.area, 0)"), "returns 2 values, but there are 1 states"),
        (("@staticmethod\n    def next(", "def next(self, "), r"must be a @staticmethod of \(x, u, p\)"),
        (("next(x, u, p)", "next(t, x, u, p)"), "with t last"),
        (("def next", "def step"), r"either derivatives\(x, u, p\) or next"),
    ],
)
def test_faults_in_the_file_name_its_line(loop, tmp_path, edit, message):
    write(tmp_path, PLANT.replace(*edit), "blocks.py")
    with pytest.raises(bf.InputError, match=message) as caught:
        bf.load(loop).check()
    assert len(caught.value.problems) == 1


def test_one_diagrams_blocks_are_unknown_to_another(loop):
    bf.load(loop).check()
    other = bf.Diagram(dt=1, steps=1)
    other.add("tank", "Tank")
    with pytest.raises(bf.InputError, match="no block type 'Tank'"):
        other.check()


@pytest.mark.parametrize(
    ("definition", "use"),
    [
        ("import enum\nclass K(enum.Enum):\n    a = {}", "K.a.value"),
        ("import typing\nclass K(typing.NamedTuple):\n    a: float = {}", "K().a"),
        ("def K(a={}):\n    return a", "K()"),
        ("def K(*, a={}):\n    return a", "K()"),
    ],
    ids=["enum", "named tuple", "default", "keyword default"],
)
def test_an_edit_in_a_plain_folder_beside_the_file_is_seen_and_changes_the_cache_key(
    tmp_path, definition, use
):
    path = write(tmp_path, f"from parts import table\ndef f():\n    return table.{use}", "main.py")
    keys = set()
    for value in 1.0, 2.0:
        edited = write(tmp_path, definition.format(value), "parts/table.py")
        module, files = import_file(path)
        assert (module.f(), edited.resolve() in files) == (value, True)
        keys.add(fingerprint(module.f))
    assert len(keys) == 2
