"""Taking up a run from its checkpoint, which an earlier release may have written."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError
from blockflow.core.versions import versions
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.identity import HOLDS_CODE, identity, resolved_yaml
from blockflow.simulation.checkpoint import Checkpoint
from blockflow.simulation.engine.simulation import EngineName, Simulation
from blockflow.simulation.result import DIAGRAM

Entries = dict[str, NDArray[Any]]

_NOT_THE_SAME = "so the rest of the run may not match an unbroken one bit for bit"


def checkpoint_for(graph: Graph, engine: EngineName, path: Path) -> Checkpoint:
    """The checkpoint at `path`, if this diagram can resume from it."""
    checkpoint = Checkpoint.load(path)
    checkpoint.notes += require_same_diagram(graph, checkpoint.diagram, path)
    if checkpoint.unsaveable:
        blocks = ", ".join(checkpoint.unsaveable)
        raise InputError(
            f"{blocks} cannot be checkpointed: state is kept outside the context. Run again without --resume.",
            str(path),
        )
    if engine not in ("auto", checkpoint.engine):
        raise InputError(
            f"The {checkpoint.engine} engine wrote this checkpoint. Resume with --engine {checkpoint.engine}.",
            str(path),
        )
    return checkpoint


def require_same_diagram(graph: Graph, stored: str, path: Path) -> list[str]:
    """Refuse a file that is `stored` under another diagram's identity. Returns what could not be checked."""
    own, text = identity(graph), path.with_name(DIAGRAM)
    if stored == own:
        return []
    # The first release's digest of a Python class took in Blockflow's own source, so it cannot be made again.
    is_early = own.startswith(HOLDS_CODE) and not stored.startswith(HOLDS_CODE)
    is_same_text = is_early and text.is_file() and text.read_text(encoding="utf-8") == resolved_yaml(graph)
    if is_same_text or stored == identity(graph, first_release=True):
        return [
            "An earlier Blockflow began this run. Its diagram is the same, but whether its Python classes and its "
            "files are could not be checked. If you have changed them, run again without --resume."
        ]
    raise InputError(
        "This is from another diagram, or another variant, seed, length, import or data file. "
        "Resume with the command that began the run, or leave out --resume.",
        str(path),
    )


def restore(simulation: Simulation, checkpoint: Checkpoint, path: Path) -> list[str]:
    """Put the simulation where the checkpoint was taken. Returns what the user should know of that."""
    saved, live = _by_block(checkpoint.arrays.items()), _by_block(simulation.arena.changing())
    changed = []
    for name, node in simulation.graph.nodes.items():
        version = checkpoint.state_versions.get(name, 1)
        if version > node.block.state_version:
            raise InputError(f"A newer {node.label} wrote this checkpoint. Upgrade to resume it.", str(path))
        with reported_at(node.label, node.entry, node.where):
            migrated = node.block.migrate_state(simulation.arena.contexts[name], saved[name], version)
        _fill(node, live[name], {key: np.asarray(value) for key, value in migrated.items()}, path)
        if version != node.block.state_version or _layout(saved[name]) != _layout(live[name]):
            changed.append(node.label)
    simulation.tick, simulation.seconds = checkpoint.tick, checkpoint.seconds
    changed += [name for name, was in checkpoint.software.items() if was != versions().get(name)]
    moment = f"t = {checkpoint.tick * simulation.graph.dt:.10g} {simulation.graph.time_unit}"
    note = f"{', '.join(changed)} changed before the run was resumed at {moment}, {_NOT_THE_SAME}."
    return checkpoint.notes + [note] * bool(changed)


def _fill(node: Node, live: Entries, saved: Entries, path: Path) -> None:
    for key in live.keys() & saved.keys():
        array, value = live[key], saved[key]
        if np.squeeze(array).shape != np.squeeze(value).shape:
            raise InputError(
                f"The state '{key}' of {node.label} has the shape {list(value.shape)} in this checkpoint, and "
                f"now needs {list(array.shape)}. Give the block a migrate_state method, "
                "or run again without --resume.",
                str(path),
            )
        array[...] = value.reshape(array.shape)


def _by_block(arrays: Iterable[tuple[str, NDArray[Any]]]) -> defaultdict[str, Entries]:
    """Views without the leading axis of length 1 that the arena's records give them."""
    blocks: defaultdict[str, Entries] = defaultdict(dict)
    for name, array in arrays:
        block, _, key = name.partition(".")
        blocks[block][key] = array.reshape(array.shape[1:])
    return blocks


def _layout(entries: Entries) -> dict[str, tuple[Any, ...]]:
    return {key: (array.dtype, array.shape) for key, array in entries.items()}
