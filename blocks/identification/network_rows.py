"""A network as rows, for code that carries a vector where the network has a number. Sizes: F features, L outputs."""

from typing import TYPE_CHECKING

import numpy as np

from blockflow import Array
from blockflow.jit import Compiled, Routine, copy_into, fill, routine

if TYPE_CHECKING:
    from blockflow.blocks.identification.network_model import NetworkModel


class NetworkRows(Compiled):
    """For a prediction of so many `ticks`. A feature lies in the row `places - tick·paces`, so no lag is ever copied:
    the rows stay, and the names move. Before the first tick is tick -1, and the output is then that of tick 0.

    `prepare` lists the `units`, `products` and, for each output, `terms` that the `readouts` depend on, since most of
    an online learner's are idle. It marks every feature that is read in `is_used`, and sets d[ticks, :], the
    disturbances, scaled.
    """

    def __init__(self, model: "NetworkModel", ticks: int, readouts: Array) -> None:
        network, c, count = model.network, model.context, model.network.feature_count
        self.size, self.readouts, self.leak, self.limits = (
            network.size,
            readouts,
            network.leak,
            network.limits,
        )
        self.first_output, self.first_input = int(network.output_slots[0, 0]), int(network.input_slots[0, 0])
        self.paces = np.zeros(count, np.intp)
        self.paces[network.output_slots], self.paces[network.input_slots] = (
            network.output_count,
            network.input_count,
        )
        # The room for new values lies before each kind of lag, and the oldest falls out after it.
        starts = [
            (self.first_output, network.output_count),
            (self.first_input, network.input_count),
            (count - 1, 0),
        ]
        self.places = np.arange(count) + sum(
            (np.arange(count) >= at) * (ticks + 1) * pace for at, pace in starts
        )
        self.places[-1] += network.input_count
        self.row_count = int(self.places[-1]) + 1
        units, columns = np.nonzero(network.weights)
        self.starts, self.columns = np.searchsorted(units, np.arange(network.size + 1)), columns.copy()
        self.weights, self.factors = network.weights[units, columns], self.places[network.factors]
        self.is_used = np.zeros(count, bool)
        self.units, self.products = np.zeros(network.size, np.intp), np.zeros(len(self.factors), np.intp)
        self.terms, self.term_counts = (
            np.zeros(readouts.shape[1:], np.intp),
            np.zeros(readouts.shape[1], np.intp),
        )
        self.unit_count = self.product_count = 0
        self.u_scaling, self.y_scaling = (
            np.array([each.center, each.half_range]) for each in (network.u, network.y)
        )
        self.d = d = np.zeros((ticks, network.input_count - model.input_count))
        self.present_d = c.d if d.size else np.zeros(0)
        self.preview, self.time, self.dt = Routine(), np.zeros(1), 0.0
        if model.is_previewing:
            self.preview, self.time, self.dt = c.forecast.filling("d", d, c.dt), c.time, float(c.dt)

    @routine
    def prepare(self, first_tick: int) -> None:
        readouts, is_used = self.readouts, self.is_used
        fill(is_used, False)
        for channel in range(readouts.shape[1]):
            count = 0
            for slot in range(len(is_used)):
                for draw in range(len(readouts)):
                    if readouts[draw, channel, slot] != 0:
                        self.terms[channel, count], is_used[slot], count = slot, True, count + 1
                        break
            self.term_counts[channel] = count
        self.unit_count = self.product_count = 0
        for j in range(len(self.factors)):
            if is_used[self.size + j]:
                self.products[self.product_count], self.product_count = j, self.product_count + 1
                for i in range(3):
                    is_used[min(self.factors[j, i], len(is_used) - 1)] = True
        for unit in range(self.size):
            if is_used[unit]:
                self.units[self.unit_count], self.unit_count = unit, self.unit_count + 1
        for index in range(self.size):  # The list grows by the units that feed those in it.
            unit = self.units[index]
            for entry in range(self.starts[unit], self.starts[unit + 1] if index < self.unit_count else 0):
                source = self.columns[entry]
                if source < self.size and not is_used[source]:
                    self.units[self.unit_count], self.unit_count = source, self.unit_count + 1
                is_used[source] = True
        self.look_ahead(first_tick)

    @routine
    def look_ahead(self, first_tick: int) -> None:
        d = self.d
        for tick in range(len(d)):
            copy_into(d[tick], self.present_d)
        self.preview(self.time[0] + first_tick * self.dt)
        for tick in range(len(d)):
            for j in range(-d.shape[1], 0):
                d[tick, j] = (d[tick, j] - self.u_scaling[0, j]) / self.u_scaling[1, j]


def row_of(rows: NetworkRows, slot: int, tick: int) -> int:
    return rows.places[slot] - tick * rows.paces[slot]


def row_of_state(rows: NetworkRows, entry: int, tick: int) -> int:
    """For an entry of a model's state, the features and then the output, before that tick."""
    count = len(rows.places)
    return (
        row_of(rows, entry, tick - 1)
        if entry < count
        else row_of(rows, rows.first_output + entry - count, tick)
    )
