import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blockflow.core.errors import InputError
from blockflow.data.tables import read_table, table_limits

VALUES = [[1.5, -20], [2.25, 1300.5], [3, 0.004]]

SPELLINGS = {
    "plain": "t,u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,4e-3\n",
    "quoted, with trailing commas": '"t","u","y",\n"0","1.5","-20",\n1,2.25,"1,300.5",\n2,3,0.004,\n\n',
    "german": "t;u;y\r\n0;1,5;-20\r\n1;2,25;1.300,5\r\n2;3;4,0E-03\r\n",
    "french": "t\tu\ty\n0\t1,5\t\u221220\n1\t2,25\t1\u202f300,5\n2\t3\t0,004",
    "quoted decimal commas": 't,u,y\n0,"1,5",-20\n1,"2,25","1300,5"\n2,3,"0,004"\n',
    "aligned": "t (s)  u (V)  y (m)\n----- ----- -----\n  0   1.5  -20\n  1  2.25 1300.5\n  2  3  .004\n",
    "numpy": "# made by a script\n# t u y\n0 1.5 -20\n1 2.25 1300.5\n# paused\n2 3 0.004\n",
    "markdown": "| t | u | y |\n|---|---|---|\n| 0 | 1.5 | -20 |\n| 1 | 2.25 | 1300.5 |\n| 2 | 3 | 0.004 |\n",
    "titles and blank rows": "Rig 7,,\nRate,100\n,,\nt, u , y\n\n0,1.5,-20\n,,\n1,2.25,1300.5\n2,3,0.004\n",
    "units row": "t,u,y\ns,V,m\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\n",
    "grouped header": "Clock,Signals,\nt,u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\n",
    "declared separator": "sep=;\nt;u;y\n0;1.5;(20)\n1;2.25;1300.5\n2;3;0.004\n",
    "units in cells": "t,u,y\n0,1.5 V,-20°C\n1,2.25 V,1300.5°C\n2,3 V,0.004°C\n",
    "notes": 't,u,y,note\n0,1.5,-20,"valve open;\nsee log"\n1,2.25,1300.5\n2,3,0.004,ok\n',
    "total row": "t,u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\nTotal,6.75,1280.504\n",
    "cut off in mid-write": "t,u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\n3,4.",
    "a longer column beside": "t,u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\n3,,\n",
    "row labels": ",u,y\n0,1.5,-20\n1,2.25,1300.5\n2,3,0.004\n",
    "unicode text": "t\tU [V]\tY [°C]\r\n0\t1.5\t-20\r\n1\t2.25\t1300.5\r\n2\t3\t0.004\r\n".encode("utf-16"),
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_numbers(table, text):
    assert_array_equal(table(text).values(["u", "y"]), VALUES)


def test_columns_without_a_header_go_by_number(table):
    assert_array_equal(table("0,1.5,-20\r\n1,2.25,1300.5\r\n2,3,0.004\r\n").values([1, "2"]), VALUES)


def test_names_forgive_case_spaces_and_units_but_prefer_an_exact_match(table):
    log = table("Heater 1 (%), Température [°C],T,t,flow_m/s,level / cm\n1,2,3,4,5,6.5\n")
    wanted = ["heater1", "HEATER_1", "Heater 1 (%)", "temperature", "T", "t", "level", 4]
    assert [log.column(name) for name in wanted] == [0, 0, 0, 1, 2, 3, 5, 4]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ("presure", "Did you mean 'Pressure"),
        ("y", "several columns.* 1 for .* 2 for"),
        (3, "no column 3"),
        (-1, "no col"),
    ],
)
def test_an_unclear_column_is_explained(table, wanted, message):
    with pytest.raises(InputError, match=message):
        table("Pressure (bar),y (V),y (m)\n1,2,3\n").column(wanted)


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        ("a;b\n1,234;5\n2,500;6\n", ":2: row 0.*option decimal", {"decimal": ","}, [1.234, 2.5]),
        ("a;b\n1.234;5\n2.500;6\n", ":2: row 0.*option decimal", {"decimal": ","}, [1234, 2500]),
        ("1,5\n2,25\n", "two whole numbers.*option decimal", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n2,25\n", "two whole numbers.*option decimal", {"decimal": "."}, [1, 2]),
        ("time,1,2\n5,6,7\n8,9,10\n", ":1: .*option header", {"header": True}, [5, 8]),
        ("rate,100\n5,6.5\n8,9.5\n", ":1: .*skip_lines", {"skip_lines": 1}, [5, 8]),
        ("a,b\n1,0\n,0\n4,0\n", ":3: row 1, column 'a'.*missing.*gaps", {"gaps": "interpolate"}, [1, 2.5, 4]),
        ("a,b\n1,0\n#N/A,0\n4,0\n", ":3: row 1.*'#N/A'.*gaps", {"gaps": "hold"}, [1, 1, 4]),
        ("a,b\nNaN,NaN\n2,0\n4,0\n", ":2: row 0.*'NaN'", {"gaps": "hold"}, [2, 2, 4]),
        ("a,b\n1,0\ninf,0\n4,0\n", ":3: row 1.*'inf'", {"gaps": "hold"}, [1, 1, 4]),
        ("a,b\n1,0\n9.9E+37,0\n4,0\n", ":3: row 1.*out of range", {"gaps": "hold"}, [1, 1, 4]),
        ("a b c\n1 0 0\n7 0\n4 0 0\n", ":3: row 1 has 2 cells", {"gaps": "hold"}, [1, 1, 4]),
        ("Давление,b\n1,0\n".encode("cp1251"), "code page", {"encoding": "cp1251"}, [1]),
    ],
)
def test_a_doubt_is_reported_and_an_option_settles_it(table, text, message, option, expected):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        table(text).values([0])
    assert_array_equal(table(text, **option).values([0])[:, 0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("a,b\n", "no rows of numbers"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", ":2: row 0 has 4 cells"),
        ("a;b\n1,5;0\n2.5;0\n", ":3: .*decimal mark"),
        ("a,b\n1 V,0\n900 mV,0\n", ":3: .*another unit"),
        ("a,b\n1,0\n1_000,0\n", ":3: .*not a number"),
        ("a,b\n1,0\n2,0\na,b\n3,0\n", ":4: .*not a number"),
        ('a,b,c\n1,0,"5 inch\n2,0,x\n3,0,y\n', ":2: .*quotation mark"),
        pytest.param("1.5," * 3000, "over 2000 cells", id="wide"),
        pytest.param("a,b\n" + "1.5," * 30_000, ":2: .*100,000 characters", id="long"),
    ],
)
def test_a_damaged_table_is_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text).values([0])


