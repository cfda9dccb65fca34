"""Public measurements that are not in the project: set BLOCKFLOW_DATA to their folder (docs/data.md)."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import blockflow as bf
from blockflow.data.tables import read_table


def measured(name):
    path = Path(os.environ.get("BLOCKFLOW_DATA", ""), name)
    if "BLOCKFLOW_DATA" not in os.environ or not path.is_file():
        pytest.skip(f"BLOCKFLOW_DATA does not name a folder that holds {name}")
    return path


@pytest.mark.parametrize(
    ("name", "columns", "numbers", "header_rows", "dt"),
    [
        ("cascaded_tanks.csv", ["uEst", "yval"], [0, 3], 1, 4),
        ("silverbox.csv", ["V1", "V2"], [0, 1], 1, None),
        ("tclab_two_heaters.txt", ["heater 2", "Temperature1"], [2, 3], 1, 1),
        ("tclab_step.csv", [1, 2], [1, 2], 0, pytest.approx(1, rel=0.01)),
    ],
)
def test_each_file_is_read_as_published(name, columns, numbers, header_rows, dt):
    values, period = read_table(measured(name)).even_samples(columns, slice(None))
    assert_array_equal(
        values, np.loadtxt(measured(name), delimiter=",", skiprows=header_rows, usecols=numbers)
    )
    assert period == dt


def test_the_tanks_overflow_is_found_and_held_back_rows_beat_the_mean():
    summary = bf.fit(measured("cascaded_tanks.csv"), "uEst", "yEst", effort=0.1).summary
    assert summary["model"]["saturation"] == [[None, pytest.approx(10)]]
    assert summary["held_back"]["rmse"][0] < summary["training"]["output_sd"][0] / 2
