import numpy as np
import pytest
from helpers import diagram, write
from responses import assert_close
from scipy import signal

import blockflow as bf

T = 0.1 * np.arange(100)


def played(steps=100, seed=0, **settings):
    blocks = {"ref": {"type": "Reference", **settings}, "scope": {"type": "Scope"}}
    return diagram(blocks, "ref -> scope.y", dt=0.1, steps=steps, seed=seed).run()["scope.y"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"value": [1, 2]}, np.tile([1, 2], (100, 1))),
        ({"shape": "steps", "levels": [1, -1, 3], "every": 0.3}, np.resize(np.repeat([1, -1, 3], 3), 100)),
        (
            {"shape": "steps", "levels": [[1, 2], [3, 4]], "times": [0.3, 2.1]},
            np.repeat([[0, 0], [1, 2], [3, 4]], [3, 18, 79], axis=0),
        ),
        (
            {"shape": "sine", "frequency": 0.3, "amplitude": 2, "phase": "pi/2", "bias": 1},
            1 + 2 * np.cos(0.6 * np.pi * T),
        ),
        ({"shape": "ramp", "slope": 2, "start_time": 3, "bias": 1}, np.interp(T, [3, 13], [1, 21])),
        ({"shape": "chirp", "frequency": 0.1, "end_frequency": 2}, signal.chirp(T, 0.1, 10, 2, phi=-90)),
    ],
)
def test_a_shape(settings, expected):
    assert_close(played(**settings), expected)


def test_a_chirp_stays_at_its_end_frequency():
    y = played(shape="chirp", frequency=0.1, end_frequency=1, sweep_time=3)
    assert_close(y[:31], signal.chirp(T[:31], 0.1, 3, 1, phi=-90))
    assert_close(y[30:90], y[40:])


def test_a_prbs_has_the_autocorrelation_of_a_maximum_length_sequence():
    period = 2**15 - 1
    signs = (played(period, shape="prbs", amplitude=2, bias=1) - 1) / 2
    autocorrelation = np.fft.irfft(abs(np.fft.rfft(signs)) ** 2, period)
    assert_close(autocorrelation, [period] + [-1] * (period - 1), 1e-6)


def test_a_prbs_holds_each_value_and_differs_by_channel_and_seed():
    first, second = (played(seed=seed, shape="prbs", amplitude=[1, 1], every=0.2) for seed in (0, 1))
    assert (first[::2] == first[1::2]).all()
    assert (first[:, 0] != first[:, 1]).any() and (first != second).any()


def test_a_file_is_held_or_interpolated_against_its_time_column(tmp_path):
    file = write(tmp_path, "time,a,b\n0,1,5\n0.3,4,6\n0.5,0,7\n", "log.csv")
    assert list(played(7, shape="file", file=file, columns="a")) == [1, 1, 1, 4, 4, 0, 0]
    assert_close(played(7, shape="file", file=file, interpolate=True)[:, 0], [1, 2, 3, 4, 2, 0, 0])
    assert list(played(7, shape="file", file=file, columns="b", every=0.2)) == [5, 5, 6, 6, 7, 7, 7]


@pytest.mark.parametrize("interpolate", [False, True])
def test_a_column_that_stops_before_the_times_holds_its_last_value(tmp_path, interpolate):
    file = write(tmp_path, "time,a,b\n10,1,5\n10.1,4,6\n10.2,,7\n10.3,,8\n", "log.csv")
    assert_close(played(5, shape="file", file=file, columns="a", interpolate=interpolate), [1, 4, 4, 4, 4])


@pytest.mark.parametrize(("time_column", "first_row"), [("false", [2, 5]), ("0", 5)])
def test_false_is_no_time_column_rather_than_column_0(tmp_path, time_column, first_row):
    write(tmp_path, "a,b\n2,5\n4,6\n", "log.csv")
    ref = f"{{type: Reference, shape: file, file: log.csv, time_column: {time_column}}}"
    loop = write(
        tmp_path, f"{{dt: 1, steps: 1, blocks: {{r: {ref}, s: {{type: Scope}}}}, wires: [r -> s.y]}}"
    )
    assert bf.load(loop).run()["s.y"][0].tolist() == first_row


def test_a_file_of_times_alone_is_refused(tmp_path):
    with pytest.raises(bf.InputError, match="no column but the time"):
        played(shape="file", file=write(tmp_path, "time\n0\n1\n", "log.csv"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"shape": "sine"}, "needs 'frequency'"),
        ({"levels": [1, 2]}, "Add shape: steps"),
        ({"shape": "steps", "levels": [1, 2]}, "either 'every' or 'times'"),
        ({"shape": "steps", "levels": [1, 2], "times": [1, 1]}, "must rise"),
    ],
)
def test_what_is_refused(settings, words):
    with pytest.raises(bf.InputError, match=words):
        played(**settings)


def test_a_parameter_that_the_shape_ignores_gets_a_warning():
    result = diagram({"ref": {"type": "Reference", "shape": "ramp", "value": 3}}).run()
    assert result.summary["warnings"] == ["ref (Reference): value has no effect with shape: ramp. Remove it."]
