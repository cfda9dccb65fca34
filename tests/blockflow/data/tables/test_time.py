import pytest
from numpy.testing import assert_allclose

from blockflow.core.errors import InputError

ALL = slice(None)


def log(name, *times):
    return f"{name};y\n" + "".join(f"{time};{row}.5\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        log("Time (sec)", 10, 40, 70),
        log("time_ms", 0, 30000, 60000),
        log("t [min]", "0,5", "1,0", "1,5"),
        log("millis", 5, 30005, 60005),
        log("time", "0 ms", "30000 ms", "60000 ms"),
        log("timestamp", 1700000000000, 1700000030000, 1700000060000),
        log("when", "2024-02-29T23:59:30Z", "2024-03-01T00:00:00Z", "2024-03-01T00:00:30Z"),
        log("when", "2024-10-27 02:59:30+02:00", "2024-10-27 02:00:00+01:00", "2024-10-27 02:00:30+0100"),
        log("Zeit", "31.12.2024 23:59:30,5", "01.01.2025 00:00:00,5", "01.01.2025 00:00:30,5"),
        log("when", "1/2/24 11:59:30 AM", "1/2/24 12:00:00 PM", "1/2/24 12:00:30 PM"),
        log("when", "31-Jan-2024 23:59:30", "01-Feb-2024 00:00:00", "Feb 1, 2024 00:00:30"),
        log("clock", "23:59:30", "00:00:00", "00:00:30"),
        log("elapsed", "00:00.0", "00:30.0", "01:00.0"),
        log("Date;Time", "2024-01-01;23:59:30", "2024-01-02;00:00:00", "2024-01-02;00:00:30"),
        "0,1.5\n30,1.5\n60,1.5\n",
    ],
)
def test_time_is_found_and_read_in_seconds(table, text):
    found = table(text)
    assert_allclose(found.times(found.time_column()), [0, 30, 60])


@pytest.mark.parametrize("text", [log("T", 20, 25, 21, 20), log("level", 1, 2, 3), "5,1.5\n3,1.5\n4,1.5\n"])
def test_a_signal_is_not_taken_for_time(table, text):
    assert table(text).time_column() is None


@pytest.mark.parametrize(
    ("text", "message", "option", "step"),
    [
        (log("t", "01/02/2024 00:00", "02/02/2024 00:00"), ":3: .*option dates", {"dates": "dmy"}, 86400),
        (
            log("t", "01/02/2024 00:00", "02/02/2024 00:00"),
            ":3: .*option dates",
            {"dates": "mdy"},
            31 * 86400,
        ),
        (log("date", 45000.5, 45000.51), ":2: .*option time_unit", {"time_unit": "d"}, 864),
    ],
)
def test_a_doubtful_time_is_reported_and_an_option_settles_it(table, text, message, option, step):
    with pytest.raises(InputError, match=message):
        table(text).times(0)
    assert_allclose(table(text, **option).times(0), [0, step])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (log("t", 0, 2, 1, 3), ":4: row 2.*does not advance"),
        (log("t", 0, 0, 0, 1, 1, 1), ":3: row 1.*clock is coarser"),
        (log("t", 0, 1, 2, 5, 6), ":5: row 3.*3 s after"),
        (log("t", "2024-01-30 10:00", "2024-02-30 10:00"), ":3: .*not a valid date"),
    ],
)
def test_a_faulty_clock_is_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text).even_samples(["y"], ALL)


def test_jitter_leaves_the_rows_as_they_are(table):
    values, dt = table(log("t", 0, 0.102, 0.199, 0.301, 0.4004)).even_samples(["y"], ALL)
    assert dt == 0.1
    assert_allclose(values[:, 0], [0.5, 1.5, 2.5, 3.5, 4.5])


@pytest.mark.parametrize(("gaps", "filled"), [("interpolate", 3.0), ("hold", 2.5)])
def test_missing_rows_are_filled_on_request(table, gaps, filled):
    values, dt = table(log("t", 0, 0.1, 0.2, 0.4, 0.5), gaps=gaps).even_samples(["y"], ALL)
    assert dt == 0.1
    assert_allclose(values[:, 0], [0.5, 1.5, 2.5, filled, 3.5, 4.5])


def test_another_period_resamples_unless_the_clock_is_ignored(table):
    logged = table(log("t", 0, 1, 2, 3, 4))
    assert_allclose(logged.even_samples(["y"], ALL, dt=2)[0][:, 0], [0.5, 2.5, 4.5])
    assert len(logged.even_samples(["y"], ALL, time=False, dt=2)[0]) == 5
    with pytest.raises(InputError, match="longer dt"):
        logged.even_samples(["y"], ALL, dt=1e-9)


def test_a_period_may_stand_alone_in_the_first_row(table):
    assert table("u,y,Ts,\n1,2,4,\n3,4,,\n5,6,,\n").even_samples(["u", "y"], ALL)[1] == 4
