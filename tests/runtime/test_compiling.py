"""The disk cache, on a package that holds our runtime and a few tiny kernels."""

import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hclce_fast._runtime.kernels import NUMBA_IS_TESTED

from ..helpers import ROOT, run_python

pytestmark = pytest.mark.skipif(not NUMBA_IS_TESTED, reason="this Numba uses its own cache")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs users and their limits")

FILES = {
    "__init__.py": "",
    "constants.py": "OFFSET = 100",
    "operations.py": """
from numba.extending import overload
def twice(x): ...
@overload(twice)
def _twice(x):
    return lambda x: 2 * x
""",
    "helpers.py": """
from ._runtime.kernels import compiled
from .operations import twice
@compiled
def helper(x):
    return twice(x) + 10
""",
    "blocks.py": """
from ._runtime.kernels import parallel
@parallel
def ones(start, stop, out):
    out[start:stop] = 1
@parallel
def twos(start, stop, out):
    out[start:stop] = 2
""",
    "top.py": """
import numba, numpy as np
from ._runtime.kernels import compiled
from .constants import OFFSET
from .helpers import helper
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
UNTESTED = "import numba; numba.__version__ = '0.999.0'"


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
    home = str(folder / "home")
    defaults = {
        "NUMBA_CACHE_DIR": "",
        "PYTHONDONTWRITEBYTECODE": "1",
        "HOME": home,
        "XDG_CACHE_HOME": home,
    }
    return run_python(code, folder, **defaults | environment).strip()


def cache_files(folder, function=""):
    paths = sorted(folder.rglob(f"*{function}-*.kernel"))
    assert paths
    return paths


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_warm_start_does_not_set_the_compiler_up(folder):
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


def test_a_damaged_file_is_replaced(folder):
    damages = {
        "helper": lambda data: b"",
        "top": lambda data: data[:-99],
        "_fill": lambda data: data[:999] + bytes(99) + data[1098:],
    }
    for function, damage in damages.items():
        for path in cache_files(folder, function):
            path.write_bytes(damage(path.read_bytes()))
    code = """
        from tiny.top import helper, serial, top
        print(serial(1)[0], top(1), helper(1))
        print([len(function.stats.cache_hits) for function in (serial, top, helper)])
    """
    assert run(code, folder) == "1110 1112 12\n[0, 0, 0]"
    assert run(code, folder) == "1110 1112 12\n[1, 1, 1]"


@posix_only
def test_another_build_of_python_has_its_own_files(folder):
    assert run(f"import sys, numba; sys.abiflags += 't'; {CALL}", folder) == "1112 0"
    assert run(CALL, folder) == "1112 1"


@posix_only
@pytest.mark.parametrize("place", ["package", "NUMBA_CACHE_DIR"])
def test_a_read_only_cache_serves_a_user_without_a_home(warm, place):
    code = """
        import os
        from tiny.top import top
        if os.getuid() == 0:  # root may write anywhere
            os.setuid(54321)
        print(top(1), len(top.stats.cache_hits))
    """
    with tempfile.TemporaryDirectory() as name:  # other users cannot enter pytest's folders
        image = Path(name)
        shutil.copytree(warm, image, dirs_exist_ok=True)
        chosen = ""
        if place == "NUMBA_CACHE_DIR":
            chosen = str(image / "cache")
            shutil.rmtree(image / "tiny" / "__pycache__")
            assert run(CALL, image, NUMBA_CACHE_DIR=chosen) == "1112 0"
        for path in [image, *image.rglob("*")]:
            path.chmod(0o555)
        assert run(code, image, NUMBA_CACHE_DIR=chosen) == "1112 1"


@posix_only
def test_a_file_that_others_can_write_is_not_read_but_replaced(folder):
    for path in cache_files(folder):
        path.chmod(0o666)
    assert run(f"import os; os.umask(0); {CALL}", folder) == "1112 0"
    assert run(CALL, folder) == "1112 1"


@posix_only
def test_a_folder_that_others_can_write_is_passed_over(folder):
    shared = cache_files(folder)[0].parent
    shared.chmod(0o777)
    assert run(f"import os; os.umask(0); {CALL}", folder) == "1112 0"
    assert cache_files(folder / "home")
    assert run(CALL, folder) == "1112 1"


@pytest.mark.parametrize("prelude", ["", UNTESTED], ids=["our cache", "Numba's"])
def test_without_a_writable_folder_it_compiles_and_gives_advice(folder, prelude):
    # Root may write anywhere, so files stand where the cache folders would go.
    shutil.rmtree(folder / "tiny" / "__pycache__")
    for path in (folder / "tiny" / "__pycache__", folder / "home"):
        path.touch()
    code = f"""
        {prelude}
        import sys
        from tiny._runtime.progress import announce_compiling
        from tiny.top import top
        sys.stderr = sys.stdout
        with announce_compiling():
            print(top(1))
    """
    assert run(code, folder).endswith("a folder that only you can write to.\n1112")


def test_an_untested_numba_caches_by_itself_and_sees_upgrades(folder):
    code = f"{UNTESTED}; {CALL}"
    assert [run(code, folder) for _ in range(2)] == ["1112 0", "1112 1"]
    assert list(folder.rglob("*.nbi"))
    edit(folder / "tiny" / "helpers.py", "10", "20")
    assert run(code, folder) == "1122 0"
    if sys.platform != "win32":
        (folder / "tiny" / "__pycache__").chmod(0o777)
        assert run(code, folder) == "1122 0"


@posix_only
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


def test_options_and_late_symbols_survive_the_cache_and_closures_stay_out(folder):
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
    assert [run(code, folder) for _ in range(2)] == ["[0, 0, 0, 0]", "[0, 0, 1, 1]"]


@pytest.mark.parametrize("prelude", ["", UNTESTED], ids=["our cache", "Numba's"])
def test_each_kernel_caches_its_own_parallel_function(folder, prelude):
    code = f"""
        {prelude}
        import numpy as np
        from tiny.blocks import ones, twos
        for kernel in ones, twos:
            out = np.zeros(2, int)
            kernel.parallel(np.array([[0, 1], [1, 2]]), np.zeros(2, bool), out)
            print(out, len(kernel.parallel.stats.cache_hits))
    """
    assert [run(code, folder) for _ in range(2)] == ["[1 1] 0\n[2 2] 0", "[1 1] 1\n[2 2] 1"]


def test_a_callee_raises_the_same_from_the_cache(folder):
    code = """
        from tiny.top import ask
        try:
            ask(7)
        except ValueError as error:
            print(*error.args, len(ask.stats.cache_hits))
    """
    assert [run(code, folder) for _ in range(2)] == ["refused 7 0", "refused 7 1"]


def test_a_change_in_numba_costs_only_the_cache(folder):
    change = "from numba.core.compiler import CompileResult as C; del C._rebuild, C._reduce"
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
