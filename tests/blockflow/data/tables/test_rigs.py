"""One log, as instruments and programs write it. The values are invented."""

import datetime

import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf
from blockflow.data.tables import cell_sources

U, Y = np.random.default_rng(0).normal(size=(2, 12)).round(3)
ROWS = list(enumerate(zip(U.tolist(), Y.tolist(), strict=True)))


def lines(row, head=""):
    """`row` is a format of k, u and y, and of the time as s, ms, us and ns. The period is 0.25 s."""
    return head + "".join(
        row.format(
            k=k,
            u=u,
            y=y,
            s=k / 4,
            ms=250 * k,
            us=7_000_000 + 250_000 * k,
            ns=k % 4 * 250_000_000,
            whole=k // 4,
        )
        + "\n"
        for k, (u, y) in ROWS
    )


LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2021/03/04\n***End_of_Header***\t\n\t\nChannels\t2\t\t\n"
    + "Notes\t1\t2\n" * 20
    + "Samples\t12\t12\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.250000\t0.250000\t\n***End_of_Header***\t\t\t\n"
    "X_Value\tu\ty\tComment\n"
)
TIMED = {
    "rigol": lines("{k},{u},{y},", "X,u,y,Start,Increment,\nSequence,Volt,Volt,-1.5e+00,2.5e-01,\n"),
    "rigol with settings": lines("{u},{y},,", "u,y,t0 = -1.5, tInc = 0.25\n"),
    "keysight": lines("{s},{u},{y}", "x-axis,u,y\nsecond,Volt,Volt\n"),
    "tektronix": lines(
        "{s},{u},{y}", "Model,MSO\nSample Interval,0.25\nRecord Length,12\nGain,1,1\n\nTIME,u,y\n"
    ),
    "a rate above": lines("{u};{y}", "# Sample rate: 0.004 kHz\nu;y\n"),
    "a period above": lines("{k},{u},{y}", "Sampling period,250,ms\n\nn,u,y\n"),
    "labview": lines("\t{u}\t{y}", LABVIEW),
    "labview with times": lines("{s}\t{u}\t{y}", LABVIEW),
    "labview in germany": lines("\t{u}\t{y}", LABVIEW).replace(".", ","),
    "campbell": lines(
        '"2021-03-04 10:00:{s:05.2f}",{u},{y}',
        '"TOA5","Rig","CR300"\n"TIMESTAMP","u","y"\n"TS","kWh","pH"\n"","Smp","Avg"\n',
    ),
    "ros": lines("1700000{whole:03}{ns:09},{u},{y}", "%time,u,y\n"),
    "ros 2": lines("1700000{whole:03},{ns},{u},{y}", "header.stamp.sec,header.stamp.nanosec,u,y\n"),
    "ardupilot": lines("{us},{u},{y}", "TimeUS,u,y\n"),
    "mavlink": lines("{ms},{u},{y}", "time_boot_ms,u,y\n"),
    "arduino": lines("10:00:{s:06.3f} -> u:{u}, y:{y}", "10:00:00.000 -> Booting v1.2\n"),
    "terminal": lines("[2021-03-04 10:00:{s:06.3f}] \x1b[32mu={u} y={y}\x1b[0m"),
    "empty columns": lines(",{s},,{u},{y},,", ",t,,u,y,,\n"),
    "dashes for units": lines("{s},{u},{y}", "t,u,y\n-,-,-\n"),
    "brackets for units": lines("{s},{u},{y}", "t,u,y\n[s],[],[-]\n"),
    "ones for units": lines("{s},{u},{y}", "t,u,y\ns,1,1\n"),
    "numbers above": lines("{s},{u},{y}", "12,2\nt,u,y\n"),
    "historian": lines(
        '"u";"04.13.2021 10:00:{s:05.2f}";{u};Good\n"y";"04.13.2021 10:00:{s:05.2f}";{y};Good',
        "TagName;Time;Value;Quality\n",
    ),
    "historian by tag": lines("u,{s},{u}", "Tag,time_s,Value\n") + lines("y,{s},{y}"),
}


