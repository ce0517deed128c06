import pandas as pd
import pytest

from hclce_fast import _cli


@pytest.fixture
def frame(clear):
    index = pd.Index([f"cell-{i}" for i in range(120)], name="barcode")
    return pd.DataFrame(clear[0], index=index).add_prefix("res")


@pytest.fixture
def hclce(capsys, tmp_path, monkeypatch, frame):
    """Runs the command in this process, and gives its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("in.csv")
    return lambda line: (_cli.main(line.split()), *capsys.readouterr())
