"""What a block is told about its place in a diagram."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from blockflow.core.parameters import Array, ParameterError

if TYPE_CHECKING:
    from blockflow.core.plants.dynamics import Dynamics


@dataclass(frozen=True)
class Site:
    """What a block is told about its place in a diagram.

    name: the block's name, with those of its subsystems before it.
    dt: the block's sample time, in seconds.
    duration: the length of the run, in seconds.
    widths: the width of each vector port, and each width that the block named.
    arrays: the parameters that declare a shape, expanded to it.
    source_periods: for each wired input, the sample time of the block that feeds it.
    dynamics: for each model input whose source has equations, those equations.
    slowest_sources: for each input that handles gaps, the longest sample time and the latest offset among the blocks
    that its signal passes, so that the block can tell a held sample from a new one.
    read_outputs: the outputs that have a wire.
    warnings: `check` may add to these what is doubtful but no error, each with a remedy.
    unit_seconds: the seconds in the diagram's `time_unit`, in which `dt`, `t` and all other times are counted.
    direct_inputs: for a metric, the inputs that already answer a source's step in the tick in which it comes.
    late_inputs: those of its `latest` inputs that are in a loop with its outputs, which so see the tick before.
    """

    name: str
    dt: float
    duration: float
    seed: int
    widths: Mapping[str, int]
    arrays: Mapping[str, Array]
    source_periods: Mapping[str, float]
    dynamics: "Mapping[str, Dynamics]" = field(default_factory=dict)
    slowest_sources: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    read_outputs: frozenset[str] = frozenset()
    warnings: list[str] = field(default_factory=list)
    unit_seconds: float = 1.0
    direct_inputs: frozenset[str] = frozenset()
    late_inputs: frozenset[str] = frozenset()

    def wired(self, port: str) -> bool:
        """Whether an optional input has a wire."""
        return port in self.source_periods

    def rng(self) -> np.random.Generator:
        """A generator for `setup` and `state`. It depends on the seed and the block's name alone."""
        return np.random.default_rng(self.entropy("setup"))

    def entropy(self, purpose: str) -> int:
        """64 bits that follow from the seed, the block's name and `purpose`: the key of one more stream."""
        return int.from_bytes(hashlib.sha256(f"{purpose} {self.seed} {self.name}".encode()).digest()[:8])

    def require_order(self, low: str, high: str) -> None:
        """Refuse a pair of bounds that are the wrong way round."""
        for below, above in zip(self.arrays[low], self.arrays[high], strict=True):
            if below > above:
                raise ParameterError(low, f"({below:g}) is above {high} ({above:g}). Swap them.")
