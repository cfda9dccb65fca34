import math
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import write
from scipy import stats

from blockflow.jit import fill_bits, fill_normal, fill_uniform, kernel


@kernel(vector_math=True)
def elementary(x, out):
    for n in range(len(x)):
        out[0, n], out[1, n], out[2, n] = np.sin(x[n]), math.cos(x[n]), np.exp(x[n])
        out[3, n], out[4, n] = math.log(x[n]), np.tanh(x[n])


def test_vector_math_matches_numpy_to_the_last_digits():
    rng = np.random.default_rng(0)
    edges = [0, np.inf, -np.inf, np.nan, 1e-310, 709.7, 709.9, -745.2, -708]
    x = np.concatenate([edges, rng.normal(size=20000) * 10 ** rng.uniform(-8, 6, 20000)])
    out = np.empty((5, len(x)))
    elementary(x, out)
    with np.errstate(all="ignore"):
        for found, function in zip(out, (np.sin, np.cos, np.exp, np.log, np.tanh), strict=True):
            np.testing.assert_allclose(
                found, function(x), rtol=1e-15, atol=1e-300 if function is np.exp else 1e-15
            )


def test_normal_numbers_are_box_and_mullers_of_the_bits():
    bits, found = np.empty(50_000, np.uint64), np.empty((2, 50_000))
    fill_bits(np.array([7, 0], np.uint64), bits)
    fill_normal(np.array([7, 0], np.uint64), found)
    radius, angle = np.sqrt(-2 * np.log(((bits >> 32) + 0.5) / 2**32)), bits.astype(np.int32) / 2**31 * np.pi
    np.testing.assert_allclose(found, radius * [np.cos(angle), np.sin(angle)], rtol=0, atol=5e-15)


@pytest.mark.parametrize(("fill", "law"), [(fill_normal, "norm"), (fill_uniform, "uniform")])
@pytest.mark.parametrize("size", [1, 5, 2000])
def test_random_numbers_follow_their_law_and_are_uncorrelated(fill, law, size):
    stream, draws = np.array([7, 0], np.uint64), np.empty((20000 // size, size))
    for row in draws:
        fill(stream, row)
    flat = draws.ravel()
    assert stats.kstest(flat, law).pvalue > 1e-3
    assert len(np.unique(flat)) == len(flat)
    for lag in (1, 3, 1000):
        assert abs(np.corrcoef(flat[lag:] ** 2, flat[:-lag] ** 2)[0, 1]) < 0.03


SCRIPT = """
import logging
from blockflow.jit import kernel
from constants import factor
logging.basicConfig(level="INFO")
print(kernel(lambda x: factor() * x, doing="it")(2.0))
"""


def run_script(folder, factor, cache):
    write(folder, f"def factor():\n    return {factor}", "constants.py")
    environment = {**os.environ, "BLOCKFLOW_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-B", write(folder, SCRIPT, "main.py")],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return float(done.stdout), "Compiling it" in done.stderr


def test_the_cache_serves_a_new_process_and_never_serves_stale_code(tmp_path):
    assert [run_script(tmp_path, factor, tmp_path / "cache") for factor in (3, 3, 4)] == [
        (6, True),
        (6, False),
        (8, True),
    ]


def test_code_runs_uncached_where_nothing_can_be_written(tmp_path):
    (tmp_path / "a file").touch()
    assert run_script(tmp_path, 3, tmp_path / "a file" / "cache") == (6, True)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-60] + bytes(30) + data[-30:]])
@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc", "checksum", "kernel.py"])
def test_a_damaged_cache_is_made_anew_and_then_serves_again(tmp_path, monkeypatch, pattern, damage):
    monkeypatch.setenv("BLOCKFLOW_CACHE_DIR", str(tmp_path))

    def hits():
        monkeypatch.setattr("blockflow.jit.dispatcher._entry_points", {})  # as in a new process
        add = kernel(lambda x: x + 1)
        assert add(1) == 2
        return len(add.dispatcher.stats.cache_hits)

    assert hits() == 0
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    assert [hits(), hits()] == [pattern == "kernel.py", 1]
