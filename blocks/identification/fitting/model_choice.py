"""Chooses the horizon, and between the networks and a linear model, by their errors on held-back rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.fitting.cross_validation import (
    Progress,
    Trial,
    best_blend,
    best_linear,
    in_whole_runs,
    search,
)
from blockflow.blocks.identification.fitting.training import overall
from blockflow.blocks.identification.fitting.training_data import LONGEST_HORIZON, TrainingData
from blockflow.blocks.identification.network import Array

# A model drifts if its error in whole runs is this many times that over the horizon.
_DRIFTING = 2.0
# A long horizon is taken if it leaves at most this share of that error.
_CLEARLY_BETTER = 0.7


class Judged(NamedTuple):
    """A trial, and the mean square of each scaled output's held-back error in whole runs."""

    trial: Trial
    whole: Array


class Choice(NamedTuple):
    """`data` has the chosen horizon. `chosen` is `linear` unless the networks did better."""

    data: TrainingData
    trials: list[Trial]
    chosen: Judged
    linear: Judged


def choose(data: TrainingData, may_lengthen: bool, seed: int, effort: float, progress: Progress) -> Choice:
    choice = _at_horizon(data, seed, effort, lambda share: progress(0.8 * share))
    longest = max(stop - start for start, stop in data.experiments)
    longer, error = replace(data, horizon=min(longest, LONGEST_HORIZON)), overall(choice.chosen.whole)
    if may_lengthen and longer.is_long and error > _DRIFTING * overall(choice.chosen.trial.mean_squares):
        other = _at_horizon(longer, seed, effort, lambda share: progress(0.8 + 0.2 * share))
        # No horizon makes a whole run of an unstable plant succeed, and only a short one gives a usable model of it.
        if overall(other.chosen.whole) < _CLEARLY_BETTER * min(error, _spread(data)):
            return other
    return choice


def _at_horizon(data: TrainingData, seed: int, effort: float, progress: Progress) -> Choice:
    trials = search(data, seed, effort, progress)
    networks, linear = both = [
        Judged(trial, in_whole_runs(data, trial))
        for trial in (best_blend(data, trials), best_linear(data, seed))
    ]
    errors = [overall(each.whole) for each in both]
    if min(errors) > _spread(data):  # Both are lost in a whole run, so that says nothing of which is better.
        errors = [overall(each.trial.mean_squares) for each in both]
    return Choice(data, trials, networks if errors[0] < errors[1] else linear, linear)


def _spread(data: TrainingData) -> float:
    return overall(np.var(data.y, axis=0))
