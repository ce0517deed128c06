"""The comparison command, the shipped suite, and the installed package."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pytest
from scipy.io import savemat
from threadpoolctl import threadpool_limits

from benchmarks import compare, shipped
from hclce_fast.datasets import make_ensemble

from .helpers import ROOT


@pytest.fixture(autouse=True)
def one_thread():
    """On a busy machine, BLAS's threads make the peers' small products many times slower."""
    with threadpool_limits(1):
        yield


def test_the_comparison_reads_both_formats_and_resumes(tmp_path):
    labels, truth = make_ensemble(60, 40, 3, k=3, separation=3, random_state=0)
    np.savez(tmp_path / "a.npz", labels=labels, truth=truth)
    savemat(tmp_path / "b.mat", {"members": labels + 1.0, "gt": truth[:, None] + 1})
    *scores, seconds = compare.compare(tmp_path, out=tmp_path / "out")
    log = tmp_path / "out" / "fits.jsonl"
    acc, _, by_order, _ = scores
    assert [row["pool"] for row in acc.rows] == ["a", "b", "**mean**"]
    assert by_order.rows[1]["M"] == acc.rows[1]["HCLCE"] and acc.rows[1]["HCLCE"].mean > 0.9
    assert all(seconds.rows[-1][method] > 0 for method in compare.DEFAULT_METHODS[1:])
    lines = log.read_text().split("\n")[1:]
    assert len(lines) == 4 * len(compare.DEFAULT_METHODS) and json.loads(lines[-1])["ACC"] > 0.9
    log.write_text("\n".join(lines)[:-20])
    assert compare.compare(tmp_path, out=tmp_path / "out")[:-1] == scores
    assert len(log.read_text().split("\n")) == len(lines) + 1


def test_the_comparison_scores_whole_files_by_family(tmp_path):
    for family, m in (("few", 7), ("many", 40)):
        labels, truth = make_ensemble(90, m, 3, k=(3, 4), separation=3, random_state=0)
        (tmp_path / family).mkdir()
        np.savez(tmp_path / family / "one.npz", labels=labels, truth=truth)
    by_family = compare.compare(tmp_path, methods=["base", "auto"], out=tmp_path / "out")[0]
    few, many, mean, far_below = by_family.rows
    assert many["family"] == "many" and many["base"] < many["auto"] == 1
    assert mean["base"] == (few["base"] + many["base"]) / 2 and far_below["auto"] == 0


def test_the_shipped_suite_builds_and_scores_every_kind(tmp_path, monkeypatch):
    names = ["mcmc/draws_apart", "networks/communities_lfr_20", "shapes/methods_many"]
    names += ["methods/methods_wine", "strays/mutual_digits", "strays/hdbscan_digits"]
    names += ["sweeps/sweep_wine"]
    monkeypatch.setattr(shipped, "ENSEMBLES", {name: shipped.ENSEMBLES[name] for name in names})
    by_family = shipped.suite(methods=["base", "ScalableHCLCE"], out=tmp_path)[0]
    scores = np.array([[row["base"], row["ScalableHCLCE"]] for row in by_family.rows[:-2]])
    assert scores.shape == (6, 2) and scores[:, 0].min() > 0.3 and scores[:, 1].min() > 0.6
    shipped.build(names[1], tmp_path / "again.npz")
    first, again = (
        np.load(tmp_path / "ensembles" / f"{names[1]}.npz"),
        np.load(tmp_path / "again.npz"),
    )
    assert np.array_equal(first["labels"], again["labels"])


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
    python, hclce = (sys.executable, "-S"), site / "bin" / "hclce"
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", readme, re.DOTALL)
    code, shown = map("".join, zip(*examples, strict=True))
    save = "import numpy; numpy.save('runs.npy', runs)"
    assert run(*python, "-c", code + save, env=paths) == shown
    assert run(*python, hclce, "fit", "runs.npy", "-k", 10, env=paths).count("\n") == 1 + 1797
    assert "consensus(runs, 10)" in run(*python, hclce, "demo", env=paths)
