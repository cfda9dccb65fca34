import pytest
from helpers import diagram


@pytest.fixture
def loop():
    """Makes a controller on a plant's true model."""

    def build(controller, plant, reference=1.0, **settings):
        source = reference if isinstance(reference, dict) else {"type": "Reference", "value": reference}
        blocks = {"ref": source, "plant": plant, "ctrl": controller, "scope": {"type": "Scope"}}
        wires = "ref -> ctrl.ref", "plant.model -> ctrl.model", "ctrl -> plant, scope.u", "plant -> scope.y"
        return diagram(blocks, *wires, **settings)

    return build
