"""The disk cache, on a package that holds our runtime and a few tiny kernels."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..helpers import ROOT, run_python

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 100",
    "unrelated.py": "UNUSED = 1",
    "operations.py": """
from numba.extending import overload
def twice(x): ...
@overload(twice)
def _twice(x):
    return lambda x: 2 * x
""",
    "helpers.py": """
from ._runtime.compiling import compiled
from .operations import twice
@compiled
def helper(x):
    return twice(x) + 10
""",
    "top.py": """
import numba, numpy as np
from ._runtime.compiling import compiled
from .constants import OFFSET
from .helpers import helper
from .unrelated import UNUSED
@compiled
def top(x):
    return helper(x) + OFFSET + 1000
def _fill(n):
    out = np.empty(n, np.int64)
    for i in numba.prange(n):
        out[i] = top(np.int64(i))
    return out
serial, parallel = compiled(_fill), compiled(_fill, parallel=True)
def adding(amount):
    return compiled(lambda x: x + amount)
@compiled
def hashed(text):
    return hash(text)
@compiled
def refuse(x):
    raise ValueError("refused", x)
@compiled
def ask(x):
    refuse(x)
@compiled
def low_of(pair):
    return pair.low
""",
}
CALL = "from tiny.top import *; print(top(1), len(top.stats.cache_hits))"


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "hclce_fast" / "_runtime", folder / "tiny" / "_runtime", ignore=ignore)
    for name, text in FILES.items():
        (folder / "tiny" / name).write_text(text)
    assert run(CALL + "; serial(1)", folder) == "1112 0"
    return folder


@pytest.fixture
def folder(warm, tmp_path):
    return shutil.copytree(warm, tmp_path / "copy")


def run(code, folder, **environment):
    environment |= {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}
    return run_python(code, folder, **environment).strip()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_warm_start_does_not_set_the_compiler_up(folder):
    edit(folder / "tiny" / "unrelated.py", "1", "2")
    code = """
        import sys
        from tiny.top import serial
        print(serial(1), {"numba.np.linalg", "numba.np.arrayobj"} & set(sys.modules))
    """
    assert run(code, folder) == "[1110] set()"


@pytest.mark.parametrize(
    "name, old, new, expected",
    [
        ("top.py", "1000", "2000", 2112),
        ("constants.py", "100", "200", 1212),
        ("helpers.py", "10", "20", 1122),
        ("operations.py", "2 * x", "3 * x", 1113),
    ],
)
def test_an_upgrade_of_anything_that_a_kernel_uses_is_seen(folder, name, old, new, expected):
    edit(folder / "tiny" / name, old, new)
    assert run(CALL, folder) == f"{expected} 0"


def test_an_upgrade_that_reorders_an_arguments_fields_is_seen(folder):
    code = """
        from collections import namedtuple
        from tiny.top import low_of
        Pair = namedtuple("Pair", {!r})
        print(low_of(Pair(low=1, high=2)))
    """
    assert [run(code.format(fields), folder) for fields in ("low high", "high low")] == ["1", "1"]


def test_an_upgrade_under_a_running_process_does_not_keep_its_old_code(folder):
    code = """
        import pathlib
        from tiny.top import top
        path = pathlib.Path("tiny/operations.py")
        path.write_text(path.read_text().replace("2 * x", "3 * x"))
        print(top(1.0))
    """
    assert run(code, folder) == "1112.0"
    assert run("from tiny.top import top; print(top(1.0))", folder) == "1113.0"


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-99], lambda data: data[:999] + bytes(99) + data[1098:]],
    ids=["empty", "cut", "overwritten"],
)
def test_a_damaged_file_is_replaced(folder, damage):
    for path in folder.rglob("*.nb?"):
        path.write_bytes(damage(path.read_bytes()))
    assert [run(CALL, folder) for _ in range(2)] == ["1112 0", "1112 1"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(folder):
    before = set(folder.rglob("*"))
    code = """
        import resource
        from tiny.top import top
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        print(top(1.0))
    """
    assert run(code, folder) == "1112.0"
    assert set(folder.rglob("*")) == before


def test_processes_that_save_at_once_keep_each_signature(folder):
    # Each waits for the other before it moves a file into place, and they take turns to be last.
    code = """
        import os, time
        from tiny.helpers import helper
        me, real, calls = int(os.environ["RACER"]), os.replace, []
        def replace(*paths):
            calls.append(paths)
            open(f"{me}-{len(calls)}", "w").close()
            deadline = time.time() + 20
            while not os.path.exists(f"{1 - me}-{len(calls)}") and time.time() < deadline:
                time.sleep(0.01)
            time.sleep(0.2 * ((me + len(calls)) % 2))
            real(*paths)
        os.replace = replace
        helper([0.25, 1j][me])
    """
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda me: run(code, folder, RACER=me), "01"))
    code = "from tiny.top import *; print(helper(0.25), helper(1j), len(helper.stats.cache_hits))"
    assert run(code, folder) == "10.5 (10+2j) 2"


def test_options_closures_and_late_symbols_survive_the_cache(folder):
    code = """
        from tiny.top import *
        one, two = adding(1), adding(2)
        assert (one(0), two(0)) == (1, 2)
        assert serial(2).tolist() == [1110, 1112]
        assert not numba.np.ufunc.parallel._is_initialized
        assert hashed("word") == hash("word")  # needs a symbol that only the compiler defines
        assert parallel(2).tolist() == [1110, 1112] and numba.threading_layer()
        print([len(f.stats.cache_hits) for f in (one, two, hashed, parallel)])
    """
    assert [run(code, folder) for _ in range(2)] == [str([0] * 4), str([1] * 4)]


def test_a_callee_raises_the_same_from_the_cache(folder):
    code = """
        from tiny.top import ask
        try:
            ask(7)
        except ValueError as error:
            print(*error.args, len(ask.stats.cache_hits))
    """
    assert [run(code, folder) for _ in range(2)] == ["refused 7 0", "refused 7 1"]


@pytest.mark.parametrize(
    "change",
    [
        "from numba.core.compiler import CompileResult as C; del C._rebuild, C._reduce",
        "from numba.core.codegen import CPUCodegen as C; del C.magic_tuple",
    ],
)
def test_a_change_in_numba_costs_only_the_cache(folder, change):
    assert run(f"{change}; {CALL}", folder) == "1112 0"


def test_compiling_is_announced_once_and_only_on_request(folder):
    code = """
        import sys
        from tiny._runtime.progress import announce_compiling, progress_bar
        from tiny.top import helper, top
        sys.stderr = sys.stdout
        with announce_compiling():
            top(1)
        helper(1j)
        print("|")
        with announce_compiling(), progress_bar(True, 1):
            top(1.0)
        print("|")
        with progress_bar(True, 1):
            top(1j)
    """
    parts = run(code, folder).split("|\n")
    assert [part.count("Compiling") for part in parts] == [0, 1, 1]
