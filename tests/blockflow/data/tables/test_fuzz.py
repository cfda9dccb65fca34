import csv
import io

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from blockflow.core.errors import InputError

quick = settings(derandomize=True, deadline=None, database=None, max_examples=200)

PIECES = [
    "",
    "0",
    "1",
    "2",
    "1.5",
    "1,5",
    "1e308",
    "-1e308",
    "1e-320",
    "nan",
    "t",
    "time",
    "Ts",
    "s",
    "(s)",
    '"',
]
PIECES += ["#", "-", "on", "10:00", "1:2:3", "2024-01-01", "1/2/3 4:05", "9 Foo 99", "٣", "²", "sep=;", "---"]
cells = st.sampled_from(PIECES) | st.text(max_size=3)
options = st.fixed_dictionaries(
    {},
    optional={
        "separator": st.sampled_from([",", ";", "tab", "space"]),
        "decimal": st.sampled_from(".,"),
        "header": st.booleans(),
        "skip_lines": st.integers(0, 3),
        "gaps": st.sampled_from(["hold", "interpolate"]),
    },
)


@quick
@given(st.lists(st.lists(cells, max_size=3), max_size=6), st.sampled_from(",;\t |"), options)
def test_any_text_gives_finite_numbers_or_a_message(table, rows, separator, options):
    try:
        read = table("\n".join(separator.join(row) for row in rows), **options)
        values, dt = read.even_samples([len(read.names) - 1], slice(None))
    except InputError as error:
        assert "log.csv" in str(error)
    else:
        assert len(values) and np.isfinite(values).all()
        assert dt is None or 0 < dt < np.inf


numbers = st.floats(-1e9, 1e9) | st.integers(-9999, 9999) | st.integers(-99999, 99999).map(lambda n: n / 1000)


@quick
@given(
    st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=6),
    st.sampled_from(",;\t |"),
    st.sampled_from(".,"),
    st.sampled_from([[], [["a", "b", "c"]], [["Rig log"], [], ["a", "b", "c"], ["s", "V", "m"]]]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_written_table_is_never_misread(table, rows, separator, mark, header, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(
        header + [[str(x).replace(".", mark) for x in row] for row in rows]
    )
    data = text.getvalue().encode(encoding)
    try:
        values = table(data).values([0, 1, 2])
    except InputError as error:
        assert "option decimal" in str(error)
        values = table(data, decimal=mark).values([0, 1, 2])
    assert_array_equal(values, rows)
