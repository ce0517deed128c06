"""The examples, the docs' code, the comparison command, and the installed package."""

import doctest
import json
import re
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from scipy.io import savemat

import hclce_fast
from benchmarks import compare
from hclce_fast.datasets import make_ensemble

from .helpers import ROOT, run_python


@pytest.mark.parametrize("name", ["digits", "single_cell", "million_rows"])
def test_examples(name, tmp_path):
    code = (ROOT / "examples" / f"{name}.py").read_text()
    printed = run_python(code, tmp_path, MPLBACKEND="Agg", PYTHONPATH=str(ROOT))
    assert min(map(float, re.findall(r"ACC.*: (\S+)", printed))) > 0.7


@pytest.mark.parametrize(
    "name",
    ["HCLCE", "ScalableHCLCE", "consensus", "BaseClusterings", "annotate", "from_runs", "metrics"],
)
def test_docstrings(name):
    tests = doctest.DocTestFinder().find(getattr(hclce_fast, name), name)
    failed, attempted = np.sum([doctest.DocTestRunner().run(test) for test in tests], axis=0)
    assert attempted and not failed


def test_the_readme_runs():
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL):
        exec(code, scope)
    assert set(scope["clusters"]) == set(range(10))


def test_the_comparison_reads_both_formats_and_resumes(tmp_path, capsys):
    labels, truth = make_ensemble(60, 40, 3, k=3, separation=3, random_state=0)
    np.savez(tmp_path / "a.npz", labels=labels, truth=truth)
    savemat(tmp_path / "b.mat", {"members": labels + 1.0, "gt": truth[:, None] + 1})
    arguments = [str(tmp_path), "--out", str(tmp_path / "out")]
    compare.main(arguments)
    first, log = capsys.readouterr().out, tmp_path / "out" / "fits.jsonl"
    assert "Table 4" in first and "| b | " in first and "Not run" not in first
    lines = log.read_text().split("\n")[1:]
    assert len(lines) == 4 * len(compare.DEFAULT_METHODS) and json.loads(lines[-1])["ACC"] > 0.9
    log.write_text("\n".join(lines)[:-20])
    compare.main(arguments)
    assert capsys.readouterr().out.split("## Seconds")[0] == first.split("## Seconds")[0]
    assert len(log.read_text().split("\n")) == len(lines) + 1


def test_the_comparison_scores_whole_files_by_family(tmp_path, capsys):
    for family, m in (("few", 7), ("many", 40)):
        labels, truth = make_ensemble(90, m, 3, k=(3, 4), separation=3, random_state=0)
        (tmp_path / family).mkdir()
        np.savez(tmp_path / family / "one.npz", labels=labels, truth=truth)
    compare.main([str(tmp_path), "--out", str(tmp_path / "out"), "--methods", "base", "auto"])
    by_family = capsys.readouterr().out.split("## ")[1]
    assert re.search(r"\| many \| 0\.\d+ \| 1\.000 \|", by_family)
    assert "mean of families" in by_family


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_outside_the_checkout(source, tmp_path):
    def run(*command, **options):
        return subprocess.check_output(list(map(str, command)), text=True, cwd=tmp_path, **options)

    project, site, pip = tmp_path / "project", tmp_path / "site", (sys.executable, "-m", "pip")
    shutil.copytree(
        ROOT / "hclce_fast", project / "hclce_fast", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    offline = "--quiet", "--no-deps", "--no-index", "--no-build-isolation"
    if source == "wheel":
        run(*pip, "wheel", *offline, project)
        (wanted,) = tmp_path.glob("*.whl")
    else:
        git = "git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test", "--no-gpg-sign"]):
            run(*git, *step)
        wanted = f"git+{project.as_uri()}"
    run(*pip, "install", *offline, "--target", site, wanted)
    assert (site / "hclce_fast" / "py.typed").exists()
    # -S keeps the editable install of the checkout out of reach.
    paths = {
        "PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}:{sysconfig.get_path('platlib')}"
    }
    assert "consensus(runs, 10)" in run(
        sys.executable, "-S", site / "bin" / "hclce", "demo", env=paths
    )
