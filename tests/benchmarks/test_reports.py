"""The entry point, the printer, and the values in each report, at a tiny size."""

import inspect
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from benchmarks import order_scale, rules, speed, sweep, trust
from benchmarks.__main__ import REPORTS, load_report, main
from benchmarks.planted import planted, shared_errors
from benchmarks.tables import Spread, Table, render
from hclce_fast import HCLCE, ScalableHCLCE
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy

from ..helpers import ROOT

TINY = {"shrink": 10**8}


@pytest.fixture
def pool(tmp_path):
    """A folder with the pool "PD", of two ensembles."""
    labels, truth = make_ensemble(120, 40, 4, k=4, random_state=0)
    (folder := tmp_path / "pools").mkdir()
    np.savez(folder / "PD", labels=labels, truth=truth)
    return folder


def test_the_printer():
    rows = [
        {"name": "a", "n": 12_000, "x": 0.5, "y": Spread(0.25, 0.125)},
        {"name": None, "n": np.int64(3), "x": np.nan, "y": 1234.56},
        {"y": 0.00123, "x": 0.0, "n": 0, "name": "order"},
    ]
    assert "".join(render([Table("T", iter(rows))])).splitlines() == [
        "## T",
        "",
        "| name | n | x | y |",
        "| --- | --- | --- | --- |",
        "| a | 12,000 | 0.500 | 0.250 (0.125) |",
        "| - | 3 | - | 1,234.6 |",
        "| order | 0 | 0.000 | 0.0012 |",
        "",
    ]


@pytest.mark.parametrize(
    "line", [["--help"], *([name, "--help"] for name in REPORTS)], ids=" ".join
)
def test_every_report_has_its_help(line):
    with pytest.raises(SystemExit) as stop:
        main(line)
    assert stop.value.code == 0


def test_the_command_line_reaches_the_report(monkeypatch, tmp_path):
    received = {}

    def report(**options):
        received.update(options)
        return []

    report.__signature__ = inspect.signature(load_report("peers"))
    monkeypatch.setattr(speed, "peers", report)
    main(["peers", "--repeats", "2", "--scratch", str(tmp_path)])
    assert received["cases"] == ("shape-10", "shape-100", "shape-1000")
    assert (received["repeats"], received["limit"], received["scratch"]) == (2, 600, tmp_path)
    main(["peers", "ten-*", "script"])
    assert received["cases"] == ["ten-*", "script"]


@pytest.mark.parametrize(
    "line, cause",
    [
        ("speed shape-7", "No case matches 'shape-7'"),
        ("speed --against {empty}", "is no checkout"),
        ("speed --repeats 0", "at least 1"),
        ("confidence {empty}", "no .npz or .mat file"),
        ("resampling-real {empty}", "no .npz file"),
        ("recipe {pool}", "no pool named USPS or LR"),
        ("compare {pool} --methods best", "'best' is none of the methods"),
    ],
)
def test_bad_options_are_named(line, cause, pool, tmp_path, capsys):
    (empty := tmp_path / "empty").mkdir()
    with pytest.raises(SystemExit):
        main([word.format(empty=empty, pool=pool) for word in line.split()])
    assert cause in capsys.readouterr().err


def test_speed(in_this_process, tmp_path):
    (table,) = speed.speed(["*o-10", "records-1e5"], against=ROOT, scratch=tmp_path, **TINY)
    auto, records = table.rows
    assert [auto[key] for key in ("case", "samples", "runs", "clusters")] == [
        "auto-10",
        200,
        20,
        10,
    ]
    assert auto["ns a label"] == 1e9 / 4_000 and auto["speed-up"] == 2
    assert auto["ARI"] == auto["other's ARI"] > 0.95
    assert records["clusters"] == 20 and records["ARI"] > 0.95


def test_peers(in_this_process, tmp_path):
    (table,) = speed.peers(["ten-1e4", "coarse-1e4"], scratch=tmp_path, picture=tmp_path, **TINY)
    fine, coarse = table.rows
    for row in (fine, coarse):
        assert row["speed-up"] == 2 and min(row["ARI"], row["ccHBGF ARI"]) > 0.6
    assert (tmp_path / "time.png").exists()


def test_literal(in_this_process, tmp_path):
    ((row,),) = (table.rows for table in speed.literal(samples=[200], scratch=tmp_path))
    assert (row["samples"], row["speed-up"], row["same cluster"]) == (200, 0.5, 1)


