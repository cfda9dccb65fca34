import json
import sys

import pytest

from blockflow import InputError
from blockflow.core.extras import require


def test_an_installed_module_is_returned():
    assert require("json", extra="all") is json


@pytest.mark.parametrize(
    ("module", "extra", "package"), [("fmpy", "fmu", "fmpy"), ("distributed", "dask", "dask[distributed]")]
)
def test_a_missing_module_gives_both_commands(monkeypatch, module, extra, package):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="is not installed") as caught:
        require(module, extra=extra)
    assert f'pip install "{package}"' in str(caught.value)
    assert f'pip install ".[{extra}]"' in str(caught.value)


def test_a_broken_install_names_its_cause(monkeypatch, tmp_path):
    (tmp_path / "half_installed.py").write_text("import its_missing_part")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"failed to load .*its_missing_part"):
        require("half_installed", extra="all")
