"""The manual's map of the equations, and its literal version of the paper."""

import re
from importlib import import_module
from operator import attrgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose

from docs.literal import CODE, paper
from hclce_fast._hclce import algorithms

from .. import naive
from ..helpers import ROOT

PAGE = (ROOT / "docs" / "method.md").read_text(encoding="utf-8")
MAP = PAGE.partition("## Where each equation is")[2].partition("\n## ")[0]


def test_the_map_has_every_numbered_equation_once():
    numbers = []
    for cell in re.findall(r"^\| ([\d, –]+)", MAP, re.MULTILINE):
        for first, last in re.findall(r"(\d+)(?:–(\d+))?", cell):
            numbers.extend(range(int(first), int(last or first) + 1))
    assert sorted(numbers) == list(range(1, 28))


def test_the_names_in_the_map_exist():
    places = re.findall(r"`(\w+)\.(?!py`)([\w.]+)`", MAP)
    assert len(places) > 10
    for module, name in places:
        package = "hclce_fast" if module == "metrics" else "hclce_fast._hclce"
        assert callable(attrgetter(name)(import_module(f"{package}.{module}")))


def test_the_functions_that_the_algorithms_point_to_cite_their_equations():
    lines = re.findall(r"^    (Eq\. \d+)(.*)", algorithms.__doc__, re.MULTILINE)
    assert len(lines) == 6
    for equation, line in lines:
        for name, module in re.findall(r"`(\w+)`(?:, here| in (\w+))", line):
            function = getattr(import_module(f"hclce_fast._hclce.{module or 'algorithms'}"), name)
            assert equation in function.__doc__, name


def test_the_paper_takes_under_100_lines():
    assert 50 < len(CODE.splitlines()) < 100


@pytest.mark.parametrize("n", [1, 5, 20])
def test_its_projection_is_the_nearest(n):
    matrix = np.random.default_rng(n).random((n, n)) + np.eye(n) / 2
    assert_allclose(paper.project(matrix), naive.dykstra(matrix), atol=1e-7)


def test_its_second_order_is_the_product_of_the_matrices():
    labels = np.random.default_rng(0).integers(-1, 3, (30, 2))
    a, b = paper.evidence(labels, 1)
    assert np.array_equal(paper.evidence(labels, 2)[0], (a @ b + b @ a) / 2)
