import pytest
from helpers import diagram

from blockflow.diagram import graph_of
from blockflow.simulation.engine.engine_choice import compiling_is_faster
from blockflow.simulation.engine.simulation import Simulation


def pays(ticks, entries, width=1):
    blocks = {"ref": {"type": "Reference", "value": [1] * width}} | {
        f"b{n}": e for n, e in enumerate(entries)
    }
    built = diagram(blocks, *(f"ref -> b{n}" for n in range(len(entries))))
    return compiling_is_faster(Simulation(graph_of(built), "python").program, ticks)


GAIN = {"type": "Gain"}


@pytest.mark.parametrize(
    ("ticks", "entries", "width", "expected"),
    [
        (20_000, [GAIN] * 10, 1, False),
        (1_000_000, [GAIN] * 10, 1, True),
        (20_000, [GAIN] * 200, 1, True),
        (20_000, [GAIN] * 10, 100, True),
        (20_000, [{**GAIN, "period": 10}] * 200, 1, False),
        (20_000, [{"type": "Expression", "expression": f"u^{n}"} for n in range(200)], 1, False),
    ],
)
def test_compiling_pays_for_much_work_on_few_kinds_of_block(ticks, entries, width, expected):
    assert pays(ticks, entries, width) is expected
