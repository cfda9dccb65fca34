import bz2
import datetime
import gzip
import io
import lzma
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import blockflow as bf
from blockflow.data.tables import table_limits


def signals(rows=50):
    return {"t": np.arange(rows) / 8, "u": np.arange(rows) % 3, "y": np.sin(np.arange(rows) % 7)}


def text(given):
    return pd.DataFrame(given).to_csv(index=False).encode()


def mat(given, **options):
    savemat(file := io.BytesIO(), given, **options)
    return file.getvalue()


def mat_7_3(given):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as store:
        for name, values in given.items():
            array = store.create_dataset(name, data=np.atleast_2d(values.T), compression="gzip")
            array.attrs["MATLAB_class"] = np.bytes_("double")
        store.create_dataset("note", data=np.uint16([104, 105])).attrs["MATLAB_class"] = np.bytes_("char")
        store["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
    return b"MATLAB 7.3 MAT-file".ljust(512) + file.getvalue()[512:]


def modelica(given):
    def letters(words):
        return np.array([word.ljust(12) for word in words])

    names = np.array(["".join(column) for column in zip(*letters(["time", "u", "mass", "y"]), strict=True)])
    return mat(
        {
            "Aclass": letters(["Atrajectory", "1.1", "", "binTrans"]),
            "name": names,
            "dataInfo": np.int32([[0, 1, 0, 0], [2, 2, 0, 0], [1, 2, 0, 0], [2, -3, 0, 0]]).T,
            "data_1": np.ones((2, 2)),
            "data_2": np.array([given["t"], given["u"], -given["y"]]),
        },
        format="4",
    )


def npz(given):
    np.savez_compressed(file := io.BytesIO(), **given)
    return file.getvalue()


def npy(given):
    np.save(file := io.BytesIO(), np.rec.fromarrays(list(given.values()), names=list(given)))
    return file.getvalue()


def xlsx(given, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Only a title"])
    for title, columns in {"log": given, **sheets}.items():
        sheet = book.create_sheet(title)
        for row in (
            ["Rig 7"],
            [],
            list(columns),
            *zip(*(np.asarray(v).tolist() for v in columns.values()), strict=True),
        ):
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def zipped(given):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", text(given))
    return file.getvalue()


def stamped(given):
    moments = [datetime.datetime(2021, 3, 4) + datetime.timedelta(seconds=t) for t in given["t"]]
    return {"when": moments, "u": given["u"], "y": given["y"]}


WRITERS = {
    "mat 4": lambda given: mat(given, format="4"),
    "mat 5": lambda given: mat({**given, "note": "a text", "gain": 3.0}, oned_as="column"),
    "mat 7": lambda given: mat(given, do_compression=True),
    "mat with a period": lambda given: mat({"u": given["u"], "y": given["y"], "fs": 8}, do_compression=True),
    "mat 7.3": mat_7_3,
    "modelica": modelica,
    "npz": lambda given: npz({**given, "objects": np.array([{}, {}])}),
    "npy": npy,
    "xlsx": xlsx,
    "xlsx with dates": lambda given: xlsx(stamped(given)),
    "parquet": lambda given: pd.DataFrame(given).to_parquet(),
    "parquet with dates": lambda given: pd.DataFrame(stamped(given)).set_index("when").to_parquet(),
    "gzip": lambda given: gzip.compress(text(given)),
    "bzip2": lambda given: bz2.compress(text(given)),
    "xz": lambda given: lzma.compress(text(given)),
    "zip": zipped,
}


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_each_format_gives_the_same_samples(table, writer):
    given = signals()
    log = table(writer(given))
    values, dt = log.even_samples(["u", "y"])
    assert values == pytest.approx(np.column_stack([given["u"], given["y"]]), rel=1e-14)
    assert dt == 0.125
    assert log.timed_samples()[0].shape == (50, 2)


@pytest.mark.parametrize(
    "name", [name for name in WRITERS if name not in ("mat 4", "mat 5", "modelica", "npy")]
)
def test_the_limit_holds_for_what_a_file_unpacks_to(table, monkeypatch, name):
    data = WRITERS[name]({key: np.zeros(4000 if "xlsx" in name else 40_000) for key in "tuy"})
    monkeypatch.setattr(table_limits, "MAX_BYTES", len(data) + 1)
    with pytest.raises(bf.InputError, match="unpacks to over the limit"):
        table(data)


@pytest.mark.parametrize("writer", WRITERS.values(), ids=WRITERS)
def test_a_damaged_file_gives_a_message_or_finite_numbers(table, writer):
    data, rng = writer(signals()), np.random.default_rng(0)
    with pytest.raises(bf.InputError, match=r"log\.csv"):
        table(data[: len(data) * 3 // 5]).values(["u", "y"])
    for _ in range(15):
        damaged = np.frombuffer(data, np.uint8).copy()
        damaged[rng.integers(min(len(data), 400), size=3)] = rng.integers(256, size=3)
        try:
            assert np.isfinite(table(damaged.tobytes()).timed_samples()[0]).all()
        except bf.InputError as error:
            assert "log.csv" in str(error)


def test_no_damage_to_a_mat_file_crashes_the_process(table):
    data = mat({"s": {"a": np.arange(3.0), "c": np.array([np.ones(2), "ab"], object)}, "y": np.arange(4.0)})
    refused = 0
    for place in range(128, len(data)):
        try:
            table(data[:place] + b"\x6b" + data[place + 1 :])
        except bf.InputError:
            refused += 1
    assert refused > 100


def test_matrices_and_structs_are_opened_into_columns(table):
    t, X = np.arange(5.0), np.arange(10.0).reshape(5, 2)
    for writer in mat, mat_7_3:
        log = table(writer({"wide": X.T, "tall": X}))
        assert log.values(["wide[1]", "tall[0]"]).tolist() == X[:, ::-1].tolist()
    log = table(mat({"out": {"time": t / 2, "signals": {"values": X}}}))
    assert log.even_samples(["out.signals.values[1]"])[1] == 0.5


def test_a_clock_of_another_length_is_not_used_for_a_signal(table):
    with pytest.raises(bf.InputError, match="time_column"):
        table(mat({"t": np.arange(9.0), "y": np.ones(5)})).even_samples(["y"])


def test_nothing_is_unpickled(table, tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    with pytest.raises(bf.InputError, match="holds y, which Blockflow cannot read"):
        table(npz({"y": np.array([Trap(), Trap()])}))
    assert not (tmp_path / "sprung").exists()


def test_a_workbook_with_two_tables_needs_the_sheet_and_names_its_rows(table):
    data = xlsx(signals(), other={"y": [1, 2, None, 4], "z": [0, 0, 0, 0]})
    with pytest.raises(bf.InputError, match="option sheet to one of: log, other"):
        table(data)
    with pytest.raises(bf.InputError, match=r"log\.csv:6: .*missing"):
        table(data, sheet="other").values(["y"])


def test_a_missing_library_is_named(table, monkeypatch):
    data = mat_7_3({"other": np.ones(3)})
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(bf.InputError, match=r"pip install.*h5py"):
        table(data)
