"""Averages networks into one network, whose parts all see the same fed-back output."""

from dataclasses import replace

import numpy as np

from blockflow.blocks.identification.fitting.free_run_jacobian import free_run_errors
from blockflow.blocks.identification.fitting.training import Member, overall
from blockflow.blocks.identification.fitting.training_data import TrainingData

_TOLERATED = 2.0  # times the error of the member a quarter of the way down the ranking
_ASTRAY = 4.0  # times the error of the best member
_KEPT = 0.7
_PROBED_ROWS = 10_000


def merge(members: list[Member]) -> Member:
    """The block-diagonal network whose one-step prediction is the mean of the members'."""
    networks = [member.network for member in members]
    first = networks[0]
    output_lags, input_lags = max(n.output_lags for n in networks), max(n.input_lags for n in networks)
    size = sum(network.size for network in networks)
    features = size + output_lags * first.output_count + input_lags * first.input_count + 1
    merged = replace(
        first,
        weights=np.zeros((size, features)),
        leak=np.concatenate([network.leak for network in networks]),
        output_lags=output_lags,
        input_lags=input_lags,
    )
    readout, offset = np.zeros((first.output_count, features)), 0
    for network, own_readout in members:
        units = offset + np.arange(network.size)
        outputs, inputs = merged.output_slots[: network.output_lags], merged.input_slots[: network.input_lags]
        slots = np.r_[units, outputs.ravel(), inputs.ravel(), features - 1]
        merged.weights[np.ix_(units, slots)] = network.weights
        readout[:, slots] += own_readout / len(members)
        offset += network.size
    return Member(merged, readout)


def merge_sound(groups: list[list[Member]], data: TrainingData) -> Member:
    """Merge the members of each group that run the log well and agree with their fellows elsewhere."""
    windows = data.scoring_windows([(0, len(data.y))], 5 * data.horizon)

    def error(member: Member) -> float:
        return overall(member.mean_squares(data, windows))

    sound: list[Member] = []
    for members in groups:
        errors = [error(member) for member in members]
        tolerated = _TOLERATED * sorted(errors)[len(errors) // 4]
        sound += _least_odd([m for m, e in zip(members, errors, strict=True) if e <= tolerated], data)
    # Networks that are stable apart can be unstable together, and a whole group can have gone astray.
    sound.sort(key=error)
    tolerated = _TOLERATED * error(sound[(len(sound) - 1) // 2])
    while len(sound) > 1 and error(merge(sound)) > max(tolerated, _ASTRAY * error(sound[0])):
        sound.pop()
    return merge(sound)


def _least_odd(members: list[Member], data: TrainingData) -> list[Member]:
    """Leave out those that stray furthest from the rest under new input: the log's, played backwards."""
    rows = min(len(data.y), _PROBED_ROWS)
    windows = data.scoring_windows([(0, rows)], 2 * data.horizon)
    runs = []
    for member in members:
        # Each run takes over from the logged input at its release, so that it starts from a real state.
        probes = []
        for start, release, stop in windows:
            u = np.vstack([data.u[start:release], data.u[::-1][release:stop]])
            window = np.array([[0, release - start, stop - start]])
            probes.append(free_run_errors(*member, u, data.y[start:stop], window))
        runs.append(np.vstack(probes))
    oddness = np.mean((runs - np.median(runs, axis=0)) ** 2, axis=(1, 2))
    usual = np.sort(oddness)[int(_KEPT * len(members))]
    return [member for member, odd in zip(members, oddness, strict=True) if odd <= usual]
