"""The result file."""

import csv
import os
import stat
import sys

import numpy as np
import pyarrow as pa
import pytest

from hclce_fast._cli import output
from hclce_fast._cli.destination import atomic_output, check_destination

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


def write(path, ids):
    n = len(ids)
    stored = pa.chunked_array([ids[:2], ids[2:]], pa.large_string())
    result = output.Result(stored, np.arange(n), np.full(n, 0.3, np.float32), range(n))
    output.write_result(str(path), result)


@pytest.mark.parametrize("block", [1, 5, 6, 7])
def test_ids_are_verbatim_and_in_order(tmp_path, monkeypatch, block):
    monkeypatch.setattr(output, "BLOCK_ROWS", block)
    ids = ["007", "Zoë", 'a,"b"', "two\nlines", "-5", "100%s"]
    write(tmp_path / "out", ids)
    with open(tmp_path / "out", newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert header == ["sample", "cluster", "confidence"]
    assert rows == [[name, str(i), "0.3"] for i, name in enumerate(ids)]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1,A2)", "\t=1", " =1"])
def test_formulas_stay_text(capsys, name):
    write("-", [name])
    assert list(csv.reader(capsys.readouterr().out.splitlines()))[1][0] == "'" + name


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_failure_leaves_the_old_file_alone(tmp_path, failure):
    (tmp_path / "out").write_text("old")
    with pytest.raises(failure), atomic_output(str(tmp_path / "out")) as file:
        file.write(b"new")
        raise failure
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("out", "old")]


@posix
def test_permissions_and_links(tmp_path):
    out, plain, link = tmp_path / "out", tmp_path / "plain", tmp_path / "link"
    plain.touch()
    write(out, ["a"])
    assert out.stat().st_mode == plain.stat().st_mode
    out.chmod(0o600)
    link.symlink_to(out)
    write(link, ["b"])
    assert link.is_symlink() and "b,0" in out.read_text()
    assert stat.S_IMODE(out.stat().st_mode) == 0o600


@posix
def test_pipes_and_descriptors_are_written_to(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        check_destination(str(fifo), ["in.csv"])
        write(fifo, ["a"])
        assert reader.read().endswith("a,0,0.3\n") and fifo.is_fifo()
    (log := tmp_path / "log").write_text("earlier\n")
    with open(log, "a") as file:
        write(f"/dev/fd/{file.fileno()}", ["a"])
    assert log.read_text().startswith("earlier\nsample")


@posix
def test_the_input_is_never_the_output(tmp_path, monkeypatch):
    (source := tmp_path / "in").touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with open(source) as file:
        monkeypatch.setattr(sys, "stdin", file)
        monkeypatch.setattr(sys, "stdout", file)
        for destination in ["-", *map(str, tmp_path.iterdir())]:
            for name in ("-", str(source)):
                with pytest.raises(ValueError, match="is the input"):
                    check_destination(destination, [name])
        check_destination(str(tmp_path / "new.csv"), ["-"])


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "folder"), ("new/", "folder"), ("new/out.csv", "does not exist")],
)
def test_unusable_destinations(tmp_path, name, message):
    with pytest.raises((OSError, ValueError), match=message):
        check_destination(f"{tmp_path}/{name}", ["in.csv"])


def test_unwritable_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    with pytest.raises(PermissionError, match="not writable"):
        check_destination(str(tmp_path / "out.csv"), ["in.csv"])
