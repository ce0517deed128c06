"""Accuracy and time of every method on a folder of ensembles.

Pools of k-means runs give the paper's Tables 2, 3 and 4. A folder of FAMILY/NAME.npz, each file
one ensemble, gives ARI by family.

python -m benchmarks.compare [FOLDER] [--methods LWEA ScalableHCLCE] [--out results]

Each fit is appended to OUT/fits.jsonl at once, so a run that is stopped goes on where it was.
"""

import argparse
import contextlib
import hashlib
import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import wilcoxon
from sklearn.metrics import adjusted_rand_score
from tqdm import tqdm

from hclce_fast import HCLCE, __version__, baselines, consensus
from hclce_fast.datasets import make_ensemble
from hclce_fast.metrics import accuracy, nmi

from .comparators import COMPARATORS
from .pools import Pool, load_pools, markdown

Fits = dict[str, dict[str, list[dict[str, Any]]]]  # by pool, then by method


def _hclce(labels: np.ndarray, n_clusters: int, **options: Any) -> dict[str, np.ndarray]:
    model = HCLCE(n_clusters, **options).fit(labels)
    return {**{f"M{d}": found for d, found in model.order_labels_.items()}, "": model.labels_}


METHODS: dict[str, Callable[..., Any]] = {
    "base": lambda labels, n_clusters, random_state: list(labels.T),
    **{name.upper(): getattr(baselines, name) for name in baselines.__all__},
    **COMPARATORS,
    "HCLCE": _hclce,
    "HCLCE-flat": partial(_hclce, fusion="flat"),
    "HCLCE-alternating": partial(_hclce, projection="alternating"),
    "ScalableHCLCE": consensus,
}
DEFAULT_METHODS = [name for name in METHODS if name != "HCLCE-alternating"]
METHODS |= {
    "auto": lambda labels, n_clusters, random_state: consensus(labels, random_state=random_state),
    "method=hclce": partial(consensus, method="hclce"),
    "method=linkage": partial(consensus, method="linkage"),
    "min_cluster_size=1": partial(consensus, min_cluster_size=1),
    "min_cluster_size=15": partial(consensus, min_cluster_size=15),
}
WHOLE_METHODS = ["base", "EAC", "LWEA", "LWGP", "HBGF", "MCLA", "ScalableHCLCE", "auto"]


def score(
    method: str, labels: np.ndarray, pool: Pool, seed: int, cubic_rows: int
) -> dict[str, Any]:
    """One fit. The true classes give it their number and nothing else."""
    if method in COMPARATORS and len(labels) > cubic_rows:
        return {"skipped": f"cubic in n, and n is above --cubic-rows {cubic_rows}"}
    start = time.perf_counter()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = METHODS[method](labels, pool.n_classes, random_state=seed)
    except (MemoryError, ValueError) as error:
        return {"skipped": str(error)}
    record: dict[str, Any] = {"seconds": time.perf_counter() - start, "warnings": len(caught)}
    if isinstance(found, dict):
        record |= {part: accuracy(pool.truth, one) for part, one in found.items() if part}
        found = found[""]
    runs = found if isinstance(found, list) else [found]
    for name, metric in (("ACC", accuracy), ("NMI", nmi), ("ARI", adjusted_rand_score)):
        record[name] = float(np.mean([metric(pool.truth, one) for one in runs]))
    return record | {"k": float(np.median([one.max() + 1 for one in runs])) / pool.n_classes}


def run(pools: list[Pool], methods: list[str], most: int, cubic_rows: int, log: Path) -> Fits:
    """Every fit, from the log if it is there."""
    known = {}
    for line in log.read_text().splitlines() if log.exists() else []:
        with contextlib.suppress(json.JSONDecodeError):  # a line cut short by a stop
            record = json.loads(line)
            known[record["key"]] = record
    tasks = [
        (method, pool, seed, labels)
        for method in methods
        for pool in pools
        for seed, labels in enumerate(pool.ensembles(most))
    ]
    fits: Fits = {pool.name: {method: [] for method in methods} for pool in pools}
    warm_up, warmed = Pool("", *make_ensemble(300, 20, 3, random_state=0)), set()
    for method, pool, seed, labels in (bar := tqdm(tasks, unit="fit")):
        bar.set_postfix_str(f"{method} on {pool.name}")
        digest = hashlib.sha1(labels.tobytes() + pool.truth.tobytes()).hexdigest()[:16]
        key = f"{__version__} {method} {seed} {digest}"
        if key not in known:
            if method not in warmed:  # keeps most compiling out of the times
                score(method, warm_up.labels, warm_up, 0, cubic_rows)
                warmed.add(method)
            known[key] = {"key": key, **score(method, labels, pool, seed, cubic_rows)}
            if "skipped" not in known[key]:
                with log.open("a") as file:
                    file.write("\n" + json.dumps(known[key]))
        fits[pool.name][method].append(known[key])
    return fits


def _values(fits: Fits, pool: str, method: str, field: str) -> np.ndarray:
    return np.array([record.get(field, np.nan) for record in fits[pool][method]])


