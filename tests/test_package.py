"""The package's public names, which are imported at their first use."""

import pytest

import hclce_fast

from .helpers import ROOT, run_python


def test_every_public_name_is_found_and_listed():
    assert set(hclce_fast.__all__) == set(hclce_fast._HOMES) <= set(dir(hclce_fast))
    for name in hclce_fast.__all__:
        assert getattr(hclce_fast, name).__name__.rpartition(".")[2] == name
    with pytest.raises(AttributeError, match="no attribute 'absent'"):
        _ = hclce_fast.absent


def test_importing_the_package_loads_no_library(tmp_path):
    code = "import sys, hclce_fast; print({'numpy', 'numba', 'sklearn'} & set(sys.modules))"
    assert run_python(code, tmp_path, PYTHONPATH=str(ROOT)).strip() == "set()"