@pytest.mark.parametrize("text", TIMED.values(), ids=TIMED)
def test_each_source_gives_the_same_signals_and_times(table, text):
    log = table(text)
    values, times = log.timed_samples()
    assert values.T.tolist() == [U.tolist(), Y.tolist()]
    assert times == pytest.approx(np.arange(12) / 4, abs=1e-6)
    values, dt = log.even_samples(["u", "y"])
    assert (values.T.tolist(), dt) == ([U.tolist(), Y.tolist()], pytest.approx(0.25))


def test_settings_beside_the_samples_and_an_axis_called_x(table):
    settings = ["Record Length,12,", "Sample Interval,0.25,", "Source,CH2,", *[",,"] * 9]
    text = "".join(f"{left},{k / 4 - 1},{u},\n" for left, (k, (u, _)) in zip(settings, ROWS, strict=True))
    for log in (text, lines("{s},{u}", "X,CH 2 (V)\n")):
        values, dt = table(log).even_samples(["CH2"])
        assert (values[:, 0].tolist(), dt) == (U.tolist(), 0.25)


SPELLINGS = [
    *(
        "%a %b %d %H:%M:%S %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%A, %B %d, %Y %I:%M:%S %p",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d %H:%M:%S",
    ),
    *(
        "%Y%m%d_%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y-%m-%d-%H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%d.%m.%Y %H:%M:%S:000",
        "%Y-%b-%d %H:%M:%S",
    ),
    *(
        "%d/%b/%Y:%H:%M:%S +0100",
        "%d.%m.%Y %H.%M.%S",
        "%H:%M:%S %d.%m.%Y",
        "%Y年%m月%d日 %H:%M:%S",
        "%d%b%Y %H:%M:%S",
    ),
    *(
        "%Y-%m-%d %H:%M:%S CET",
        "%m/%d/%Y %I:%M:%S\u202f%p",
        "DT#%Y-%m-%d-%H:%M:%S",
        "%d. %m. %Y %H:%M:%S",
        "%a %b %d %H:%M:%S UTC %Y",
    ),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_any_spelling_cross_the_new_year(table, spelling):
    moments = [
        datetime.datetime(2020, 12, 31, 23, 59, 30) + datetime.timedelta(seconds=20 * k) for k in range(4)
    ]
    log = table("time\ty\n" + "".join(f"{moment.strftime(spelling)}\t1.5\n" for moment in moments))
    assert log.timed_samples()[1].tolist() == [0, 20, 40, 60]


@pytest.mark.parametrize(
    "stamps",
    [
        ["25.10.2020 02:59:40 CEST", "25.10.2020 02:00:00 CET"],
        ["31. Okt 2020 23:59:40", "1. Nov 2020 00:00:00"],
        ["0 days 23:59:40", "1 days 00:00:00"],
    ],
)
def test_other_zones_languages_and_durations(table, stamps):
    assert table("time;y\n" + "".join(f"{stamp};1\n" for stamp in stamps)).timed_samples()[1].tolist() == [
        0,
        20,
    ]


@pytest.mark.parametrize(
    ("name", "first", "step"),
    [
        ("timestamp", 20_000_000, 4000),
        ("time", 0, 1000),
        ("t", 52_310, 10),
        ("timestamp", 1_500_000_000, 4000),
        ("time (ticks)", 0, 1),
    ],
)
def test_a_count_of_unknown_units_is_refused_until_the_option_says(table, name, first, step):
    text = f"{name},y\n" + "".join(f"{first + step * k},0.5\n" for k in range(40))
    with pytest.raises(bf.InputError, match="option time_unit"):
        table(text).timed_samples()
    assert table(text, time_unit="us").timed_samples()[1][1] == pytest.approx(step * 1e-6)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("t,y\n" + "".join(f"{10 * k},1.5\n" for k in range(40)), "taken to be in seconds"),
        (lines("{s},{u}"), "taken for the time"),
        ("a,b\n1,5\n7,3\nsensor ready\n2,4\n", ":4: 'sensor ready' is a message"),
        ("a,b\n1,5\n,\n7,3\n2,4\n", ":3: this line is empty"),
        ("a\n1.5\n\n7\n2\n3\n", ":3: this line is empty"),
        (TIMED["numbers above"], ":1: '12 2' is above the table"),
    ],
)
def test_nothing_is_assumed_or_left_out_in_silence_even_on_a_second_reading(table, caplog, text, warning):
    for _ in range(2):
        caplog.clear()
        table(text).timed_samples()
        assert warning in caplog.text


