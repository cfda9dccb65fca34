"""What a prediction from a plant's equations starts from, and draws of what is uncertain in that."""

from typing import TYPE_CHECKING

import numpy as np

from blockflow.core.parameters import Array
from blockflow.jit import Compiled, Routine, Stream, copy_into, fill_normal, fill_uniform, routine

if TYPE_CHECKING:
    from blockflow.core.plants.dynamics_model import DynamicsModel


class Outset(Compiled):
    """For a prediction of `ticks` of the plant's own periods from `state`: z, the times, and the disturbances d."""

    def __init__(self, model: "DynamicsModel", ticks: int, state: Array) -> None:
        dynamics, c = model.dynamics, model.context
        self.state, self.free, self.dt, self.hold = state, dynamics.states, dynamics.dt, model.hold
        self.first_z, self.memory, self.memory_at = dynamics.memory, model.memory, model.memory_at
        self.time: Array = getattr(c, "time", np.zeros(1))
        self.present_d: Array = c.d if dynamics.disturbances else np.empty(0)
        self.z, self.times = np.zeros(len(dynamics.memory)), np.zeros(ticks + 1)
        self.d, self.history = np.zeros((ticks, dynamics.disturbances)), state[len(self.free) :]
        self.preview = c.forecast.filling("d", self.d, self.dt) if model.is_previewing else Routine()

    def read(self, ahead: int) -> None:
        """For a start that is so many of the model's steps from now."""
        copy_into(self.z, self.first_z)
        copy_into(self.z[self.memory_at :], self.memory)
        for i in range(len(self.free)):
            self.z[self.free[i]] = self.state[i]
        for tick in range(len(self.times)):
            self.times[tick] = self.time[0] + self.dt * (ahead * self.hold + tick)
        for tick in range(len(self.d) if self.d.size else 0):
            copy_into(self.d[tick], self.present_d)
        self.preview(self.times[0])


class Draws(Compiled, doing="the plant's uncertainty"):
    """Rows of z with draws of the estimate's error, in mirrored pairs, and of the constants that are not estimated.

    Each constant takes evenly spaced values from one end of its range to the other, in a random order. So however
    few the draws, they include the extremes.
    """

    def __init__(self, model: "DynamicsModel", random: Stream, count: int, ranges: dict[int, Array]) -> None:
        dynamics = model.dynamics
        self.outset, self.random = Outset(model, 0, model.state), random
        self.places, self.ranges = np.array([*ranges], np.intp), np.reshape([*ranges.values()], (-1, 2))
        self.root, self.limits = np.empty((0, 0)) if model.root is None else model.root, dynamics.limits
        self.is_constant = np.isin(dynamics.states, np.concatenate([[-1], *dynamics.constants.values()]))
        self.zs, self.order = np.zeros((count, len(dynamics.memory))), np.zeros(count)
        self.normal = np.zeros((count // 2, len(self.root)))

    @routine
    def draw(self) -> None:
        zs, order = self.zs, self.order
        self.outset.read(0)
        for row in range(len(zs)):
            copy_into(zs[row], self.outset.z)
        for entry in range(len(self.places) if len(zs) > 1 else 0):
            fill_uniform(self.random, order)
            low, high = self.ranges[entry, 0], self.ranges[entry, 1]
            for row in range(len(zs)):
                rank = 0
                for other in order:
                    rank += other < order[row]
                zs[row, self.places[entry]] = low + (high - low) * rank / (len(zs) - 1)
        fill_normal(self.random, self.normal)
        for i in range(len(self.root)):
            self._add_errors(i, self.outset.free[i])

    def _add_errors(self, i: int, place: int) -> None:
        zs, root, pairs, size, variance = (
            self.zs,
            self.root[i],
            len(self.normal),
            abs(self.outset.z[place]),
            0.0,
        )
        for entry in root:
            variance += entry * entry
        # A constant whose sign is known keeps it, since a negative mass would make nonsense of every rollout.
        most = 0.9 * size if self.is_constant[i] and size * size > variance else np.inf
        for pair in range(pairs):
            error = 0.0
            for j in range(len(root)):
                error += root[j] * self.normal[pair, j]
            error = min(max(error, -most), most)
            zs[pair, place] += error
            zs[pairs + pair, place] -= error
        for row in range(len(zs) if i < self.limits.shape[1] else 0):
            zs[row, place] = min(max(zs[row, place], self.limits[0, i]), self.limits[1, i])
