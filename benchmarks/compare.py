"""The `compare` report: every method's accuracy and time on a folder of ensembles."""

import contextlib
import hashlib
import json
import time
import warnings
from collections.abc import Callable, Sequence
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
from .pools import Pool, load_pools
from .tables import Row, Spread, Table, render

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


def _means(fits: Fits, method: str, field: str) -> np.ndarray:
    """The mean on each pool."""
    return np.array([_values(fits, pool, method, field).mean() for pool in fits])


def _families(fits: Fits) -> np.ndarray:
    return np.array([pool.rpartition("/")[0] for pool in fits])


def _by_pool(fits: Fits, columns: dict[str, tuple[str, str]], spread: bool = False) -> list[Row]:
    """A row for each pool, each family, and all pools. A column is a method and a field."""
    rows = []
    for pool in fits:
        row: Row = {"pool": pool}
        for name, column in columns.items():
            values = _values(fits, pool, *column)
            row[name] = Spread(values.mean(), values.std()) if spread else values.mean()
        rows.append(row)
    means = {name: _means(fits, *column) for name, column in columns.items()}
    families = _families(fits)
    for family in sorted(set(families) - {""}):
        own = {name: values[families == family].mean() for name, values in means.items()}
        rows.append({"pool": f"**mean {family}**", **own})
    rows.append({"pool": "**mean**", **{name: values.mean() for name, values in means.items()}})
    return rows


def _by_family(fits: Fits, scores: dict[str, np.ndarray]) -> list[Row]:
    """`scores` has each method's score on each pool."""
    families = _families(fits)
    rows = []
    for family in sorted(set(families)):
        means = {method: values[families == family].mean() for method, values in scores.items()}
        rows.append({"family": family or ".", **means})
    overall = {method: np.mean([row[method] for row in rows]) for method in scores}
    return [*rows, {"family": "**mean of families**", **overall}]


def _paired_tests(fits: Fits, methods: list[str]) -> list[Row]:
    rows = []
    for method in methods:
        gains = _means(fits, method, "ACC") - _means(fits, "LWEA", "ACC")
        gains = gains[~np.isnan(gains)]
        if gains.any():
            row = {
                "method": method,
                "pools": len(gains),
                "mean gain": gains.mean(),
                "wins": (gains > 0).sum(),
                "losses": (gains < 0).sum(),
                "p": wilcoxon(gains).pvalue,
            }
            rows.append(row)
    return rows


def _family_tables(fits: Fits, methods: list[str]) -> list[Table]:
    ari = {method: _means(fits, method, "ARI") for method in methods}
    by_family = _by_family(fits, ari)
    if "base" in methods:
        failures = {method: (ari[method] < ari["base"] - 0.2).sum() for method in methods}
        by_family.append({"family": "ensembles over 0.2 below base", **failures})
    k_ratios = {method: _means(fits, method, "k") for method in methods}
    is_near = {method: (ratio >= 1 / 1.5) & (ratio <= 1.5) for method, ratio in k_ratios.items()}
    return [
        Table("ARI by family", by_family),
        Table("Share with k within a factor 1.5 of the classes", _by_family(fits, is_near)),
        Table("ARI", _by_pool(fits, {method: (method, "ARI") for method in methods})),
    ]


def _paper_tables(fits: Fits, methods: list[str]) -> list[Table]:
    tables = []
    for number, field in ((2, "ACC"), (3, "NMI")):
        rows = _by_pool(fits, {method: (method, field) for method in methods}, spread=True)
        tables.append(Table(f"Table {number}: {field}, mean (standard deviation)", rows))
    if "HCLCE" in methods:
        columns = {f"M{d}": ("HCLCE", f"M{d}") for d in (1, 2, 3, 4)} | {"M": ("HCLCE", "ACC")}
        rows = _by_pool(fits, columns, spread=True)
        tables.append(Table("Table 4: ACC of each order of HCLCE", rows))
    if "LWEA" in methods:
        rows = _paired_tests(fits, methods)
        tables.append(Table("ACC against LWEA: Wilcoxon signed-rank test over pools", rows))
    return tables


def _skipped(fits: Fits) -> list[Row]:
    rows = []
    for pool, by_method in fits.items():
        for method, records in by_method.items():
            reasons = {record["skipped"] for record in records if "skipped" in record}
            rows += [{"pool": pool, "method": method, "reason": one} for one in sorted(reasons)]
    return rows


def compare(
    folder: Path | None = None,
    *,
    methods: Sequence[str] = (),
    whole: bool | None = None,
    ensembles: int = 10,
    cubic_rows: int = 1_000,
    out: Path = Path("results"),
) -> list[Table]:
    """The accuracy and time of every method, on a folder or on scikit-learn's bundled sets.

    Pools of k-means runs give the paper's Tables 2, 3 and 4. A folder of FAMILY/NAME.npz, each
    file one ensemble, gives ARI by family.

    Each fit is appended to OUT/fits.jsonl at once, so a run that is stopped goes on where it was.
    Delete that file to start anew. The tables are also saved as OUT/tables.md.
    """
    if unknown := [method for method in methods if method not in METHODS]:
        raise ValueError(f"{unknown[0]!r} is none of the methods: {', '.join(METHODS)}.")
    pools = list(load_pools(folder, whole))
    is_whole = pools[0].whole
    methods = list(methods) or (WHOLE_METHODS if is_whole else DEFAULT_METHODS)
    out.mkdir(parents=True, exist_ok=True)
    fits = run(pools, methods, ensembles, cubic_rows, out / "fits.jsonl")
    tables = _family_tables(fits, methods) if is_whole else _paper_tables(fits, methods)
    timed = {method: (method, "seconds") for method in methods if method != "base"}
    tables.append(Table("Seconds a fit", _by_pool(fits, timed)))
    if skipped := _skipped(fits):
        tables.append(Table("Not run", skipped))
    (out / "tables.md").write_text("".join(render(tables)), encoding="utf-8")
    return tables
