"""The flags that steer the default method, and the tables that it takes as runs."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hclce_fast import ScalableHCLCE, _cli

from ..helpers import noisy_copies, same_partition

BY_BLOCK, BY_TURN = np.arange(120) // 40, np.arange(120) % 3
RIVALS = pd.DataFrame(
    {"km_1": BY_BLOCK, "km_2": BY_BLOCK, "km_3": BY_BLOCK, "sc_1": BY_TURN, "sc_2": BY_TURN}
)


@pytest.fixture
def fit(capsys, tmp_path, monkeypatch):
    """Runs `hclce fit` on a frame, and gives the exit status, the result and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(frame, flags):
        frame.to_csv("in.csv", index=False)
        try:
            status = _cli.main(["fit", "in.csv", *flags.split()])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, pd.read_csv(io.StringIO(out)) if out else None, err

    return run


@pytest.mark.parametrize(
    "flags, weights, winner",
    [
        ("", [1, 1, 1, 1, 1], BY_BLOCK),
        ("--partition-weight sc_1=5", [1, 1, 1, 5, 1], BY_TURN),
        ("--partition-weight SC_1=5", [1, 1, 1, 5, 1], BY_TURN),
        ("--partition-weight sc_*=2.5", [1, 1, 1, 2.5, 2.5], BY_TURN),
        ("--partition-weight km_*=0", [0, 0, 0, 1, 1], BY_TURN),
        ("--partition-weight *=3 --partition-weight km_?=1", [1, 1, 1, 3, 3], BY_TURN),
        ("--partition-weight 1,1,0,2,3", [1, 1, 0, 2, 3], BY_TURN),
        ("--partition-weight sc_1=5 --plot out.png", [1, 1, 1, 5, 1], BY_TURN),
    ],
)
def test_partition_weights_decide_between_rival_runs(fit, flags, weights, winner):
    _, result, _ = fit(RIVALS, f"-k 3 {flags}")
    model = ScalableHCLCE(3).fit(RIVALS, partition_weight=weights)
    assert same_partition(result.cluster, winner)
    assert np.allclose(result.confidence, model.confidence_, atol=1e-4)


@pytest.mark.parametrize(
    "flags, expected_status, message",
    [
        ("sc_1=-1", 2, "a weight of 0 or more"),
        ("sc_1=nan", 2, "a weight of 0 or more"),
        ("sc_1=inf", 2, "a weight of 0 or more"),
        ("sc_1=heavy", 2, "expected NAME=WEIGHT"),
        ("sc_1", 2, "expected NAME=WEIGHT"),
        ("leiden=2", 1, "'leiden' matches no column"),
        ("sc_1=2 --exclude sc_1", 1, "'sc_1' matches no column"),
        ("sc_1=2 --partition-weight 3", 1, "write each as NAME=WEIGHT"),
        ("1,2", 1, "2 weights for the 5 columns"),
        ("*=0", 1, "at least one non-zero weight"),
        ("sc_1=2 --method lwea", 1, "does not apply to --method lwea"),
        ("sc_1=2 --method exact", 1, "does not apply to --method exact"),
    ],
)
def test_bad_partition_weights_are_refused(fit, flags, expected_status, message):
    status, result, err = fit(RIVALS, f"-k 3 --partition-weight {flags}")
    assert status == expected_status and result is None
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("flags", ["-k auto --plot out.png", "-k 3"])
def test_the_agreement_method_with_a_plot_and_a_summary(fit, clear, flags):
    runs, truth = clear
    frame = pd.DataFrame(runs).add_prefix("run")
    _, result, err = fit(frame, f"{flags} --method agreement --summary s.json")
    summary = json.loads(Path("s.json").read_text())
    scores = summary["cluster_count_scores"]
    assert np.array_equal(result.cluster, truth)
    assert summary["method"] == "agreement" and "Method: agreement." in err
    assert max(scores, key=scores.get) == "3" and summary["runner_up_k"] != 3
    if "--plot" in flags:
        assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_at_chance_is_named_and_changes_nothing(fit, clear):
    frame = pd.DataFrame(clear[0]).add_prefix("run")
    shuffled = np.random.default_rng(1).permutation(frame["run0"])
    _, expected, _ = fit(frame, "-k 3")
    _, result, err = fit(frame.assign(pasted=shuffled), "-k 3")
    assert "are left out: ['pasted']" in err
    assert result.equals(expected)


def test_the_summary_has_the_share_of_runs_that_label_a_cluster(fit):
    runs = noisy_copies(BY_BLOCK, noise=0)
    runs[80:, 1:] = -1
    fit(pd.DataFrame(runs).add_prefix("run"), "-k 3 --summary s.json")
    clusters = json.loads(Path("s.json").read_text())["clusters"]
    assert sorted(cluster["support"] for cluster in clusters) == pytest.approx([0.1, 1, 1])


@pytest.mark.parametrize("layout", ["{}", "person-{}", "{}000"])
@pytest.mark.parametrize("id_column", [None, "id", "record"])
def test_records_of_the_same_people_are_linked(fit, id_column, layout):
    rng = np.random.default_rng(0)
    people = rng.permutation(np.arange(1_000) % 900)
    frame = pd.DataFrame({name: map(layout.format, people) for name in ("exact", "fuzzy", "model")})
    ids = list(range(1, 1_001))
    if id_column:
        ids = [f"r{number}" for number in ids]
        frame.insert(0, id_column, ids)
    status, result, err = fit(frame, "-k auto")
    assert status == 0 and "Using 3 column(s): exact, fuzzy, model" in err
    assert list(result["sample"]) == ids and same_partition(result.cluster, people)


@pytest.mark.parametrize("flags", ["", "--columns [abc]"])
@pytest.mark.parametrize("kind", ["ids", "text ids", "copied ids", "counts"])
def test_ids_and_counts_are_no_runs(fit, kind, flags):
    rng = np.random.default_rng(0)
    ids = pd.DataFrame({name: rng.permutation(1_000) for name in "abc"})
    tables = {
        "ids": ids,
        "text ids": ids.map("x{}".format),
        "copied ids": ids.assign(b=ids["a"], c=ids["a"]),
        "counts": pd.DataFrame(rng.integers(5_000, size=(1_000, 3)), columns=list("abc")),
    }
    frame = tables[kind].assign(id=np.arange(1_000))
    status, result, err = fit(frame, f"-k auto --id-column id {flags}")
    assert status == 1 and result is None
    assert ("features or ids" if flags else "--columns") in err.splitlines()[-1]


def test_counts_without_an_id_column_are_refused(fit):
    counts = np.random.default_rng(0).integers(5_000, size=(1_000, 3))
    status, result, _ = fit(pd.DataFrame(counts, columns=list("abc")), "-k auto")
    assert status == 1 and result is None
