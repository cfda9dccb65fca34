"""A network's prediction, with its derivatives carried forward beside it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from blockflow import Array, Linearization, Tangents
from blockflow.blocks.identification.network import limited
from blockflow.blocks.identification.network_rows import NetworkRows, row_of, row_of_state
from blockflow.blocks.math.padded_matrices import add_scaled, padded_zeros
from blockflow.jit import Compiled, copy_into, fill, routine

if TYPE_CHECKING:
    from blockflow.blocks.identification.network_model import NetworkModel


class _Sensitivity(Compiled, doing="the learned model's derivatives"):
    """Each row of `duals` is a value and then its slopes.

    An output on a limit keeps those, so that a plan can lead away.
    """

    def __init__(self, model: "NetworkModel", steps: int, slopes: int, wanted: Array) -> None:
        self.rows = rows = NetworkRows(model, steps * model.hold, wanted[None])
        self.prepare, self.hold, self.state = rows.prepare, model.hold, model.state
        self.readout, self.corrections = model.readout, model.corrections
        self.duals, self.drives = (
            padded_zeros(rows.row_count, 1 + slopes),
            padded_zeros(rows.size + 1, 1 + slopes),
        )
        # Each unit's drive and response, and each product's factors, where the tangents touch.
        self.anchors = np.zeros((rows.size + len(rows.factors), 3))

    def _clear(self) -> None:
        fill(self.duals, 0.0)
        self.duals[self.rows.places[-1], 0] = 1.0  # the constant feature

    def _advance(self, tick: int, late: int, u: Array, column: int, along: bool) -> None:
        """A tick that is `late` after the present, under an input whose slopes begin at that column and are the last.

        Unless `along`, each tanh and each product is replaced by its tangent at the first tick, which makes the model
        affine.
        """
        rows, duals, known, newest = (
            self.rows,
            self.duals,
            column + len(u),
            row_of(self.rows, self.rows.first_input, tick),
        )
        for j in range(len(u)):
            duals[newest + j, 0] = (u[j] - rows.u_scaling[0, j]) / rows.u_scaling[1, j]
            duals[newest + j, column + j] = 1 / rows.u_scaling[1, j]
        for j in range(rows.d.shape[1]):
            duals[newest + len(u) + j, 0] = rows.d[tick, j]
        self._excite(tick, known, along or tick == 0)
        for i in range(len(self.readout)):
            y = duals[row_of(rows, rows.first_output + i, tick + 1)]
            add_scaled(y, 1.0, duals[row_of(rows, rows.first_output + i, tick)], known)
            for term in rows.terms[i, : rows.term_counts[i]]:
                add_scaled(y, self.readout[i, term], duals[row_of(rows, term, tick)], known)
            y[0] += self.corrections[i, min(late, self.corrections.shape[1] - 1)]
            y[0] = limited(y[0], rows.limits, i) if along else y[0]

    def _excite(self, tick: int, known: int, is_anchor: bool) -> None:
        rows, duals, drives, anchors = self.rows, self.duals, self.drives, self.anchors
        for unit in rows.units[: rows.unit_count]:
            fill(drives[unit], 0.0)
            for entry in range(rows.starts[unit], rows.starts[unit + 1]):
                add_scaled(
                    drives[unit], rows.weights[entry], duals[row_of(rows, rows.columns[entry], tick)], known
                )
        for unit in rows.units[: rows.unit_count]:
            if is_anchor:
                anchors[unit, 0], anchors[unit, 1] = drives[unit, 0], math.tanh(drives[unit, 0])
            leak, response = rows.leak[unit], anchors[unit, 1]
            add_scaled(duals[unit], -leak, duals[unit], known)
            drives[unit, 0] -= anchors[unit, 0]
            add_scaled(duals[unit], leak * (1 - response * response), drives[unit], known)
            duals[unit, 0] += leak * response
        for j in rows.products[: rows.product_count]:
            product, at = duals[rows.size + j], anchors[rows.size + j]
            for i in range(3 if is_anchor else 0):
                at[i] = duals[rows.factors[j, i], 0]
            fill(product, 0.0)
            product[0] = -2 * at[0] * at[1] * at[2]
            for i in range(3):
                add_scaled(product, at[i - 1] * at[i - 2], duals[rows.factors[j, i]], known)


class NetworkLinearizer(_Sensitivity):
    """It works at the network's own period, since one tangent, repeated, would repeat the first corrections too."""

    def __init__(self, model: "NetworkModel", horizon: int) -> None:
        super().__init__(model, horizon, horizon * model.input_count, model.readout)
        self.linearization = Linearization.of(self.run, horizon, model.input_count, len(model.readout))

    @routine
    def run(self, along: bool) -> None:
        made, rows = self.linearization, self.rows
        self.prepare(0)
        self._clear()
        for entry in range(len(self.state)):
            if entry != len(rows.places) - 1:
                self.duals[row_of_state(rows, entry, 0), 0] = self.state[entry]
        for tick in range(len(rows.d)):
            ahead = tick // self.hold
            self._advance(tick, tick, made.plan[ahead], 1 + ahead * made.plan.shape[1], along)
        for ahead in range(len(made.outputs)):
            for i in range(made.outputs.shape[1]):
                y, scale = (
                    self.duals[row_of(rows, rows.first_output + i, ahead * self.hold)],
                    rows.y_scaling[1, i],
                )
                made.outputs[ahead, i] = rows.y_scaling[0, i] + scale * y[0]
                for column in range(ahead * made.plan.shape[1]):
                    made.slopes[ahead, i, column] = scale * y[1 + column]