def test_rows_before_a_loggers_message_are_kept(table):
    assert table("1,5,nan\n2,6,nan\nready\n3,7,0.5\n4,8,0.5\n5,9,0.5\n").values([1]).ravel().tolist() == [
        5,
        6,
        7,
        8,
        9,
    ]


def played(file, dt=0.25, steps=12, settings=None, **parameters):
    blocks = {"r": {"type": "Reference", "shape": "file", "file": file, **parameters}, "s": {"type": "Scope"}}
    return diagram(blocks, "r -> s.y", dt=dt, steps=steps, **settings or {}).run()


def test_a_reference_plays_a_row_a_tick_only_when_told_or_with_a_warning(tmp_path):
    unnamed, bare = (
        write(tmp_path, lines("{s},{u}", "Dauer,u\n"), "a.csv"),
        write(tmp_path, lines("{u}", "u\n"), "b.csv"),
    )
    with pytest.raises(bf.InputError, match=r"'Dauer' rises evenly.*time_column"):
        played(unnamed, columns="u")
    assert played(unnamed, 0.5, 6, time_column="Dauer")["s.y"].tolist() == U[::2].tolist()
    assert "Give `every`" in played(bare).summary["warnings"][0]
    assert played(bare, every=0.25).summary["warnings"] == []


def test_a_reference_follows_the_diagrams_unit_of_time(tmp_path):
    file = write(tmp_path, lines("{s},{u}", "t (s),u\n"), "a.csv")
    assert played(file, 250, settings={"time_unit": "ms"})["s.y"].tolist() == U.tolist()


def test_a_solvers_events_are_jumps_when_played_and_dropped_when_sampled(tmp_path, caplog):
    file = write(
        tmp_path, "time,y\n0,0\n0.5,1\n1,2\n1,7\n1.2,7\n1.2,9\n1.5,9\n2,9\n2.5,9\n3,9\n3,9\n", "a.csv"
    )
    assert played(file, steps=6, interpolate=True)["s.y"] == pytest.approx([0, 0.5, 1, 1.5, 7, 9])
    values, dt = bf.read_table(file).even_samples(["y"])
    assert (values.ravel().tolist(), dt) == ([0, 1, 7, 9, 9, 9, 9], 0.5)
    assert "a.csv:4: " in caplog.text


def test_a_historians_bad_and_missing_values_are_gaps(table):
    text = "Tag,Time,Value,Quality\na,0,1,Good\nb,0,5,Good\na,1,0,Bad\nb,1,6,Good\na,2,3,Good\nb,3,7,Good\na,3,4,Good\n"
    for tag, cause in ("a", "'bad quality' is not a number"), ("b", "missing"):
        with pytest.raises(bf.InputError, match=cause):
            table(text).values([tag])
    assert table(text, gaps="hold").values(["a", "b"]).T.tolist() == [[1, 1, 3, 4], [5, 6, 6, 7]]
    renamed = text.replace("Tag,Time,Value", "Was,Time,Wieviel")
    assert table(renamed, tag_column="was", value_column="wieviel").names == ["time (s)", "a", "b"]
    twice = text.replace("Value,Quality", "Value (raw),Value (scaled)")
    with pytest.raises(bf.InputError, match="fits several columns"):
        table(twice, tag_column="Tag", value_column="Value")


def test_a_study_parses_a_table_once_and_an_edit_is_seen(tmp_path, monkeypatch):
    parsed, parse = [], cell_sources.TextCells.columns
    monkeypatch.setattr(cell_sources.TextCells, "columns", lambda *given: parsed.append(1) or parse(*given))
    file = write(tmp_path, lines("{s},{u}", "t,u\n"), "a.csv")
    blocks = {"r": {"type": "Reference", "shape": "file", "file": file}, "e": {"type": "RMSE"}}
    loop = diagram(
        blocks | {"zero": {"type": "Constant", "value": 0}}, "r -> e.y", "zero -> e.ref", dt=0.25, steps=12
    )
    first, once = loop.run().metrics["e"], len(parsed)
    bf.compare(loop, seeds=4, jobs=1)
    assert len(parsed) == once > 0
    write(tmp_path, lines("{s},{y}", "t,u\n"), "a.csv")
    assert [first, loop.run().metrics["e"]] == pytest.approx(np.sqrt(np.mean([U**2, Y**2], axis=1)))
