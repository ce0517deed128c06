import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from hclce_fast import HCLCE, ScalableHCLCE, _cli, baselines
from hclce_fast._input import rows


@pytest.fixture
def frame(clear):
    index = pd.Index([f"cell-{i}" for i in range(120)], name="barcode")
    return pd.DataFrame(clear[0], index=index).add_prefix("res")


@pytest.fixture
def hclce(capsys, tmp_path, monkeypatch, frame):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("in.csv")
    return lambda line: (_cli.main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize("method", ["scalable", "exact", *baselines.__all__])
def test_fit_matches_python(hclce, frame, method):
    status, out, err = hclce(f"fit in.csv -k 3 --method {method} --exclude res[89] --plot out.png")
    result, used = pd.read_csv(io.StringIO(out)), frame.iloc[:, :8]
    assert status == 0 and list(result) == ["sample", "cluster", "confidence"]
    assert list(result["sample"]) == list(frame.index)
    assert "Using 8 column(s): res0, " in err and "Left out res9" in err
    if method in baselines.__all__:
        assert np.array_equal(result.cluster, getattr(baselines, method)(used, 3, random_state=0))
    else:
        model = (HCLCE if method == "exact" else ScalableHCLCE)(3).fit(used)
        assert np.array_equal(result.cluster, model.labels_)
        assert np.allclose(result.confidence, model.confidence_, atol=1e-4)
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
        ("in.csv -k 3 --columns nothing*", "nothing"),
        ("in.csv -k 3 --plot a.txt", "must end in"),
        ("in.csv -k 3 --plot a.png -o a.png", "same file"),
    ],
)
def test_errors_name_the_cause(hclce, line, message):
    status, out, err = hclce("fit " + line)
    assert (status, out) == (1, "") and message in err.splitlines()[-1]


def test_warnings_and_minus_one(hclce, frame):
    frame.iloc[4] = -1
    frame.to_csv("in.csv")
    _, out, err = hclce("fit in.csv -k 3")
    assert "cell-4,-1,0\n" in out and "hclce: warning: 1 sample" in err
    assert "cell-4,3," in hclce("fit in.csv -k 4 --keep-minus-one")[1]


def test_ctrl_c_leaves_nothing(hclce, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(_cli.command, "write_result", interrupt)
    assert hclce("fit in.csv -k 3 -o out.csv --plot out.png")[0] == 130
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_standard_input_and_auto(frame, clear):
    command = [sys.executable, "-m", "hclce_fast", "fit", "-", "-k", "auto"]
    done = subprocess.run(command, input=frame.to_csv(sep="\t"), capture_output=True, text=True)
    assert np.array_equal(pd.read_csv(io.StringIO(done.stdout)).cluster, clear[1])
    assert "Found 3 cluster" in done.stderr and "%" not in done.stderr


def test_demo(hclce):
    status, out, _ = hclce("demo")
    scores = {line[:9]: float(line[28:34]) for line in out.splitlines()[-3:]}
    assert status == 0 and scores["consensus"] > scores["base runs"] + 0.1
