"""The manual's code runs and prints what the pages show, and the reference is complete."""

import doctest
import inspect
import re
import subprocess
import tomllib

import numpy as np
import pytest

import hclce_fast
from docs import redraw

from .helpers import ROOT

NUMBER = re.compile(r"\d+\.\d+")
REFERENCE = (ROOT / "docs" / "api.rst").read_text()


@pytest.mark.parametrize("page", redraw.PAGES, ids=lambda page: page.stem)
def test_a_page_shows_what_its_code_gives(page, tmp_path):
    """`make pictures` renews a page. Fractions may move a little with the machine."""
    shown, fresh = page.read_text(encoding="utf-8"), redraw.run_page(page, tmp_path)
    assert "```text" in fresh and NUMBER.sub("#", fresh) == NUMBER.sub("#", shown)
    old, new = (np.array(NUMBER.findall(text), float) for text in (shown, fresh))
    assert new == pytest.approx(old, abs=0.025)
    for picture in tmp_path.glob("*.png"):
        assert f"images/{picture.name})" in shown and (redraw.IMAGES / picture.name).exists()
    assert "```" not in redraw.BLOCK.sub("", shown), "a block of a kind that is not run"


def test_every_picture_has_its_code():
    sources = [*redraw.PAGES, *(ROOT / "benchmarks").glob("*.py")]
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    for picture in redraw.IMAGES.iterdir():
        assert re.search(rf'savefig\(.*"{picture.name}"', code), picture.name


def test_the_pages_name_real_extras_and_targets():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert set(",".join(re.findall(r'"\.\[(.*?)\]"', text)).split(",")) <= set(extras)
    targets = set(re.findall(r"(?:^|`)make (\w+)(?:`| +#)", text, re.MULTILINE))
    assert {"demo", "test", "docs"} <= targets
    subprocess.run(["make", "--just-print", *targets], cwd=ROOT, check=True, capture_output=True)


def public_objects():
    for name in hclce_fast.__all__:
        found = getattr(hclce_fast, name)
        if inspect.ismodule(found):
            yield from ((f"{name}.{inner}", getattr(found, inner)) for inner in found.__all__)
        else:
            yield name, found


def own_methods(estimator):
    """Those that scikit-learn defines or generates are in its own reference."""
    methods = inspect.getmembers(estimator, inspect.isfunction)
    return {n: f for n, f in methods if n[0] != "_" and f.__module__.startswith("hclce_fast")}


def undocumented(function, text):
    """The arguments that lack an entry with a description under Parameters."""
    section = re.split(r"\n\w+\n-+\n", text.partition("Parameters\n----------\n")[2])[0]
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?\n    \S", section, re.MULTILINE)
    return set(inspect.signature(function).parameters) - {"self", *", ".join(entries).split(", ")}


@pytest.mark.parametrize("name", dict(public_objects()))
def test_every_public_name_and_argument_is_in_the_reference(name):
    found = dict(public_objects())[name]
    entry = re.search(rf":: hclce_fast\.{name.split('.')[0]}\n(?:   :members:(.*))?", REFERENCE)
    assert entry and inspect.getdoc(found)
    shared = name.startswith("baselines.")  # one list of arguments serves them all
    assert not undocumented(found, inspect.getdoc(hclce_fast.baselines if shared else found))
    if inspect.isclass(found):
        assert set(re.findall(r"\w+", entry[1])) == set(own_methods(found))
        for method in own_methods(found).values():
            assert not undocumented(method, inspect.getdoc(method)), method


@pytest.mark.parametrize("name", ["ScalableHCLCE", "HCLCE", "BaseClusterings"])
def test_every_fitted_attribute_is_in_the_reference(name, clear):
    model = getattr(hclce_fast, name)().fit(clear[0])
    fitted = {name for name in dir(model) if name.endswith("_") and not name.startswith("_")}
    assert fitted <= set(re.findall(r"\w+", model.__doc__.partition("Attributes")[2]))


@pytest.mark.parametrize(
    "name",
    [
        "HCLCE",
        "ScalableHCLCE",
        "consensus",
        "BaseClusterings",
        "annotate",
        "from_runs",
        "metrics",
        "ResampledConsensus",
    ],
)
def test_docstrings(name):
    tests = doctest.DocTestFinder().find(getattr(hclce_fast, name), name)
    failed, attempted = np.sum([doctest.DocTestRunner().run(test) for test in tests], axis=0)
    assert attempted and not failed


def test_the_citation_has_the_version():
    assert f"\nversion: {hclce_fast.__version__}\n" in (ROOT / "CITATION.cff").read_text()
