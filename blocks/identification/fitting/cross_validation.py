"""Chooses settings by free-run error on held-back rows, and trains the final model with the best of them.

Work is counted in arithmetic and never in seconds, so that a rerun gives the same model.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, combinations, zip_longest
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.fitting.ensemble import merge, merge_sound
from blockflow.blocks.identification.fitting.free_run_jacobian import free_run_errors
from blockflow.blocks.identification.fitting.levenberg_marquardt import mean_squares
from blockflow.blocks.identification.fitting.training import SHAPES, Member, Settings, overall, train
from blockflow.blocks.identification.fitting.training_data import FOLDS, TrainingData
from blockflow.blocks.identification.network import Array

_SEARCH_WORK, _SEARCH_ROWS, _SEARCH_ITERATIONS = 2e11, 5000, 30
_FINAL_WORK, _FINAL_ROWS, _FINAL_ITERATIONS = 2.6e11, 12000, 60
_MAX_LAGS, _MAX_PARAMETERS, _MAX_MEMBER_UNITS, _MAX_UNITS = 32, 1000, 16, 100
_LARGEST_BLEND, _NEARLY_AS_GOOD = 3, 1.35
_SHAPE_CHARGES = {"sharp": 1.1, "smooth": 1.05, "gentle": 1.0, "mild": 1.03, "switching": 1.0, "linear": 1.0}
_LINEAR_LAGS = ((1, 1), (2, 2), (4, 4), (2, 16), (8, 8))  # of the output and the input
_SHORT_LOG = 1500  # rows

Progress = Callable[[float], None]  # is told the share of the work that is done


class Trial(NamedTuple):
    """One setting, or a blend of several, with the members that were trained without each fold."""

    settings: list[Settings]
    members: list[list[Member]]
    mean_squares: Array  # of each scaled output, over all the held-back rows
    score: float  # lower is better


def search(data: TrainingData, seed: int, effort: float, progress: Progress) -> list[Trial]:
    """Try a few unlike settings, then neighbours of the best so far. Returns the trials, best first."""
    # On a short log, one network's error says more about its luck than about its settings.
    repeats = max(round(4 * min(effort, 1) * min(_SHORT_LOG / len(data.y), 1)), 1)
    trials: list[Trial] = []
    done = 0.0
    while done < 1 or len(trials) < 2:
        tried = [trial.settings[0] for trial in trials]
        candidates = chain(_starts(data), _near_the_best(trials, data))
        settings = next((settings for settings in candidates if settings not in tried), None)
        if settings is None:
            break
        members = [_train_without(fold, data, settings, repeats, seed) for fold in range(FOLDS)]
        trials = sorted([*trials, _judge(data, [settings], members)], key=lambda trial: trial.score)
        work = FOLDS * repeats**0.5 * _work(data, settings, _SEARCH_ROWS, _SEARCH_ITERATIONS)
        done += work / (effort * _SEARCH_WORK)
        progress(min(done, 1.0))
    return trials


def best_blend(data: TrainingData, trials: list[Trial]) -> Trial:
    """Unlike networks err in unlike ways, so a few settings together often beat each alone."""

    def blend(parts: Sequence[Trial]) -> Trial:
        members = [[member for part in parts for member in part.members[fold]] for fold in range(FOLDS)]
        return _judge(data, [part.settings[0] for part in parts], members)

    sizes = range(1, _LARGEST_BLEND + 1)
    leaders = _best_of_each_shape(trials)
    shortlist = leaders + [trial for trial in trials if all(trial is not leader for leader in leaders)][:2]
    blends = (blend(parts) for size in sizes for parts in combinations(shortlist, size))
    return min(blends, key=lambda trial: trial.score)


def best_linear(data: TrainingData, seed: int) -> Trial:
    """The baseline: a network with no units, trained and judged as the others are."""
    candidates = [Settings(0, *lags, shape="linear", penalty=1e-5) for lags in _LINEAR_LAGS]
    candidates += [replace(candidates[1], integrates=True)] * data.is_long
    trials = [
        _judge(data, [settings], [_train_without(fold, data, settings, 1, seed) for fold in range(FOLDS)])
        for settings in candidates
        if settings is candidates[0] or settings.parameter_count(data) <= _MAX_PARAMETERS / 4
    ]
    return min(trials, key=lambda trial: trial.score)


def in_whole_runs(data: TrainingData, trial: Trial) -> Array:
    """The mean squares on the held-back rows when each model runs freely from the start of the experiment.

    Runs that start afresh every `horizon` rows hide an error that builds up more slowly than that.
    """
    windows = data.whole_runs()
    rows, errors = np.concatenate([np.arange(release, stop) for _, release, stop in windows]), []
    for fold, members in enumerate(trial.members):
        is_held = np.any([(start <= rows) & (rows < stop) for start, stop in data.split(fold)[1]], axis=0)
        errors.append(free_run_errors(*merge(members), data.u, data.y, windows)[is_held])
    return mean_squares(np.vstack(errors))


def train_final(
    data: TrainingData, blend: list[Settings], seed: int, effort: float, progress: Progress
) -> Member:
    """Train members on all the rows, as many for each setting of the blend, and merge them."""
    if not blend[0].size:
        rng = np.random.default_rng([seed, FOLDS])
        return train(data, blend[0], [(0, len(data.y))], _FINAL_ROWS, _FINAL_ITERATIONS, rng)
    work = sum(_work(data, settings, _FINAL_ROWS, _FINAL_ITERATIONS) for settings in blend)
    affordable = min(effort * _FINAL_WORK / work, _MAX_UNITS / sum(settings.size for settings in blend))
    count = max(round(affordable), 2 // len(blend), 1)
    groups: list[list[Member]] = [[] for _ in blend]
    for index, (settings, group) in enumerate(count * list(zip(blend, groups, strict=True))):
        rng = np.random.default_rng([seed, FOLDS, index])
        group.append(train(data, settings, [(0, len(data.y))], _FINAL_ROWS, _FINAL_ITERATIONS, rng))
        progress((index + 1) / (count * len(blend)))
    return merge_sound(groups, data)


def _train_without(
    fold: int, data: TrainingData, settings: Settings, repeats: int, seed: int
) -> list[Member]:
    rngs = [np.random.default_rng([seed, fold, repeat]) for repeat in range(repeats)]
    return [train(data, settings, data.split(fold)[0], _SEARCH_ROWS, _SEARCH_ITERATIONS, rng) for rng in rngs]


def _judge(data: TrainingData, blend: list[Settings], members: list[list[Member]]) -> Trial:
    windows = [data.scoring_windows(data.split(fold)[1], data.horizon) for fold in range(FOLDS)]
    errors = [merge(kept).mean_squares(data, held) for kept, held in zip(members, windows, strict=True)]
    pooled = np.average(errors, axis=0, weights=[np.sum(held[:, 2] - held[:, 1]) for held in windows])
    charge = float(np.mean([_charge(settings, data) for settings in blend])) * 1.02 ** len(blend)
    return Trial(blend, members, pooled, overall(pooled) * charge)


def _charge(settings: Settings, data: TrainingData) -> float:
    """Near ties go to the model that is safer on inputs unlike the log's, which held-back rows cannot show.

    Gentle units extrapolate better. Long lags can have any gain at frequencies that the log's input lacks.
    """
    size = settings.parameter_count(data) ** 0.05 / settings.penalty**0.01
    return size * _SHAPE_CHARGES[settings.shape] * 1.005**settings.input_lags


def _starts(data: TrainingData) -> list[Settings]:
    units = min(2 + 2 * data.y.shape[1], _MAX_MEMBER_UNITS)
    starts = [
        Settings(units, output_lags=1, input_lags=1, shape="sharp", penalty=0.03),
        Settings(units, output_lags=2, input_lags=2, shape="smooth", penalty=0.003),
        Settings(units, output_lags=4, input_lags=8, shape="gentle", penalty=0.0003),
        Settings(units // 2, output_lags=1, input_lags=1, shape="mild", penalty=0.03),
        Settings(units, output_lags=2, input_lags=16, shape="gentle", penalty=0.003),  # for dead time
    ]
    if data.is_long:
        starts[:0] = [
            Settings(units // 2, output_lags=2, input_lags=1, shape=shape, penalty=0.003, integrates=True)
            for shape in ("sharp", "smooth")
        ]
        switches = min(2 * data.y.shape[1], _MAX_MEMBER_UNITS)
        starts.insert(1, Settings(switches, 2, 1, shape="switching", penalty=0.0003, integrates=True))
    return starts[:1] + [start for start in starts[1:] if start.parameter_count(data) <= _MAX_PARAMETERS]


def _best_of_each_shape(trials: list[Trial]) -> list[Trial]:
    shapes = [trial.settings[0].shape for trial in trials]
    return [trials[shapes.index(shape)] for shape in dict.fromkeys(shapes)]


def _near_the_best(trials: list[Trial], data: TrainingData) -> Iterator[Settings]:
    """Neighbours of each shape that is still in the running, in turn."""
    leaders = [
        trial for trial in _best_of_each_shape(trials) if trial.score <= _NEARLY_AS_GOOD * trials[0].score
    ]
    return filter(None, chain(*zip_longest(*(_neighbours(trial.settings[0], data) for trial in leaders))))


def _neighbours(settings: Settings, data: TrainingData) -> Iterator[Settings]:
    output_lags, input_lags = settings.output_lags, settings.input_lags
    place = SHAPES.index(settings.shape) if settings.shape in SHAPES else -2
    others = [shape for i, shape in enumerate(SHAPES) if abs(i - place) == 1][::-1]
    for near in (
        replace(settings, output_lags=2 * output_lags, input_lags=2 * input_lags),
        *(replace(settings, shape=shape) for shape in others),
        replace(settings, penalty=float(f"{settings.penalty / 10:.1g}")),
        replace(settings, size=2 * settings.size),
        replace(settings, output_lags=max(output_lags // 2, 1), input_lags=max(input_lags // 2, 1)),
        replace(settings, penalty=float(f"{settings.penalty * 10:.1g}")),
    ):
        small = max(near.output_lags, near.input_lags) <= _MAX_LAGS and near.size <= _MAX_MEMBER_UNITS
        small &= near.output_lags > near.integrates  # or it would see no change
        if small and near.parameter_count(data) <= _MAX_PARAMETERS and 1e-6 < near.penalty < 0.1:
            yield near


def _work(data: TrainingData, settings: Settings, rows: int, iterations: int) -> float:
    """Roughly the multiplications in training one member."""
    count, outputs = settings.parameter_count(data), data.y.shape[1]
    per_row = 15_000 + count * (outputs * count / 2 + 10 * (settings.size + outputs * settings.output_lags))
    return (
        iterations
        * min(max(rows, 4 * data.horizon), 4 * len(data.y), settings.rows_in_memory(data))
        * per_row
    )
