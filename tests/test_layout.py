"""The order of imports between the package's parts."""

import ast
from collections import Counter
from importlib.util import resolve_name

import pytest

import hclce_fast

from .helpers import ROOT

PACKAGE = ROOT / "hclce_fast"
ORDER = [
    "_runtime",
    "_input",
    "_ensemble",
    "_linalg",
    "_scaling",
    "_storage",
    "_estimator",
    "_hclce",
    "_default",
    "_baselines",
    "_clusterers",
    "_features",
    "_align",
    "_metrics",
    "_resampling",
    "_annotate",
    "_plots",
    "baselines",
    "datasets",
    "metrics",
    "plot",
    "_cli",
    "__main__",
]


def parts_imported_by(path):
    package = ".".join(path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.startswith("hclce_fast.") and (part := name.split(".")[1]) != "__version__":
                yield hclce_fast._HOMES.get(part, part).split(".")[0]


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_from_those_before_it(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    imported = {name for path in paths for name in parts_imported_by(path)}
    assert paths and imported <= set(ORDER[: ORDER.index(part) + 1])


def test_every_part_has_its_place():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts == {*ORDER, "__init__"}
    assert {part for part in parts if not part.startswith("_")} <= set(hclce_fast.__all__)


def test_no_file_name_and_no_class_name_occurs_twice():
    paths = list(PACKAGE.rglob("*.py"))
    nodes = [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    names = Counter(path.name for path in paths)
    names.update(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == ["__init__.py"]
