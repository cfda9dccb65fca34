import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from saved_model import SAMPLE, levels

import blockflow as bf


def test_format_1_still_opens_and_means_the_same():
    valve = np.repeat([20.0, 100, 0], 20)
    model = bf.load_model(SAMPLE)
    assert (model.dt, model.input_names, model.output_names) == (0.5, ("valve (%)",), ("level (m)",))
    assert_allclose(model.simulate(valve, [1.0])[:, 0], levels(valve, 1.0), rtol=1e-12)
    assert levels(valve, 1.0).max() == 3.5


def test_saving_loses_nothing(tmp_path):
    bf.load_model(SAMPLE).save(tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text()) == json.loads(SAMPLE.read_text())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 3}, "format 3.*Upgrade"),
        ({"disturbances": 9}, "fewer than the inputs"),
        ({"products": [[0, 0, 0]]}, "weights must have shape"),
        ({"products": [[0, 0]]}, "damaged .products"),
        ({"kind": "summary"}, "not a whole model file"),
        ({"input_lags": 3}, "weights must have shape"),
        ({"readout": [[0.0] * 4]}, "readout must have shape"),
        ({"factor": [[1.0]]}, "factor must have shape"),
        ({"leak": [float("nan")]}, "damaged .leak"),
        ({"output_half_range": [0]}, "damaged .output_half_range"),
        ({"limits": [[1], [-1]]}, "lower limit"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, changes, message):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(SAMPLE.read_text()) | changes))
    with pytest.raises(bf.InputError, match=f"model.json: .*{message}"):
        bf.load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    "text", [SAMPLE.read_text()[:200], "[" * 100_000, "u,y\n1,2\n"], ids=["cut", "deep", "table"]
)
def test_another_file_is_refused(tmp_path, text):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(bf.InputError, match="not a whole model file"):
        bf.load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("u", "y"), [(np.ones((9, 2)), [1]), (np.ones(2), np.ones(3)), (np.ones(2), []), ("a", [1])]
)
def test_simulate_refuses_the_wrong_shapes(u, y):
    with pytest.raises(bf.InputError):
        bf.load_model(SAMPLE).simulate(u, y)


@pytest.mark.parametrize(
    ("product", "weight", "message"), [([-1, 0, 1], 0, "must name units"), ([-1, 0, 0], 1, "must be zero")]
)
def test_a_product_of_what_is_no_unit_or_that_feeds_one_is_refused(tmp_path, product, weight, message):
    content = json.loads(SAMPLE.read_text()) | {"format": 2, "products": [product], "factor": None}
    content["weights"][0].insert(1, weight)
    content["readout"][0].insert(1, 0.1)
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(bf.InputError, match=message):
        bf.load_model(tmp_path / "model.json")
