import gzip
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hclce_fast import HCLCE, ScalableHCLCE, baselines
from hclce_fast._cli import command
from hclce_fast._input import rows

from ..helpers import ROOT, noisy_copies, run_python, same_partition
from .helpers import write_h5ad


@pytest.mark.parametrize("method", ["scalable", "exact", *baselines.__all__])
def test_fit_matches_python(hclce, frame, method):
    plot = "--plot out.png" if method in ("scalable", "exact", "lwea") else ""  # one of each kind
    status, out, err = hclce(f"fit in.csv -k 3 --method {method} --exclude res[89] {plot}")
    result, used = pd.read_csv(io.StringIO(out)), frame.iloc[:, :8]
    assert status == 0 and list(result) == ["sample", "cluster", "confidence"]
    assert list(result["sample"]) == list(frame.index)
    assert "Using 8 column(s): res0, " in err and "Left out res8, res9" in err
    if method in baselines.__all__:
        assert np.array_equal(result.cluster, getattr(baselines, method)(used, 3, random_state=0))
    else:
        model = (HCLCE if method == "exact" else ScalableHCLCE)(3).fit(used)
        assert np.array_equal(result.cluster, model.labels_)
        assert np.allclose(result.confidence, model.confidence_, atol=1e-4)
    if plot:
        with open("out.png", "rb") as picture:
            assert picture.read(4) == b"\x89PNG"


@pytest.mark.parametrize("method", ["scalable", "exact"])
@pytest.mark.parametrize("name", ["in.parquet", "in.npy", "in.xlsx", "in.csv.gz"])
def test_formats_stream_to_the_same_result(
    hclce, frame, clear, monkeypatch, tmp_path, name, method
):
    monkeypatch.setattr(rows, "BLOCK_LABELS", 170)
    frame.to_parquet("in.parquet", row_group_size=50)
    frame.to_excel("in.xlsx")
    frame.to_csv("in.csv.gz")
    np.save("in.npy", clear[0])
    assert hclce(f"fit {name} -k 3 -o out.csv --method {method}")[:2] == (0, "")
    assert np.array_equal(pd.read_csv("out.csv").cluster, clear[1])
    whole = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) // 2])
    before = set(tmp_path.iterdir())
    status, _, err = hclce(f"fit {name} -k 3 -o new.csv --plot new.png")
    assert status == 1 and "truncated" in err and set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    "line, message",
    [
        ("absent.csv -k 3", "absent.csv"),
        ("in.csv -k 3 -o in.csv", "is the input"),
        ("in.csv -k 999", "999 is more than"),
        ("in.csv -k auto --method exact", "needs --method scalable"),
        ("in.csv -k 3 --method exact --min-cluster-size 5", "does not apply"),
        ("in.csv -k 3 --method lwea --landmarks 50", "does not apply"),
        ("in.csv -k 3 --columns nothing*", "nothing"),
        ("in.csv -k 3 --plot a.txt", "must end in"),
        ("in.csv -k 3 --plot a.png -o a.png", "same file"),
        ("in.csv -k 3 --summary a.json -o a.json", "same file"),
        ("in.csv -k 3 --summary in.csv", "must end in"),
        ("absent.csv in.csv -k 3 -o in.csv", "is the input"),
    ],
)
def test_errors_name_the_cause(hclce, line, message):
    status, out, err = hclce("fit " + line)
    assert (status, out) == (1, "") and message in err.splitlines()[-1]


def test_warnings_and_minus_one(hclce, frame):
    frame.iloc[4:6] = -1
    frame.to_csv("in.csv")
    _, out, err = hclce("fit in.csv -k 3")
    assert "cell-4,-1,0\n" in out and "hclce: warning: 2 sample" in err
    assert "cell-4,3," in hclce("fit in.csv -k 4 --keep-minus-one")[1]


