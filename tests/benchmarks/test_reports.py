"""Every speed and scale report, at a tiny size."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import files, fixed_cost, measure, method_speed, rules, scale, speed, sweep
from benchmarks.planted import planted
from hclce_fast.datasets import make_ensemble

from ..helpers import ROOT

# What each prints, and how often.
EXPECTED = {
    "peers": (r"\| 200 \| [\d.]+ \(0\.[6-9]\d+\) \| [\d.]+ \(0\.[6-9]\d+\) \|", 6),
    "passes": (r"ns a row, [\d.]+ times labels.max", 4),
    "warm_fit": (r"this checkout [\d.]+ s\n +ccHBGF [\d.]+ s", 2),
    "large": (r"s \([\d.]+ times\)\n +[\d.]+ times labels.max", 1),
    "one_shot": (r": this checkout [\d.]+ s", 2),
    "many_clusters": (r"ARI (0\.9|1\.0)", 2),
    "compiling": (r"s; compiling -?[\d.]+ s", 2),
    "exact": (r": [\d.]+ s, [\d.]+ GB", 9),
    "seeds": (r"mean 0\.[6-9]", 4),
    "stability": (r"first 1\.000, all 1\.000", 8),
    "confidence": (r"against [\d.]+, ratio [\d.]+", 3),
    "growth": (r"ACC (0\.[6-9]|1\.0)", 5),
    "memory": (r"0\.(?!00)\d+ GB of its own", 3),
    "dask": (r"one worker [\d.]+ s, two [\d.]+ s", 1),
    "literal": (r"ratio \d+; same cluster 100.0%", 1),
    "few_rows": (r"this checkout [\d.]+ s", 2),
    "landmarks": (r"ccHBGF [\d.]+ s, ratio", 3),
    "sweeps": (r"dune_baron: this checkout [\d.]+ s", 1),
    "draws": (r"[\d.]+ times faster", 1),
    "threads": (r"default [\d.]+ s, ratio", 1),
    "busy": (r"default [\d.]+ s, ratio", 2),
    "interrupt": (r"s over 5 interrupts", 2),
}
REPORTS = speed.REPORTS + scale.REPORTS + method_speed.REPORTS + fixed_cost.REPORTS


@pytest.mark.filterwarnings("ignore:.*may be transposed")
@pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")
@pytest.mark.parametrize("name", [report.__name__ for report in REPORTS])
def test_report(name, tmp_path, capsys, monkeypatch):
    labels, truth = make_ensemble(200, 20, 4, separation=0.6, random_state=0)
    pools = "PD", "USPS", "LR", "LS", "MNIST", "MNIST70k_mixed", "Shuttle_mixed", "Texture"
    for pool in (*pools, "dune_baron"):
        np.savez(tmp_path / pool, labels=labels, truth=truth)
    if name in (
        "exact",
        "literal",
        "many_clusters",
    ):  # so many processes would be slow, and "memory" starts real ones
        for module in (speed, scale, method_speed):
            monkeypatch.setattr(module, "in_new_process", lambda call, *arguments: call(*arguments))
    line = [name, "--shrink", 10**4, "--repeats", 1, "--pools", tmp_path, "--out", tmp_path]
    line += ["--against", ROOT] * (name in ("large", "draws"))
    measure.run_reports(None, REPORTS, list(map(str, line)))
    pattern, count = EXPECTED[name]
    printed = capsys.readouterr().out
    assert len(re.findall(pattern, printed)) == count, printed


@pytest.mark.skipif(sys.platform == "win32", reason="memory is read with the resource module")
def test_the_command_is_timed(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(files, "N_RUNS", 4)
    files.main(["csv", "help", "join", "long", "--rows", "4000", "--rounds", "1"])
    printed = capsys.readouterr().out
    assert printed.count("ratio: ") == 2 and printed.count("1,600 rows in all: ") == 2


def test_a_folder_without_the_package_is_not_timed_in_its_place(tmp_path):
    np.save(tmp_path / "labels.npy", [[0]])
    with pytest.raises(SystemExit, match="no checkout"):
        measure.process_times(tmp_path, tmp_path / "labels.npy", 0, PYTHONPATH=str(ROOT))


def test_the_planted_sweep_and_the_rules_are_scored(capsys, monkeypatch):
    for module in (sweep, rules):
        monkeypatch.setattr(module, "ProcessPoolExecutor", lambda n: ThreadPoolExecutor(1))
        monkeypatch.setattr(module, "planted", lambda seed: planted(seed + 2, most_clusters=4))
    sweep.main(["--seeds", "0", "3"])
    assert re.search(r"\| default \| (0\.9|1\.0)\d+ \| 0 \(", capsys.readouterr().out)
    rules.main(["--planted", "1"])
    assert len(re.findall(r"[-+]\d+ / [-+]\d+", capsys.readouterr().out)) == len(rules.RULES)
