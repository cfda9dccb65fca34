"""Chooses settings by free-run error on held-back rows, and trains the final model with the best of them.

Work is counted in arithmetic and never in seconds, so that a rerun gives the same model.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np

from blockflow.learning.fitting.ensemble import merge, merge_sound
from blockflow.learning.fitting.member import Member, Settings, Shape, train
from blockflow.learning.fitting.record import FOLDS, Record
from blockflow.learning.network import Array

_SEARCH_WORK, _SEARCH_ROWS, _SEARCH_ITERATIONS = 1.8e11, 5000, 30
_FINAL_WORK, _FINAL_ROWS, _FINAL_ITERATIONS = 2.6e11, 12000, 60
_MAX_LAGS, _MAX_PARAMETERS, _MAX_MEMBER_UNITS, _MAX_UNITS = 32, 1000, 16, 100
_FINALISTS, _NEARLY_AS_GOOD = 3, 1.25
_SHORT_LOG = 2500  # rows

Progress = Callable[[float], None]  # is told the share of the work that is done


class Trial(NamedTuple):
    settings: Settings
    mean_squares: Array  # [folds, outputs], of the scaled outputs on the held-back rows
    complexity: float

    @property
    def error(self) -> float:
        """The RMSE over all folds. A geometric mean over the outputs keeps a noisy one from deciding alone."""
        return float(np.exp(np.log(self.mean_squares.mean(axis=0)).mean() / 2))


def search(record: Record, seed: int, effort: float, progress: Progress) -> list[Trial]:
    """Try a few unlike settings, then neighbours of the best so far. Returns the trials, best first."""
    # On a short log, one network's error says as much about its luck as about its settings.
    repeats = 2 if len(record.y) < _SHORT_LOG else 1
    trials: list[Trial] = []
    spent = 0.0
    while spent < effort * _SEARCH_WORK or len(trials) < 2:
        tried = {trial.settings for trial in trials}
        leaders = [near for trial in trials[:2] for near in _neighbours(trial.settings, record)]
        settings = next((settings for settings in _starts(record) + leaders if settings not in tried), None)
        if settings is None:
            break
        trials.append(_cross_validate(record, settings, repeats, seed))
        trials = [trials[index] for index in np.argsort(_scores(trials), kind="stable")]
        spent += FOLDS * repeats * _work(record, settings, _SEARCH_ROWS, _SEARCH_ITERATIONS)
        progress(min(spent / (effort * _SEARCH_WORK), 1.0))
    return trials


def train_final(record: Record, trials: list[Trial], seed: int, effort: float, progress: Progress) -> Member:
    """Train members on all the rows, taking the best few settings in turn, and merge them."""
    scores = _scores(trials)
    finalists = trials[: min(np.sum(scores <= _NEARLY_AS_GOOD * scores[0]), _FINALISTS)]
    members: list[Member] = []
    done = spent = 0.0
    while done < 1 or len(members) < 2:
        settings = finalists[len(members) % len(finalists)].settings
        rng = np.random.default_rng([seed, FOLDS, len(members)])
        members.append(train(record, settings, [(0, len(record.y))], _FINAL_ROWS, _FINAL_ITERATIONS, rng))
        spent += _work(record, settings, _FINAL_ROWS, _FINAL_ITERATIONS)
        done = max(spent / (effort * _FINAL_WORK), sum(each.network.size for each in members) / _MAX_UNITS)
        progress(min(done, 1.0))
    return merge_sound(members, record)


def _scores(trials: list[Trial]) -> Array:
    """Errors with a charge for complexity, which is higher the less the folds agree."""
    disagreement = np.median([np.log(trial.mean_squares).mean(axis=1).std() / 2 for trial in trials])
    charge = np.clip(disagreement / 2, 0.05, 0.3)
    return np.array([trial.error * trial.complexity**charge for trial in trials])


def _cross_validate(record: Record, settings: Settings, repeats: int, seed: int) -> Trial:
    errors = []
    for fold in range(FOLDS):
        kept, held = record.split(fold)
        rngs = [np.random.default_rng([seed, fold, repeat]) for repeat in range(repeats)]
        members = [train(record, settings, kept, _SEARCH_ROWS, _SEARCH_ITERATIONS, rng) for rng in rngs]
        errors.append(merge(members).mean_squares(record, record.scoring_windows(held, record.horizon)))
    return Trial(settings, np.array(errors), settings.parameter_count(record) / settings.penalty**0.25)


def _starts(record: Record) -> list[Settings]:
    units = min(2 + 2 * record.y.shape[1], _MAX_MEMBER_UNITS)
    starts = [
        Settings(units, output_lags=1, input_lags=1, shape="sharp", penalty=0.03),
        Settings(units, output_lags=2, input_lags=2, shape="smooth", penalty=0.003),
        Settings(units, output_lags=4, input_lags=8, shape="gentle", penalty=0.0003),
        Settings(units // 2, output_lags=2, input_lags=2, shape="linear", penalty=0.03),
        Settings(units, output_lags=2, input_lags=16, shape="smooth", penalty=0.003),  # for dead time
    ]
    return starts[:1] + [start for start in starts[1:] if start.parameter_count(record) <= _MAX_PARAMETERS]


def _neighbours(settings: Settings, record: Record) -> Iterator[Settings]:
    output_lags, input_lags = settings.output_lags, settings.input_lags
    shapes = get_args(Shape)
    others = [shape for i, shape in enumerate(shapes) if abs(i - shapes.index(settings.shape)) == 1][::-1]
    for near in (
        replace(settings, output_lags=2 * output_lags, input_lags=2 * input_lags),
        *(replace(settings, shape=shape) for shape in others),
        replace(settings, penalty=float(f"{settings.penalty / 10:.1g}")),
        replace(settings, units=2 * settings.units),
        replace(settings, output_lags=max(output_lags // 2, 1), input_lags=max(input_lags // 2, 1)),
        replace(settings, penalty=float(f"{settings.penalty * 10:.1g}")),
    ):
        small = max(near.output_lags, near.input_lags) <= _MAX_LAGS and near.units <= _MAX_MEMBER_UNITS
        if small and near.parameter_count(record) <= _MAX_PARAMETERS and 1e-6 < near.penalty < 0.1:
            yield near


def _work(record: Record, settings: Settings, rows: int, iterations: int) -> float:
    """Roughly the multiplications in training one member."""
    count, outputs = settings.parameter_count(record), record.y.shape[1]
    per_row = 15_000 + count * (outputs * count / 2 + 10 * (settings.units + outputs * settings.output_lags))
    return iterations * min(rows, 4 * len(record.y)) * per_row
