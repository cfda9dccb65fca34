import numpy as np
import pytest

from blockflow.blocks.identification.fitting.training_data import FOLDS, TrainingData

T = np.arange(400.0)


def record(y, horizon=200):
    return TrainingData.of([np.sin(np.arange(len(y)))[:, None]], [y[:, None]], horizon)


def predicted(windows):
    return [row for _, release, stop in windows for row in range(release, stop)]


@pytest.mark.parametrize(("rows", "horizon"), [(80, 1), (81, 200), (1024, 200), (30_000, 7), (9000, 5000)])
def test_no_held_back_row_is_trained_on_and_each_is_scored_once(rows, horizon):
    log, scored = record(np.sin(np.arange(rows) / 9), horizon), []
    for fold in range(FOLDS):
        kept, held = log.split(fold)
        training = log.training_windows(kept, horizon, 5000, np.random.default_rng(fold))
        scoring = log.scoring_windows(held, horizon)
        assert not set(predicted(training)) & set(predicted(scoring))
        for start, release, stop in [*training, *scoring]:
            assert 0 <= start < release < stop <= rows
        scored += predicted(scoring)
    assert sorted(scored) == list(range(log.warmup, rows))


@pytest.mark.parametrize(
    ("y", "saturates"),
    [
        (np.minimum(np.sin(T / 20), 0.6), [False, True]),
        (np.maximum(np.sin(T / 20), -0.6), [True, False]),
        (np.sin(T / 20).round(2), [False, False]),
        ((1 - np.exp(-(T - 50).clip(0) / 10)).round(2), [False, False]),
    ],
    ids=["overflow", "runs dry", "coarse sensor", "rests, then settles"],
)
def test_saturation_is_told_from_rest(y, saturates):
    assert (np.abs(record(y).limits[:, 0]) < 1.01).tolist() == saturates
