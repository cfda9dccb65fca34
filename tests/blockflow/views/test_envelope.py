import tracemalloc

import numpy as np
import pytest

from blockflow.views.envelope import BUCKETS, MOST_POINTS, envelope


def table(rows, seed=0):
    return np.column_stack([np.arange(rows), np.random.default_rng(seed).normal(size=(rows, 2))])


@pytest.mark.parametrize("rows", [0, 1, MOST_POINTS])
def test_a_short_signal_is_kept_whole(rows):
    whole = table(rows)
    times, values = envelope([whole], rows, 2)
    assert np.array_equal(values, whole[:, 1:]) and np.array_equal(times[:, 1], whole[:, 0])


@pytest.mark.parametrize(("rows", "chunks"), [(MOST_POINTS + 1, 1), (20_000, 7), (31_337, 3000)])
def test_it_is_the_ends_and_each_stretchs_extremes_however_the_rows_come(rows, chunks):
    whole, size = table(rows), -(-rows // BUCKETS)
    times, values = envelope(np.array_split(whole, chunks), rows, 2)
    for column in (0, 1):
        signal, expected = whole[:, 1 + column], [0]
        for start in range(0, rows, size):
            stretch = signal[start : start + size]
            expected += sorted([start + stretch.argmin(), start + stretch.argmax()])
        assert times[:, column].tolist() == [*expected, rows - 1]
        assert np.array_equal(values[:, column], signal[[*expected, -1]])


def test_a_long_gap_stays_a_gap_and_a_lost_sample_hides_no_peak():
    whole = table(50_000)
    whole[10_000:20_000, 1] = whole[30_000, 1] = np.nan
    whole[30_001:30_003, 1] = np.inf, 99
    times, values = (kept[:, 0] for kept in envelope(np.array_split(whole, 9), len(whole), 2))
    assert np.array_equal(np.isnan(values), (times >= 10_000) & (times < 20_000))
    assert np.nanmax(values) == 99


def test_memory_does_not_grow_with_the_rows():
    tracemalloc.start()
    envelope((np.ones((10_000, 3)) for _ in range(200)), 2_000_000, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # of 48 MB read
