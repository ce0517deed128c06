"""The outputs: what is written, and that no file or row is lost on the way."""

import csv
import io
import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from hclce_fast._cli import output, summary
from hclce_fast._cli.output import check_outputs, write_outputs

from ..helpers import ROOT

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/full")
root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="gives files away")


def written_rows(ids):
    n, file = len(ids), io.BytesIO()
    stored = pa.chunked_array([ids[:2], ids[2:]], pa.large_string())
    output.write_result(file, "-", stored, np.arange(n), np.full(n, 0.3, np.float32), range(n))
    return list(csv.reader(io.StringIO(file.getvalue().decode(), newline="")))


def write(path, content=b"new\n"):
    check_outputs({"-o": str(path)}, ["in.csv"])
    write_outputs({str(path): lambda file: file.write(content)})


def files_in(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("block", [1, 5, 6, 7])
def test_ids_are_verbatim_and_in_order(monkeypatch, block):
    monkeypatch.setattr(output, "BATCH_ROWS", block)
    ids = ["007", "Zoë", 'a,"b"', "two\nlines", "-5", "100%s"]
    header, *rows = written_rows(ids)
    assert header == ["sample", "cluster", "confidence"]
    assert rows == [[name, str(i), "0.3"] for i, name in enumerate(ids)]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1,A2)", "\t=1", " =1", "'=1"])
def test_formulas_stay_text(name):
    assert written_rows([name])[1][0] == "'" + name


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError, OSError])
@pytest.mark.parametrize("failing", "ab")
def test_no_file_is_replaced_unless_all_are_written(tmp_path, failure, failing):
    def fail(file):
        file.write(b"new")
        raise failure

    for name in "ab":
        (tmp_path / name).write_text("old")
    writers = {str(tmp_path / name): lambda file: file.write(b"new") for name in "ab"}
    with pytest.raises(failure):
        write_outputs(writers | {str(tmp_path / failing): fail})
    assert files_in(tmp_path) == {"a": "old", "b": "old"}


@linux
@pytest.mark.parametrize("flags", ["--summary full.json", "--plot full.svg"])
def test_a_full_disk_under_another_output_leaves_the_result(hclce, tmp_path, flags):
    os.symlink("/dev/full", flags.split()[1])
    Path("out.csv").write_text("old")
    before = files_in(tmp_path)
    status, _, err = hclce(f"fit in.csv -k 3 -o out.csv --method lwea {flags}")
    assert status == 1 and "Cannot write full" in err and files_in(tmp_path) == before


def test_a_summary_that_cannot_take_its_place_leaves_the_result(hclce, monkeypatch):
    monkeypatch.setattr(summary, "as_json", lambda found: os.mkdir("s.json") or b"{}")
    Path("out.csv").write_text("old")
    assert hclce("fit in.csv -k 3 -o out.csv --summary s.json")[0] == 1
    assert Path("out.csv").read_text() == "old"


def test_files_are_kept_if_the_reader_of_a_stream_has_gone(tmp_path):
    def gone(file):
        raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        write_outputs({"-": gone, str(tmp_path / "a"): lambda file: file.write(b"new")})
    assert files_in(tmp_path) == {"a": "new"}


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_temporary_file(tmp_path, name):
    (tmp_path / "out").write_text("old")
    code = f"""if True:
        import signal, time
        from hclce_fast._cli.output import write_outputs
        signal.signal(signal.{name}, signal.SIG_DFL)
        write_outputs({{"out": lambda file: time.sleep(60)}})
    """
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, env=environment) as child:
        while len(os.listdir(tmp_path)) < 2 and child.poll() is None:
            time.sleep(0.01)
        child.send_signal(signal.Signals[name])
    assert child.returncode == -signal.Signals[name] and files_in(tmp_path) == {"out": "old"}


@posix
def test_an_ignored_signal_stays_ignored(tmp_path):
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    seen = []
    try:
        write_outputs({str(tmp_path / "a"): lambda _: seen.append(signal.getsignal(signal.SIGHUP))})
    finally:
        signal.signal(signal.SIGHUP, before)
    assert seen == [signal.SIG_IGN] and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@posix
def test_permissions_and_links(tmp_path):
    out, plain, link = tmp_path / "out", tmp_path / "plain", tmp_path / "link"
    plain.touch()
    write(out)
    assert out.stat().st_mode == plain.stat().st_mode
    out.chmod(0o600)
    os.utime(out, (0, 0))
    link.symlink_to(out)
    write(link, b"newer")
    assert link.is_symlink() and out.read_text() == "newer"
    assert stat.S_IMODE(out.stat().st_mode) == 0o600 and out.stat().st_mtime > 0


@root
def test_a_replaced_file_keeps_its_owner(tmp_path):
    (out := tmp_path / "out").write_text("old")
    os.chown(out, 1234, 5678)
    write(out)
    assert (out.stat().st_uid, out.stat().st_gid, out.read_text()) == (1234, 5678, "new\n")


@root
def test_an_owner_that_cannot_be_kept_is_told(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise PermissionError(1, "Operation not permitted")

    (out := tmp_path / "out").write_text("old")
    os.chown(out, 1234, 5678)
    monkeypatch.setattr(os, "chown", refuse)
    with pytest.warns(UserWarning, match="owner or group"):
        write(out)
    assert out.read_text() == "new\n"


@posix
def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(fifo := tmp_path / "fifo")
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write(fifo)
        assert reader.read() == "new\n" and fifo.is_fifo()


@linux
@pytest.mark.parametrize("mode", ["wb", "ab"])
@pytest.mark.parametrize(
    "name", ["/dev/fd/{}", "/proc/self/fd/{}", "link", "link-to-link", "folder/{}"]
)
def test_a_descriptor_is_written_through(tmp_path, monkeypatch, name, mode):
    monkeypatch.chdir(tmp_path)
    with open("log", mode, buffering=0) as log:
        os.symlink(f"/dev/fd/{log.fileno()}", "link")
        os.symlink("link", "link-to-link")
        os.symlink("/dev/fd", "folder")
        log.write(b"earlier\n")
        write(name.format(log.fileno()))
        log.write(b"later\n")
    assert Path("log").read_text() == "earlier\nnew\nlater\n"


@posix
def test_a_descriptor_must_be_open_for_writing(tmp_path):
    (log := tmp_path / "log").write_text("earlier")
    with open(log) as file, pytest.raises(OSError, match="Cannot write /dev/fd"):
        check_outputs({"-o": (name := f"/dev/fd/{file.fileno()}")}, [])
    with pytest.raises(OSError, match="Cannot write /dev/fd"):
        check_outputs({"-o": name}, [])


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
                    check_outputs({"-o": destination}, [name])
        check_outputs({"-o": str(tmp_path / "new.csv")}, ["-"])
        with pytest.raises(ValueError, match="same file"):
            check_outputs({"-o": "-", "--summary": str(source)}, [])


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "folder"), ("new/", "folder"), ("new/out.csv", "does not exist")],
)
def test_unusable_destinations(tmp_path, name, message):
    with pytest.raises((OSError, ValueError), match=message):
        write(f"{tmp_path}/{name}")


def test_unwritable_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)
    with pytest.raises(PermissionError, match="not writable"):
        write(tmp_path / "out.csv")
