"""tests/formats/run-1 is a run that the first release left interrupted. Every later release must take it up."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import blockflow as bf

SAMPLE = Path(__file__).parents[1] / "formats" / "run-1"
COUNT = 2.0 * np.arange(40)


def test_its_result_opens():
    result = bf.load_result(SAMPLE)
    assert (result.status, result.summary["dt"]) == ("interrupted", 0.5)
    assert 0 < len(result.t) == result.summary["steps"] < 40
    assert np.array_equal(result["scope.y"], COUNT[: len(result.t)])


@pytest.mark.usefixtures("no_pictures")
def test_its_diagram_resumes_from_its_checkpoint(tmp_path):
    folder, ticks = shutil.copytree(SAMPLE, tmp_path / "run"), []
    loop = bf.load(folder / "diagram.yaml")
    result = loop.run(out=folder, resume=True, progress=lambda done, total: ticks.append(done))
    assert np.array_equal(result["scope.y"], COUNT)
    assert ticks[0] > bf.load_result(SAMPLE).summary["steps"]