def test_one_column_with_decimal_commas_is_told_by_its_header(table):
    assert_array_equal(table("level\n1,5\n2\n2,25\n").values(["level"]), [[1.5], [2], [2.25]])


def test_only_the_cells_asked_for_must_be_sound(table):
    log = table("a,b\n1,x\n2,5\n3,6\nbad,7\n5,8\n")
    assert_array_equal(log.values(["a", "b"], slice(1, 3)), [[2, 5], [3, 6]])
    with pytest.raises(InputError, match=r"rows 2:9 .* 5 rows"):
        log.values(["a"], slice(2, 9))


def test_whatever_is_left_out_or_filled_in_is_reported(table, caplog):
    table("a,b\n1,2\n,3\n3,4\nTotal,9\n", gaps="hold").values(["a"])
    assert "log.csv:5: 'Total 9'" in caplog.text
    assert "log.csv:3: row 1, column 'a': filled 1" in caplog.text


def test_too_many_lines_are_refused(table, monkeypatch):
    monkeypatch.setattr(table_limits, "MAX_LINES", 10)
    with pytest.raises(InputError, match="over 10 lines"):
        table("1.5\n" * 11)


def test_rows_beyond_those_that_were_sampled_are_read(table):
    values = np.random.default_rng(0).normal(size=(1000, 2))
    text = "a;b\n" + "".join(f"{a};{b}\n" for a, b in values).replace(".", ",")
    assert_array_equal(table(text).values(["a", "b"], slice(700, None)), values[700:])


def test_the_format_may_be_a_mapping_as_in_a_diagram(tmp_path):
    (tmp_path / "log.csv").write_text("a;b\n1,234;2\n")
    assert read_table(tmp_path / "log.csv", {"decimal": ","}).values(["a"]).item() == 1.234
