"""What compiled controllers ask of a model, as arrays and the routines that fill them.

Sizes: M inputs, L outputs, N states, H steps of horizon, K input sequences, S samples of the uncertainty.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.jit import Routine, aligned_zeros, threads_for

LANES = 64


class Rollouts(NamedTuple):
    """Many predictions at once. The sequences come in tiles, and each of T threads has room for one tile of W.

    Call `prepare()` once in a step. Then `roll(slot)` fills `outputs[slot]` from the first `lanes[slot]` sequences of
    `inputs[slot]`. Their shapes are inputs[T, H, M, W] and outputs[T, H + 1, S, L, W].
    """

    inputs: Array
    outputs: Array
    lanes: NDArray[np.int64]
    prepare: Routine
    roll: Routine

    @classmethod
    def of(
        cls, prepare: Routine, roll: Routine, shape: tuple[int, ...], draws: int, outputs: int, effort: float
    ) -> Self:
        """For inputs of the `shape` (H, M, K). One step of one rollout is worth `effort` steps of a small model.

        An effort of 0 is for Python, which takes all the sequences in one tile.
        """
        (horizon, m, samples), tiles = shape, -(-shape[2] // LANES)
        slots = threads_for(int(horizon * samples * (m + draws * effort)), tiles) if effort else 1
        width = LANES if effort else tiles * LANES
        return cls(
            aligned_zeros((slots, horizon, m, width)),
            aligned_zeros((slots, horizon + 1, draws, outputs, width)),
            np.zeros(slots, np.int64),
            prepare,
            roll,
        )


class Linearization(NamedTuple):
    """`run(along)` does what `Model.linearize` does: from plan[H, M], outputs[H + 1, L] and slopes[H + 1, L, H·M].

    It may lower `memory[0]` from H, if its slopes in all inputs more than so many steps back are zero.
    """

    plan: Array
    outputs: Array
    slopes: Array
    run: Routine
    memory: NDArray[np.intp]

    @classmethod
    def of(cls, run: Routine, horizon: int, inputs: int, outputs: int) -> Self:
        """With arrays of zeros of these sizes."""
        slopes, memory = np.zeros((horizon + 1, outputs, horizon * inputs)), np.full(1, horizon, np.intp)
        return cls(np.zeros((horizon, inputs)), np.zeros((horizon + 1, outputs)), slopes, run, memory)


class Tangents(NamedTuple):
    """`step(ahead)` does what `Model.tangent` does, at `state` and `u`, and `observe(ahead)` what `observe_ahead` does.

    They fill following[N] and AB[N, N + M], and y[L] and C[L, N]. `present()` sets `state` to the model's own.

    A model whose outputs depend on only a few of its states may offer `prune()`. That lists them at the start of
    `live`, and returns how many. From then on `step` need only fill in their part.

    Unless the model is previewing, `step` gives the same result for every `ahead` from `steady_from` on.
    """

    state: Array
    u: Array
    following: Array
    AB: Array
    y: Array
    C: Array
    present: Routine
    step: Routine
    observe: Routine
    live: NDArray[np.intp]
    prune: Routine = Routine()
    steady_from: int = 0

    @classmethod
    def of(cls, present: Routine, step: Routine, observe: Routine, n: int, inputs: int, outputs: int) -> Self:
        """With arrays of zeros, for a state of n entries."""
        shapes: tuple[Any, ...] = n, inputs, n, (n, n + inputs), outputs, (outputs, n)
        state, u, following, AB, y, C = map(np.zeros, shapes)
        return cls(state, u, following, AB, y, C, present, step, observe, np.arange(n))


class Restraint(NamedTuple):
    """`foresight()` gives that of the model, or 0 for no limit, and brings `output` up to date.

    `restrain()` changes u[M] in place. The controller then adds the `excitation`. Beforehand, it must set the
    `reference[L]` of each output that it means to hold there, and NaN for any other.
    """

    u: Array
    output: Array
    reference: Array
    excitation: Array
    foresight: Routine
    restrain: Routine