class NetworkStepper(_Sensitivity):
    """Only the entries of the state that are remembered have slopes. Products, and most units, are formed anew."""

    def __init__(self, model: "NetworkModel") -> None:
        network, (outputs, count), n = model.network, model.readout.shape, len(model.state)
        self.is_remembered = np.zeros(n, bool)
        feeds_a_unit = network.weights[:, : network.size].any(axis=0)
        self.is_remembered[: network.size] = (network.leak != 1) | feeds_a_unit
        self.is_remembered[network.first_lag :] = np.arange(network.first_lag, n) != count - 1
        live = np.flatnonzero(self.is_remembered)
        super().__init__(model, 1, len(live) + model.input_count, np.ones((outputs, count)))
        at = Tangents.of(self.present, self.step, self.observe, n, model.input_count, outputs)
        steady_from = math.ceil((model.corrections.shape[1] - 1) / model.hold)
        self.tangents = at._replace(live=live, prune=self.prune, steady_from=steady_from)
        self.look_ahead = self.rows.look_ahead
        self.size, self.is_pruned = len(live), False
        at.C[:, count:] = np.diag(network.y.half_range)

    @routine
    def present(self) -> None:
        copy_into(self.tangents.state, self.state)

    @routine
    def prune(self) -> int:
        rows, is_read, count = self.rows, self.rows.is_used, len(self.rows.places)
        copy_into(rows.readouts[0], self.readout)
        self.prepare(0)
        self._clear()
        # A lag counts if it will be read when it is older.
        for slot in range(count - 2, rows.first_output - 1, -1):
            newest = rows.first_input if slot >= rows.first_input else rows.first_output
            if slot - rows.paces[slot] >= newest:
                is_read[slot - rows.paces[slot]] |= is_read[slot]
        self.size, self.is_pruned = 0, True
        for entry in range(len(self.state)):
            if self.is_remembered[entry] and (entry >= count or is_read[entry]):
                self.tangents.live[self.size], self.size = entry, self.size + 1
        return self.size

    @routine
    def step(self, ahead: int) -> None:
        at, rows, size, n = self.tangents, self.rows, self.size, len(self.state)
        if self.is_pruned:
            self.look_ahead(ahead * self.hold)
        else:
            self.prepare(ahead * self.hold)
            self._clear()
        for column in range(size):
            dual = self.duals[row_of_state(rows, at.live[column], 0)]
            fill(dual, 0.0)
            dual[0], dual[1 + column] = at.state[at.live[column]], 1.0
        for tick in range(self.hold):
            for i in range(len(at.y)):
                fill(self.duals[row_of(rows, rows.first_output + i, tick + 1)], 0.0)
            self._advance(tick, ahead * self.hold + tick, at.u, 1 + size, True)
        for index in range(size if self.is_pruned else n):
            entry = at.live[index] if self.is_pruned else index
            dual = self.duals[row_of_state(rows, entry, self.hold)]
            at.following[entry] = dual[0]
            for column in range(size):
                at.AB[entry, at.live[column]] = dual[1 + column]
            copy_into(at.AB[entry, n:], dual[1 + size :])

    @routine
    def observe(self) -> None:
        at, scaling = self.tangents, self.rows.y_scaling
        for i in range(len(at.y)):
            at.y[i] = scaling[0, i] + scaling[1, i] * at.state[i - len(at.y)]