def test_recipe(in_this_process, pool, tmp_path):
    ((row,),) = (table.rows for table in speed.recipe(pool, pools=["PD"], scratch=tmp_path))
    assert [row[f"{name} seconds"] for name in ("recipe", "HCLCE", "eac")] == [1, 2, 3]
    assert row["samples"] == 120 and (row["eac peak GB"] > 0.05 or sys.platform != "linux")


def test_order_scale_starts_from_the_estimator(pool):
    means, _ = order_scale.order_scale(pool, ensembles=1)
    (read,) = order_scale.load_pools(pool)
    model = HCLCE(4).fit(read.ensembles(1)[0])
    unscaled = means.rows[0]
    assert unscaled["M³"] == accuracy(read.truth, model.order_labels_[3])
    assert unscaled["M"] == accuracy(read.truth, model.labels_)


def test_stability(pool, monkeypatch):
    """One of the four seeds differs, so half of the six pairs have an ARI of 0."""

    def consensus(labels, n_clusters, random_state):
        return labels[:, 0] if random_state else np.zeros(len(labels))

    monkeypatch.setattr(trust, "consensus", consensus)
    (table,) = trust.stability(pool, pools=["PD"])
    assert table.rows[-1] == {"pool": "**mean**", "first": 0.5, "all": 0.5}


def test_errors_are_counted_under_the_best_matching():
    clusters = np.array([7, 7, 7, 2, 2, 2, 5])
    truth = np.array([0, 0, 1, 1, 1, 0, 1])
    assert np.flatnonzero(trust.errors(clusters, truth)).tolist() == [2, 5, 6]


def test_the_least_confident_tenth():
    is_wrong = np.isin(np.arange(20), [0, 5, 6])
    assert trust.error_rates(is_wrong, np.arange(20)) == pytest.approx((1 / 2, 2 / 18))
    assert trust.error_rates(is_wrong, np.ones(20)) == pytest.approx((3 / 20, 3 / 20))


def test_the_two_ratios_of_error_rates():
    row = trust.summarise([(0.4, 0.2), (0.3, 0.1), (0.1, 0.0), (0.0, 0.0)])
    assert row["ensembles"] == 4
    assert (row["ratio of means"], row["median ratio"]) == pytest.approx((0.8 / 0.3, 3))


def test_confidence_is_grouped_by_method(pool, tmp_path):
    labels, truth = make_ensemble(500, 7, 4, separation=0.8, random_state=0)
    (fine := tmp_path / "fine").mkdir()
    np.savez(fine / "one", labels=labels, truth=truth)
    (read,) = trust.load_pools(pool)
    methods = [ScalableHCLCE(4).fit(one).method_ for one in [*read.ensembles(2), labels]]
    (table,) = trust.confidence([pool, fine])
    counts = {row["method"]: row["ensembles"] for row in table.rows}
    assert counts == {**{name: methods.count(name) for name in methods}, "all": 3}
    assert table.rows[-1]["ratio of means"] > 2


def test_the_sweep_counts_only_what_some_method_solves():
    aris = np.full((4, len(sweep.METHODS)), 0.95)
    aris[1, 0], aris[2], aris[3, 1] = 0.8, 0.5, np.nan
    default, auto, *_ = sweep.summarise(aris, [5, 6, 7, 8])
    assert (default["solvable"], default["0.1 behind"], default["first seeds"]) == (3, 1, "6")
    assert default["mean ARI"] == pytest.approx(0.9)
    assert (auto["solvable"], auto["0.1 behind"]) == (2, 0)


def test_the_planted_sweep_and_the_rules_are_scored(monkeypatch):
    for module in (sweep, rules):
        monkeypatch.setattr(module, "ProcessPoolExecutor", lambda n: ThreadPoolExecutor(1))
        for make in (planted, shared_errors):
            monkeypatch.setattr(module, make.__name__, partial(make, most_clusters=4))
    for table in sweep.sweep(first_seed=2, planted_ensembles=3):
        assert table.rows[0]["mean ARI"] > 0.9
    (table,) = rules.rules(planted_ensembles=1)
    assert [row["without the rule"] for row in table.rows[1:]] == list(rules.RULES)
    assert all(-1 <= row["worst"] <= 1 for row in table.rows[1:])
