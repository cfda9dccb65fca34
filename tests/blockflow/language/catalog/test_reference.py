from pathlib import Path

import pytest
from helpers import command, diagram, write

import blockflow as bf
from blockflow import blocks
from blockflow.language.catalog.block_reference import markdown, page
from blockflow.language.catalog.block_tables import documentation, parameter_rows, port_rows
from blockflow.language.documents.registry import Subsystem

LIBRARY = {name: getattr(blocks, name, Subsystem) for name in sorted([*blocks.__all__, "Subsystem"])}


def test_the_page_in_docs_is_current():
    text = (Path(__file__).parents[4] / "docs" / "blocks.md").read_text(encoding="utf-8")
    assert text == markdown(LIBRARY) + "\n", "Run `blockflow blocks --markdown > docs/blocks.md`."


@pytest.mark.parametrize("name", LIBRARY)
def test_every_block_parameter_and_port_is_described(name):
    kind = LIBRARY[name]
    ports = port_rows(kind)
    assert documentation(kind)[0]
    assert ports is not None, "Give its required parameters `examples` that make a block."
    assert [row.name for row in (*ports, *parameter_rows(kind)) if not row.description] == []
    assert {row.name for row in parameter_rows(kind)} == set(kind.model_fields)


@pytest.mark.parametrize("name", LIBRARY)
def test_every_block_refuses_an_unknown_parameter(name):
    with pytest.raises(bf.InputError, match=r"has no parameter 'perod'. Did you mean 'period'"):
        diagram({"block": {"type": name, "perod": 1}}).check()


def test_a_page_has_equations_ports_limits_and_defaults():
    text = " ".join(page("Duffing", LIBRARY["Duffing"]).split())
    for part in ("m z'' = u", "u in vector [1]", "model out model", "m Mass. (number > 0; default 1)"):
        assert part in text


def test_ports_are_shown_despite_required_parameters_or_else_said_to_be_unknown():
    class Wide(bf.Block):
        size: int = bf.parameter(..., "Width.")

        def ports(self):
            return {"y": bf.Output(self.size, "Out.")}

    class Fussy(Wide):
        size: int = bf.parameter(..., "Width.", ge=5)

    class Helpful(Wide):
        size: int = bf.parameter(..., "Width.", ge=5, examples=[8])

    assert port_rows(Wide) == port_rows(Helpful) == [("y", "out", "vector", "Out.")]
    assert "Its ports depend on its parameters." in page("Fussy", Fussy)


def test_the_command_lists_every_type_and_a_diagrams_own(tmp_path):
    write(tmp_path, 'import blockflow\nclass Mine(blockflow.Block):\n    "Does my thing."', "mine.py")
    listed = command("blocks", "--diagram", write(tmp_path, "import: [mine.py]")).stdout
    assert {*LIBRARY, "Mine"} <= set(listed.split())
    assert "Does my thing." in listed


def test_the_command_shows_one_type_and_suggests_a_near_one():
    assert "horizon" in command("blocks", "MPPI").stdout
    refused = command("blocks", "mppi")
    assert (refused.returncode, refused.stderr) == (
        2,
        "There is no block type 'mppi'. Did you mean 'MPPI'?\n",
    )
