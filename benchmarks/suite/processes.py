"""Whole processes, as a user's clock sees them: a script, and the `hclce` command."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import hclce_fast

from .jobs import Job
from .memory import memory_gb

# The peak that the system reports for a child starts at its parent's, so the child tells its own.
PRINT_STATUS = """
import atexit, sys
if sys.platform == "linux":
    atexit.register(lambda: print(open("/proc/self/status").read()))
"""
SCRIPT = """
import sys, numpy, hclce_fast
labels, n_clusters, output = sys.argv[1:]
numpy.save(output, hclce_fast.consensus(numpy.load(labels), int(n_clusters)))
"""
COMMAND = "import runpy; runpy.run_module('hclce_fast', run_name='__main__')"


class Process(Job):
    """A new Python, which imports the same hclce_fast as this one."""

    code: str

    def prepare(self) -> None:
        self.folder = Path(self.resources.enter_context(tempfile.TemporaryDirectory()))
        self.environment = dict(os.environ)
        self.line = [sys.executable, "-c", PRINT_STATUS + self.code, *map(str, self.arguments())]

    def arguments(self) -> list[Any]:
        raise NotImplementedError

    def call(self) -> str:
        checkout = Path(hclce_fast.__file__).parents[1]
        done = subprocess.run(
            self.line, cwd=checkout, env=self.environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        return done.stdout

    def peak_gb(self) -> float:
        return memory_gb(self.result)


class Script(Process):
    """Load the labels, call `consensus` once, and save the clusters."""

    code = SCRIPT

    def arguments(self) -> list[Any]:
        return [self.data.path, self.n_clusters, self.folder / "clusters.npy"]

    def clusters(self) -> np.ndarray:
        return np.load(self.folder / "clusters.npy")


class Compile(Script):
    """The script with an empty cache of kernels."""

    def reset(self) -> None:
        self.environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=self.folder)

    def seconds(self) -> float:
        """The time that compiling adds: the first run, less a second one with its cache."""
        cold = super().seconds()
        start = time.perf_counter()
        self.call()
        warm = time.perf_counter() - start
        return cold - warm


class Help(Process):
    code = COMMAND

    def arguments(self) -> list[Any]:
        return ["--help"]

    def clusters(self) -> None:
        return None


class FitFiles(Process):
    """`hclce fit` on CSV files with text ids, which are written once, beside the stored input."""

    code = COMMAND

    def sources(self) -> list[Any]:
        """The files, and the flags that say how to read them."""
        raise NotImplementedError

    def arguments(self) -> list[Any]:
        self.labels = self.data.labels()
        numbers = np.random.default_rng(0).permutation(len(self.labels))
        self.ids = np.array([f"cell{number:012}-1" for number in numbers], object)
        return ["fit", *self.sources(), "-k", self.n_clusters, "-o", self.folder / "result.csv"]

    def write(self, name: str, columns: dict[str, np.ndarray]) -> Path:
        """A CSV without quotes, as pandas writes it. It gets its name once it is whole."""
        from pyarrow import csv, table

        path = self.data.folder / name
        if not path.exists():
            draft = path.with_suffix(".draft")
            csv.write_csv(table(columns), draft, csv.WriteOptions(quoting_style="none"))
            draft.replace(path)
        return path

    def clusters(self) -> np.ndarray:
        import pandas as pd

        result = pd.read_csv(self.folder / "result.csv", index_col=0)
        return result.loc[self.ids, "cluster"].to_numpy()


class WideTable(FitFiles):
    """One file, with a column for each run."""

    def sources(self) -> list[Any]:
        runs = {f"run{j}": run for j, run in enumerate(self.labels.T)}
        return [self.write("wide.csv", {"barcode": self.ids, **runs})]


class ShuffledFiles(FitFiles):
    """A file for each run, each in its own order."""

    def sources(self) -> list[Any]:
        rng = np.random.default_rng(0)
        paths = []
        for j, run in enumerate(self.labels.T):
            order = rng.permutation(len(run))
            columns = {"barcode": self.ids[order], "cluster": run[order]}
            paths.append(self.write(f"run{j}.csv", columns))
        return paths


class LongTable(FitFiles):
    """One file, with a row for each label, in random order."""

    def sources(self) -> list[Any]:
        order = np.random.default_rng(0).permutation(self.labels.size)
        rows, runs = np.unravel_index(order, self.labels.shape)
        columns = {"cell": self.ids[rows], "run": runs, "cluster": self.labels[rows, runs]}
        return [self.write("long.csv", columns), "--long", *columns]