def _table(fits: Fits, columns: dict[str, tuple[str, str]], spread: bool = True) -> str:
    def cell(values: np.ndarray, spread: bool) -> str:
        if np.isnan(values).any():
            return "-"
        return f"{values.mean():.3f}" + (f" ({values.std():.3f})" if spread else "")

    def mean(pools: list[str], column: tuple[str, str]) -> str:
        return cell(np.array([_values(fits, pool, *column).mean() for pool in pools]), False)

    rows = [
        [pool] + [cell(_values(fits, pool, *c), spread) for c in columns.values()] for pool in fits
    ]
    for family in sorted({pool.rpartition("/")[0] for pool in fits} - {""}) + [""]:
        pools = [pool for pool in fits if family in ("", pool.rpartition("/")[0])]
        rows.append(
            [f"**mean {family}".strip() + "**"] + [mean(pools, c) for c in columns.values()]
        )
    return markdown(["pool", *columns], rows)


def _paired_tests(fits: Fits, methods: list[str]) -> str:
    rows = []
    for method in [method for method in methods if method != "LWEA"]:
        means = [[_values(fits, pool, m, "ACC").mean() for pool in fits] for m in (method, "LWEA")]
        gains = np.subtract(*means)
        gains = gains[~np.isnan(gains)]
        if gains.any():
            wins = f"{(gains > 0).sum()} / {(gains < 0).sum()}"
            rows.append(
                [
                    method,
                    str(len(gains)),
                    f"{gains.mean():+.3f}",
                    wins,
                    f"{wilcoxon(gains).pvalue:.2g}",
                ]
            )
    return markdown(["method", "pools", "mean gain", "wins / losses", "p"], rows)


def _family_sections(fits: Fits, methods: list[str]) -> dict[str, str]:
    families = np.array([pool.rpartition("/")[0] or "." for pool in fits])
    ari, ratios = (
        np.array([[_values(fits, pool, m, field).mean() for m in methods] for pool in fits])
        for field in ("ARI", "k")
    )

    def by_family(values: np.ndarray, *more: list[str]) -> str:
        means = {name: values[families == name].mean(axis=0) for name in np.unique(families)}
        means["**mean of families**"] = np.mean(list(means.values()), axis=0)
        rows = [[name, *(f"{value:.3f}" for value in row)] for name, row in means.items()]
        return markdown(["family", *methods], [*rows, *more])

    failures = []
    if "base" in methods:
        counts = (ari < ari[:, [methods.index("base")]] - 0.2).sum(axis=0)
        failures.append(["ensembles over 0.2 below base", *map(str, counts)])
    return {
        "ARI by family": by_family(ari, *failures),
        "Share with k within a factor 1.5 of the classes": by_family(abs(np.log(ratios)) < 0.406),
        "ARI": _table(fits, {m: (m, "ARI") for m in methods}, spread=False),
    }


def _paper_sections(fits: Fits, methods: list[str]) -> dict[str, str]:
    sections = {
        "Table 2: ACC, mean (standard deviation)": _table(fits, {m: (m, "ACC") for m in methods}),
        "Table 3: NMI": _table(fits, {m: (m, "NMI") for m in methods}),
    }
    if "HCLCE" in methods:
        columns = {f"M{d}": ("HCLCE", f"M{d}") for d in (1, 2, 3, 4)} | {"M": ("HCLCE", "ACC")}
        sections["Table 4: ACC of each order of HCLCE"] = _table(fits, columns)
    if "LWEA" in methods:
        sections["ACC against LWEA: Wilcoxon signed-rank test over pools"] = _paired_tests(
            fits, methods
        )
    return sections


def report(fits: Fits, methods: list[str], whole: bool) -> str:
    """The tables, as Markdown."""
    sections = (_family_sections if whole else _paper_sections)(fits, methods)
    timed = {m: (m, "seconds") for m in methods if m != "base"}
    sections["Seconds a fit"] = _table(fits, timed, spread=False)
    skipped = {
        f"- {method} on {pool}: {record['skipped']}\n"
        for pool in fits
        for method in methods
        for record in fits[pool][method]
        if "skipped" in record
    }
    if skipped:
        sections["Not run"] = "".join(sorted(skipped))
    return "\n".join(f"## {title}\n\n{body}" for title, body in sections.items())


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="default: scikit-learn's bundled sets")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS))
    parser.add_argument(
        "--whole",
        action=argparse.BooleanOptionalAction,
        help="whether a file is one ensemble, or one for each 20 columns (guessed)",
    )
    parser.add_argument("--ensembles", type=int, default=10, help="the most for each pool (10)")
    parser.add_argument("--cubic-rows", type=int, default=1000, help="for RSEC, DREC, SPCE (1000)")
    parser.add_argument("--out", type=Path, default=Path("results"), help="delete it to start anew")
    arguments = parser.parse_args(argv)
    try:
        pools = list(load_pools(arguments.folder, arguments.whole))
    except ValueError as error:
        parser.error(str(error))
    arguments.out.mkdir(parents=True, exist_ok=True)
    log = arguments.out / "fits.jsonl"
    methods = arguments.methods or (WHOLE_METHODS if pools[0].whole else DEFAULT_METHODS)
    fits = run(pools, methods, arguments.ensembles, arguments.cubic_rows, log)
    text = report(fits, methods, pools[0].whole)
    (arguments.out / "tables.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
