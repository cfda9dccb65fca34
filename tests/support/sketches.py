"""Diagrams to draw."""

import numpy as np
from helpers import diagram


def random_diagram(seed, size, reach=None):
    """Any wiring at all, with each input fed from at most `reach` blocks away. Loops pass through a state."""
    rng = np.random.default_rng(seed)
    kinds = [
        ({"type": "Gain", "gain": 0.5}, "u"),
        ({"type": "Saturation"}, "u"),
        ({"type": "Delay"}, "u"),
        ({"type": "Duffing"}, "u"),
        ({"type": "Sum", "signs": "+-"}, "a b"),
        ({"type": "Sum", "signs": "++-"}, "a b c"),
        ({"type": "Sum", "signs": "++--"}, "a b c d"),
        ({"type": "PID"}, "ref y"),
        ({"type": "Reference"}, ""),
        ({"type": "IAE"}, "ref y"),
        ({"type": "Scope"}, "p q"),
    ]
    chosen = [kinds[8], *(kinds[index] for index in rng.integers(len(kinds), size=size - 1))]
    types, wires = [entry["type"] for entry, _ in chosen], []
    for target, (_, ports) in enumerate(chosen):
        near = range(max(target - (reach or size), 0), min(target + (reach or size), size))
        sources = [
            source
            for source in near
            if types[source] in ("Delay", "Duffing")
            or (source < target and types[source] not in ("IAE", "Scope"))
        ]
        wires += [f"b{rng.choice(sources or [0])} -> b{target}.{port}" for port in ports.split()]
    return diagram({f"b{index}": entry for index, (entry, _) in enumerate(chosen)}, *wires)


def loops_in_series(count):
    """Each loop of four blocks follows the output of the one before."""
    blocks, wires, last = {"ref": {"type": "Reference"}, "scope": {"type": "Scope"}}, [], "ref"
    for n in range(count):
        blocks[f"e{n}"] = {"type": "Sum", "signs": "+-"}
        blocks[f"k{n}"] = {"type": "Gain", "gain": 0.5}
        blocks[f"sat{n}"] = {"type": "Saturation"}
        blocks[f"x{n}"] = {"type": "Integrator"}
        wires.append(f"{last} -> e{n}.a -> k{n} -> sat{n} -> x{n} -> e{n}.b")
        last = f"x{n}"
    return diagram(blocks, *wires, f"{last} -> scope.y")
