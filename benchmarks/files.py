"""The command as a user's clock sees it, from the start of its process to the end.

python -m benchmarks.files csv help join long [--rows N] [--folder DIR]

Linux and macOS. Inputs are made once and kept in the folder, or made afresh without one.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .measure import gaussians

IMPORTS = "import numba, sklearn.cluster"
N_RUNS = 100  # of the joined files and of the long table

# A child's peak memory starts at its parent's, so a small process starts the measured one.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak GB of `python ARGUMENTS`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def fit(folder: Path, *arguments: object) -> tuple[object, ...]:
    return "-m", "hclce_fast", "fit", *arguments, "-k", 10, "-o", folder / "result.csv"


def compare(ours: Sequence[object], floor: str, rounds: int) -> None:
    """The medians of alternating rounds."""
    results = [(measure(*ours), measure("-c", floor)) for _ in range(rounds)]
    our_median, floor_median = np.median(results, axis=0)
    seconds, peak = our_median
    floor_seconds, floor_peak = floor_median
    print(
        f"hclce: {seconds:.2f} s, {peak:.2f} GB; floor: {floor_seconds:.2f} s, {floor_peak:.2f} GB"
    )
    print(f"ratio: {seconds / floor_seconds:.2f}")


def barcodes(n: int) -> pa.Array:
    return pa.array([f"cell{i:012}-1" for i in np.random.default_rng(0).permutation(n).tolist()])


def save(path: Path, columns: dict[str, object]) -> None:
    """Write a CSV without quotes, as pandas does. It gets its name once it is whole."""
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    partial = path.with_suffix(".part")
    pyarrow.csv.write_csv(pa.table(columns), partial, options)
    partial.replace(path)


def runs(n: int, m: int) -> np.ndarray:
    return gaussians(n, m)[0].T


def csv(folder: Path, n: int, rounds: int) -> None:
    """A CSV of n x 20 labels with ids, against the imports and pyarrow.csv.read_csv."""
    if not (path := folder / f"wide{n}.csv").exists():
        save(path, {"barcode": barcodes(n)} | {f"run{j}": run for j, run in enumerate(runs(n, 20))})
    floor = f"{IMPORTS}, pyarrow.csv; pyarrow.csv.read_csv({str(path)!r})"
    compare(fit(folder, path), floor, rounds)


def usage(folder: Path, n: int, rounds: int) -> None:
    """hclce --help, against the imports."""
    compare(["-m", "hclce_fast", "--help"], IMPORTS, rounds)


def join(folder: Path, n: int, rounds: int) -> None:
    """100 shuffled files of up to n / 10 rows each."""
    for size in (n // 40, n // 20, n // 10):
        paths = [folder / f"run{size}-{j}.csv" for j in range(N_RUNS)]
        if not paths[-1].exists():
            ids = barcodes(size)
            for j, run in enumerate(runs(size, N_RUNS)):
                order = np.random.default_rng(j).permutation(size)
                save(paths[j], {"barcode": ids.take(order), "cluster": run[order]})
        report(size, fit(folder, *paths))


def long(folder: Path, n: int, rounds: int) -> None:
    """A long table of 100 runs, with up to 10 n rows in random order."""
    for size in (n // 40, n // 20, n // 10):
        if not (path := folder / f"long{size}.csv").exists():
            run, row = np.divmod(np.random.default_rng(0).permutation(N_RUNS * size), size)
            labels = runs(size, N_RUNS)[run, row]
            save(path, {"cell": barcodes(size).take(row), "run": run, "cluster": labels})
        report(size, fit(folder, path, "--long", "cell", "run", "cluster"))


def report(size: int, arguments: Sequence[object]) -> None:
    seconds, peak = measure(*arguments)
    print(f"{N_RUNS * size:>12,} rows in all: {seconds:.2f} s, {peak:.2f} GB")


def main(argv: Sequence[str] | None = None) -> None:
    reports = {"csv": csv, "help": usage, "join": join, "long": long}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reports", nargs="+", choices=list(reports))
    parser.add_argument("--rows", type=int, default=10**6, help="n")
    parser.add_argument("--rounds", type=int, default=3, help="of csv and help")
    parser.add_argument("--folder", type=Path, help="keeps the inputs")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.reports:
            print(f"## {name}: {reports[name].__doc__}", flush=True)
            reports[name](folder, arguments.rows, arguments.rounds)


if __name__ == "__main__":
    main()