def test_ctrl_c_leaves_nothing(hclce, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    assert hclce("fit in.csv -k 3 -o out.csv --summary out.json")[0] == 130
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_standard_input_and_auto(frame, clear):
    line = [sys.executable, "-m", "hclce_fast", "fit", "-", "-k", "auto"]
    done = subprocess.run(line, input=frame.to_csv(sep="\t"), capture_output=True, text=True)
    assert np.array_equal(pd.read_csv(io.StringIO(done.stdout)).cluster, clear[1])
    assert "Found 3 cluster" in done.stderr and "%" not in done.stderr


@pytest.mark.parametrize("n, method", [(200, "scalable"), (200, "exact"), (3_000, "scalable")])
def test_every_shape_gives_the_same_result(hclce, n, method):
    labels = noisy_copies(np.arange(n) % 5, m=6, noise=0.5)
    wide = pd.DataFrame(labels, pd.Index([f"c{i}" for i in range(n)], name="cell")).add_prefix("r")
    wide.to_csv("wide.csv")
    wide.T.to_csv("rows.csv")
    wide.reset_index().melt("cell").to_csv("long.csv", index=False)
    for j, name in enumerate(wide):
        (wide[name].sample(frac=1, random_state=j) if j else wide[name]).to_csv(name)
    write_h5ad("in.h5ad", wide.astype(str))
    shapes = [
        "rows.csv --transpose",
        "long.csv --long cell variable value",
        " ".join(wide),
        "in.h5ad",
    ]
    status, expected, _ = hclce(f"fit wide.csv -k 5 --method {method}")
    assert status == 0
    for shape in shapes:
        assert hclce(f"fit {shape} -k 5 --method {method}")[1] == expected, shape


@pytest.mark.parametrize(
    "flags, model",
    [
        ("-k 4 --method hclce", ScalableHCLCE(4, method="hclce")),
        ("-k auto --method linkage", ScalableHCLCE(method="linkage")),
        ("-k 4 --method agreement", ScalableHCLCE(4, method="agreement")),
        ("-k auto --min-clusters 6", ScalableHCLCE(min_clusters=6)),
        ("-k auto --max-clusters 3", ScalableHCLCE(max_clusters=3)),
        ("-k auto --min-cluster-size 60", ScalableHCLCE(min_cluster_size=60)),
        ("-k 4 --landmarks 9", ScalableHCLCE(4, n_landmarks=9)),
        ("-k 4 --landmarks 9 --method exact", HCLCE(4, n_landmarks=9)),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_flags_reach_the_estimator(hclce, flags, model):
    labels = noisy_copies(np.repeat([0, 1, 2, 3], [80, 70, 70, 20]), noise=0.4)
    np.save("in.npy", labels)
    _, out, err = hclce(f"fit in.npy {flags}")
    result = pd.read_csv(io.StringIO(out))
    assert np.array_equal(result.cluster, model.fit_predict(labels))
    assert np.allclose(result.confidence, model.confidence_, atol=1e-4)
    assert f"Method: {getattr(model, 'method_', 'exact')}." in err


def test_words_for_no_cluster(hclce):
    truth = np.arange(120) % 4
    runs = pd.DataFrame({name: np.array(["T", "B", "NK", "Mono"])[truth] for name in "abc"})
    runs.loc[:39, "b"], runs.loc[:39, "c"] = "Unknown", "unassigned"
    runs.add_prefix("cell", axis=0).to_csv("in.csv")
    caution = hclce("fit in.csv -k 4")[2]
    assert "warning" in caution and "Unknown" in caution and "--missing-label" in caution
    _, out, err = hclce("fit in.csv -k 4 --missing-label Unknown --missing-label unassigned")
    assert same_partition(pd.read_csv(io.StringIO(out)).cluster, truth) and "warning" not in err


def test_missing_labels_add_to_minus_one(hclce, frame):
    frame.iloc[4], frame.iloc[5] = -1, 99
    frame.to_csv("in.csv")
    assert hclce("fit in.csv -k 3 --missing-label 99.0")[1].count(",-1,") == 2
    assert hclce("fit in.csv -k 3 --missing-label 99 --keep-minus-one")[1].count(",-1,") == 1


def test_summary(hclce, frame, tmp_path):
    frame["res3"] = np.arange(120) % 2
    frame.assign(batch=0).to_csv("in.csv")
    err = hclce("fit in.csv -k auto --summary s.json")[2]
    summary = json.loads((tmp_path / "s.json").read_text())
    with pytest.warns(UserWarning, match="beyond chance"):
        model = ScalableHCLCE().fit(frame)
    assert [cluster["size"] for cluster in summary["clusters"]] == [50, 40, 30]
    assert np.allclose([c["stability"] for c in summary["clusters"]], model.cluster_stability_)
    assert {run["name"]: run["agreement"] for run in summary["runs"]} == pytest.approx(
        model.named_quality_
    )
    others = {k: score for k, score in model.cluster_count_scores_.items() if k != 3}
    assert summary["runner_up_k"] == max(others, key=others.get)
    assert summary["left_out"][0]["name"] == "batch" and "Left out batch: " in err
    assert ["0", "50", f"{model.cluster_stability_[0]:.2f}", "1.00"] in map(
        str.split, err.splitlines()
    )
    assert "(NMI): res3 (0.0" in err and f"Runner-up: k = {summary['runner_up_k']} " in err


def test_long_lists_are_shortened(hclce, tmp_path):
    pd.DataFrame(noisy_copies(np.arange(300) % 30, m=200)).add_prefix("run").to_csv("in.csv")
    err = hclce("fit in.csv -k 30 --exclude run1?? --summary s.json")[2]
    assert err.count("and 88 more") == 2 and "and 20 more" in err and len(err) < 1_500
    summary = json.loads((tmp_path / "s.json").read_text())
    assert [len(summary[key]) for key in ("runs", "left_out", "clusters")] == [100, 100, 30]


def test_help_loads_no_library(tmp_path):
    code = """
        import contextlib, sys
        from hclce_fast._cli import main
        with contextlib.suppress(SystemExit):
            main(["fit", "--help"])
        print({"numpy", "numba", "sklearn", "pyarrow"} & set(sys.modules))
    """
    printed = run_python(code, tmp_path, PYTHONPATH=str(ROOT))
    assert "--long" in printed and printed.endswith("set()\n")
    assert set(command.BASELINES) == set(baselines.__all__)


def test_text_imports_few_libraries_and_parquet_and_npy_need_no_extra(hclce, frame, tmp_path):
    frame.iloc[5:, :2].to_csv("other.csv")
    frame.reset_index().melt("barcode").to_csv("long.csv", index=False)
    frame.T.to_csv("rows.csv")
    frame.to_parquet("in.parquet")
    np.save("in.npy", frame)
    code = """
        import sys
        from hclce_fast._cli import main

        def fit(*lines):
            return [main(["fit", *line.split(), "-k", "3", "-o", "out.csv"]) for line in lines]

        class WithoutExtras:
            def find_spec(name, *others):
                if name in ("pandas", "openpyxl", "anndata", "h5py", "matplotlib"):
                    raise ModuleNotFoundError(name)

        long = "long.csv --long barcode variable value"
        print(fit("in.csv", "in.csv other.csv --unmatched", long, "rows.csv --transpose"))
        print({"pandas", "pyarrow.parquet", "pyarrow.dataset", "sklearn"} & set(sys.modules))
        sys.meta_path.insert(0, WithoutExtras)
        print(fit("in.parquet", "in.npy"))
    """
    assert run_python(code, tmp_path, PYTHONPATH=str(ROOT)) == "[0, 0, 0, 0]\nset()\n[0, 0]\n"


@pytest.mark.parametrize(
    "name, read",
    [
        ("out.tsv", pd.read_table),
        ("out.TAB.gz", pd.read_table),
        ("out.csv.gz", pd.read_csv),
        ("out.k3", pd.read_csv),
        ("out.parquet", pd.read_parquet),
        ("out.pq.gz", lambda name: pd.read_parquet(gzip.GzipFile(name))),
    ],
)
def test_the_output_is_what_its_name_says(hclce, name, read):
    expected = pd.read_csv(io.StringIO(hclce("fit in.csv -k 3")[1]))
    for k in (2, 3):  # the second run replaces the first's file
        assert hclce(f"fit in.csv -k {k} -o {name}")[0] == 0
    pd.testing.assert_frame_equal(read(name), expected, check_dtype=False, atol=1e-4)


@pytest.mark.parametrize(
    "flag",
    [
        "-o cells.h5ad",
        "-o cells",
        "-o cells.csv",
        "-o cells.parquet",
        "-o cells.gz",
        "--summary cells.json",
        "--plot cells.svg",
    ],
)
def test_a_file_of_other_data_is_never_replaced(hclce, frame, tmp_path, flag):
    path = tmp_path / flag.split()[1]
    write_h5ad("saved.h5ad", frame)
    content = (tmp_path / "saved.h5ad").read_bytes()
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    before = path.read_bytes()
    status, _, err = hclce(f"fit in.csv -k 3 {flag}")
    assert status == 1 and err.startswith("hclce: error") and path.read_bytes() == before


@pytest.mark.parametrize("name", ["a.h5ad", "a.XLSX", "a.npy.gz", "a.rds", "a.json", "a.csv.bz2"])
def test_text_is_never_written_under_another_formats_name(hclce, name):
    status, _, err = hclce(f"fit in.csv -k 3 -o {name}")
    assert status == 1 and err.startswith("hclce: error") and not os.path.exists(name)


def test_a_part_of_an_input_folder_is_not_replaced(hclce, frame):
    os.mkdir("parts")
    frame.to_parquet("parts/0.parquet")
    assert "part of the input" in hclce("fit parts -k 3 -o parts/0.parquet")[2]
    assert pd.read_parquet("parts/0.parquet").equals(frame)


def test_wildcards_that_the_shell_has_left(hclce, frame):
    names = ["run1.csv", "run2.csv", "run[1].csv"]
    for j, name in enumerate(names):
        frame.iloc[:, j].to_csv(name)
    assert hclce("fit run*.csv -k 3") == hclce(f"fit {' '.join(names)} -k 3")
    assert "Using 1 column(s): res2" in hclce("fit run[1].csv -k 3")[2]
    assert "is the input" in hclce("fit run*.csv -k 3 -o run2.csv")[2]
    assert "Cannot read none*.csv" in hclce("fit none*.csv -k 3")[2]


def test_python_and_the_command_agree_on_labels_and_names(hclce, tmp_path):
    spellings = ["1", "1.0", "01", "2", "+2", "2e0"] * 2
    runs = pd.DataFrame(np.column_stack([spellings] * 3), columns=list("aab"))
    runs.to_csv("in.csv", index=False)
    out = hclce("fit in.csv -k 2 --summary s.json")[1]
    with pytest.warns(UserWarning, match="share the name"):
        model = ScalableHCLCE(2).fit(runs)
    assert same_partition(model.labels_, [0, 0, 0, 1, 1, 1] * 2)
    assert np.array_equal(pd.read_csv(io.StringIO(out)).cluster, model.labels_)
    names = [run["name"] for run in json.loads((tmp_path / "s.json").read_text())["runs"]]
    assert names == model.partition_names_ == ["a", "a.1", "b"]


@pytest.mark.parametrize(
    "line",
    [
        "both.csv --reference type",
        "both.csv --reference type --exclude type",
        "long.csv --long barcode variable value --reference type",
        "in.csv known.csv --reference type --exclude type",
        "in.csv known.csv --reference known",
        "both.csv known.csv --reference known:type",
    ],
)
def test_clusters_are_named_after_a_reference(hclce, frame, clear, tmp_path, line):
    types = np.array(["T, naive", "B", None])[clear[1]]
    both = frame.assign(type=types)
    both.to_csv("both.csv")
    both.reset_index().melt("barcode").to_csv("long.csv", index=False)
    both["type"][:10:-1].to_csv("known.csv")
    _, out, err = hclce(f"fit {line} -k 3 --summary s.json")
    expected = ["T, naive", "B", "new_1"]
    assert pd.read_csv(io.StringIO(out)).cluster.tolist() == [expected[c] for c in clear[1]]
    clusters = json.loads((tmp_path / "s.json").read_text())["clusters"]
    assert [cluster["cluster"] for cluster in clusters] == expected and "  T, naive  " in err


@pytest.mark.parametrize("names", [[7, 5, 6], ["x", "z", "y"]])
def test_a_reference_in_parquet_output(hclce, frame, clear, names):
    expected = np.array(names)[clear[1]]
    frame.assign(old=expected).to_csv("in.csv")
    hclce("fit in.csv -k 3 --reference old -o out.parquet")
    assert pd.read_parquet("out.parquet").cluster.tolist() == expected.tolist()


def test_a_reference_must_be_one_column(hclce, frame):
    frame.to_csv("other.csv")
    assert "matches no column" in hclce("fit in.csv -k 3 --reference type")[2]
    assert "matches no column" in hclce("fit in.csv other.csv -k 3 --reference type")[2]
    assert "FILE:COLUMN" in hclce("fit in.csv other.csv -k 3 --reference res0")[2]


def test_the_manuals_first_fit(hclce, tmp_path):
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    table, told, result = re.findall(r"```text\n(.*?)```", page, re.DOTALL)[:3]
    (tmp_path / "runs.csv").write_text(table)
    _, out, err = hclce("fit runs.csv -k 2")
    assert out == result and set(told.splitlines()) <= set(err.splitlines())


def test_demo(hclce):
    status, out, _ = hclce("demo")
    scores = {line[:9]: float(line[28:34]) for line in out.splitlines()[-3:]}
    assert status == 0 and scores["consensus"] > scores["base runs"] + 0.1


def test_an_npz_archive_is_named(hclce, clear):
    np.savez("runs.npz", labels=clear[0])
    status, _, err = hclce("fit runs.npz -k 3")
    assert status == 1 and ".npz archive" in err
